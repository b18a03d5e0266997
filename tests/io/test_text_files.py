import gzip
import random

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest

import paribus
from paribus import InputError
from paribus.data import text
from paribus.runs import estimate as runs
from written import COLUMNS, SETTINGS, Style, opened, people, read, rows_of

STYLES = {
    "clean": Style(),
    "bom": Style("utf-8-sig"),
    "utf16": Style("utf-16", "\t", newline="\r\n"),
    "utf16_unmarked": Style("utf-16-be"),
    "utf32": Style("utf-32"),
    "windows": Style("cp1252", ";", ",", newline="\r\n"),
    "old_mac": Style("mac_roman", newline="\r"),
    "thousands": Style(grouping=","),
    "thousands_dots": Style(separator=";", decimal=",", grouping="."),
    "thousands_spaces": Style("cp1252", ";", ",", "\u00a0"),
    "quoted": Style(quote_all=True),
    "line_breaks": Style(note='one\n"two", three\n\nfour', newline="\r\n"),
    "spaces": Style(padding="  "),
    "letter_case": Style(upper=True),
    "empty_rows": Style(gap=""),
    "rows_of_separators": Style(gap=",,,,"),
    "title": Style(title='Report for "north, 2024\nd and y\n'),
    "excel_hint": Style(separator="|", title="sep=|"),
    **{f"missing_{n}": Style(missing=mark) for n, mark in enumerate(["NA", "NULL", "."])},
    "other_order": Style(backwards=True),
    "gzipped": Style(separator="\t", gzipped=True),
}
HEADER = "d,y,größe,town\n"


def test_every_way_of_writing_a_table_reads_alike(engine, tmp_path):
    table = people()
    for name, style in STYLES.items():
        (tmp_path / f"style={name}").mkdir()
        (tmp_path / f"style={name}" / ("a.tsv.gz" if style.gzipped else "a.csv")).write_bytes(style.bytes(table))
    found = read(tmp_path, engine, [*COLUMNS, "style"])
    for name, style in STYLES.items():
        own = found.filter(pc.equal(found["style"], name))
        assert own["town"].to_pylist() == table.town.tolist(), name
        for column in COLUMNS[:3]:
            numbers = text.read_as(own[column].combine_chunks(), style.decimal)
            np.testing.assert_array_equal(numbers, table[column], err_msg=name)


def test_a_messy_file_gives_the_clean_estimate_and_its_units(engine, tmp_path):
    table, style = people(), Style("cp1252", ";", ",", ".", "\r\n", "NA", " ", "Titel", ";;;;", upper=True)
    (tmp_path / "a.csv").write_bytes(style.bytes(table))
    result = runs.run(opened(tmp_path / "a.csv", engine), SETTINGS, quiet=True)
    assert result.estimate == pytest.approx(paribus.estimate(table, "d", "y", COLUMNS[2:]).estimate, rel=1e-9)
    assert sorted(engine.to_pandas(result.units).town) == sorted(table.town)
    result.release()


@pytest.mark.parametrize("seed", range(40))
def test_a_file_gives_the_clean_estimate_or_says_why_not(seed, tmp_path):
    pick = random.Random(seed).choice
    decimal, table = pick(".,"), people(seed=seed)
    if is_doubtful := seed % 4 == 0:  # nothing but numbers such as 1.234
        table = table.assign(y=np.arange(40) * 2.0 + 1.125, größe=np.arange(40) % 7 + 2.375)
    style = Style(
        pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        pick(",;\t|"),
        decimal,
        pick(["", " ", "'", "\u00a0", ".,".replace(decimal, "")]),
        pick(["\n", "\r\n", "\r"]),
        pick(["", "NA", "NULL", "."]),
        pick(["", " "]),
        pick(["", "Sales; all, by town\n"]),
        pick([None, "", " "]),
        pick(["x", 'a "b"\nc']),
        *(pick([False, True]) for _ in range(4)),
    )
    (tmp_path / "a.csv").write_bytes(style.bytes(table))
    if is_doubtful and (style.separator, decimal) != (",", "."):
        with pytest.raises(InputError, match="two ways"):
            runs.run(opened(tmp_path / "a.csv", "local"), SETTINGS, quiet=True)
    else:
        found = runs.run(opened(tmp_path / "a.csv", "local"), SETTINGS, quiet=True)
        assert found.estimate == pytest.approx(paribus.estimate(table, "d", "y", COLUMNS[2:]).estimate, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,2,3\n", "has 3 fields, and the header has 4"),
        ("1,2,5,3,Bath\n", "has 5 fields"),
        ('1,2,3,"Bath\n0,1,2,Ely\n', "never closed"),
        ('1,2,3,"Bath"Spa\n', "stray quote"),
        ('1,2,3,"Bath \\"Spa\\""\n', "stray quote"),
        ('1,2,3,5" pipe\nand 6" pipe\n', "stray quote"),
        ('1,2,3,"Bath\n0,1,2,Ely"\n', "stray quote"),
    ],
)
def test_a_broken_row_is_refused_with_its_file_and_line(rows, cause, tmp_path):
    (tmp_path / "a.csv").write_text(f'Title\n{HEADER}\n0,1,2,"two\nlines"\n{rows}', encoding="utf-8")
    with pytest.raises(InputError, match=rf"Line 6 of .*a\.csv.*{cause}"):
        read(tmp_path, "local")


@pytest.fixture
def splitting(engine):
    """The engine, with Spark set to cut a file of five megabytes in two."""
    if engine.name != "local":
        engine.session.conf.set("spark.sql.files.maxPartitionBytes", "3m")
    yield engine
    if engine.name != "local":
        engine.session.conf.unset("spark.sql.files.maxPartitionBytes")


def large(first="", middle="", width=1200):
    rows = [f"{number % 2},{number},1.5,{'x' * width}\n" for number in range(4000)]
    return first + "d,y,size,town\n" + "".join(rows[:3000]) + middle + "".join(rows[3000:])


def test_large_files_lose_no_row_at_the_seams(splitting, tmp_path):
    (tmp_path / "late_accent [1].csv").write_bytes(large("Title\r\n", '0,-1,1, "Zürich, CH"\n').encode("cp1252"))
    long = ("x" * 999 + "\n") * 9000 + "x"  # seams of both engines lie within it
    (tmp_path / "late_break.csv").write_text(large("", f'0,-2,1,"{long}"\n', 1))
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(large("\ufeff", '0,-3,1,"a\nb"\n').encode(), 0))
    found = read(tmp_path, splitting, ["y", "town"])
    numbers = found["y"].cast("int64").to_numpy()
    assert sorted(numbers) == [-3, -2, -1, *np.repeat(np.arange(4000), 3)]
    assert rows_of(found.filter(pc.less(numbers, 0))) == [("-1", "Zürich, CH"), ("-2", long), ("-3", "a\nb")]


def test_a_large_clean_file_is_read_by_several_tasks(spark, tmp_path):
    (tmp_path / "a.csv").write_text(large())
    blocks = opened(tmp_path, "spark").read({"y": 1})
    tasks = blocks.map_with_key(lambda task, block: (task, len(block))).collect()
    assert len(dict(tasks)) > 1
    assert sum(rows for _, rows in tasks) == 4000


def test_a_short_row_deep_in_a_large_file_is_a_short_refusal(splitting, tmp_path):
    (tmp_path / "a.csv").write_text(large("Title\n", "0,1\n"))
    with pytest.raises(InputError, match=r"^Line 3,003 of .*a\.csv, '0,1', has 2 fields[^\n]*$"):
        read(tmp_path, splitting, ["y"])


def test_another_script_is_decoded_by_its_own_code_page(tmp_path):
    towns = ["Москва, столица России", "Нижний Новгород", "Великие Луки и окрестности"]
    lines = "".join(f"1;{towns[number % 3]}\n" for number in range(30))
    (tmp_path / "a.csv").write_bytes(f"d;город\n{lines}".encode("cp1251"))
    assert set(read(tmp_path, "local", ["d", "город"])["город"].to_pylist()) == set(towns)


def test_a_misspelt_column_gets_the_headers_nearest_name(tmp_path):
    (tmp_path / "a.csv").write_bytes(
        Style(separator=";", title="Report").bytes(people().rename(columns={"town": "twn"}))
    )
    with pytest.raises(InputError, match=r"no column 'town'\. Did you mean 'twn'"):
        runs.plan(opened(tmp_path, "local"), SETTINGS)


@pytest.mark.parametrize("form", ["{:02}jan2024", "{}/01/24"])
def test_dates_in_other_forms_never_become_a_category(form, tmp_path):
    table = people().assign(town=[form.format(1 + number % 9) for number in range(40)])
    (tmp_path / "a.csv").write_bytes(Style().bytes(table))
    with pytest.raises(InputError, match=r"dates as 2024-01-31|--dates"):
        runs.plan(opened(tmp_path, "local"), SETTINGS)


def test_dates_of_american_spreadsheets_are_read_with_a_note_on_the_century(engine, tmp_path):
    times = pd.Timestamp("1999-12-20") + pd.to_timedelta(np.arange(200) * 5, unit="h")
    table = people(200).assign(town=times)
    spelt = times.strftime("%-m/%-d/%y %-I:%M %p")
    (tmp_path / "a.csv").write_bytes(Style().bytes(table.assign(town=spelt)))
    sources = (table, opened(tmp_path, engine))
    results = [paribus.estimate(data, "d", "y", "town", outcome_model="linear") for data in sources]
    assert results[1].estimate == pytest.approx(results[0].estimate, rel=1e-9)
    assert any("1930 to 2029" in warning.message for warning in results[1].warnings)


def test_a_no_break_space_is_a_space(tmp_path):
    (tmp_path / "a.csv").write_text("town\nLe\u00a0Mans\u00a0\nLe Mans\n", encoding="utf-8")
    assert rows_of(read(tmp_path, "local", ["town"])) == [("Le Mans",)] * 2


def test_a_header_alone_is_a_table_without_rows(tmp_path):
    (tmp_path / "a.csv").write_text(HEADER, encoding="utf-8")
    with pytest.raises(InputError, match="0 rows"):
        runs.plan(opened(tmp_path, "local"), SETTINGS)
