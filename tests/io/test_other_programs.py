"""Excel, SPSS and SAS files, and dates and levels as people type them."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import paribus
from datasets import small
from paribus import InputError
from paribus.runs import estimate as runs
from paribus.settings import Settings
from written import opened, read, rows_of

X = ("x0", "region", "day")
SETTINGS = Settings("d", ("y",), X, outcome_model="linear")
REGIONS = np.array(["North", "South", "Île"])


@pytest.fixture(scope="module")
def table():
    days = pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(240) * 7 % 365, "D")
    return small()[["d", "y", "x0"]].round(6).assign(region=REGIONS[small().g0 // 4], day=days)


def estimate(table, **settings):
    return paribus.estimate(table, "d", "y", X, outcome_model="linear", **settings)


def workbook(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["this file"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "A title"


WRITERS = {"xlsx": workbook, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.mark.parametrize("ending", WRITERS)
def test_another_programs_file_gives_the_tables_result(engine, table, tmp_path, ending):
    path = tmp_path / f"study.{ending}"
    WRITERS[ending](table, str(path))
    if engine.name == "local":
        assert runs.run(opened(path, engine, settings=SETTINGS), SETTINGS).estimate == pytest.approx(
            estimate(table).estimate
        )
    assert rows_of(read(path, engine, ["region"], where="x0 > 0.5")) == sorted(
        zip(table.region[table.x0 > 0.5]), key=repr
    )


@pytest.mark.parametrize(("ending", "extra"), [("xlsx", "excel"), ("sav", "spss"), ("xpt", "sas"), ("sas7bdat", "sas")])
def test_a_damaged_file_is_named_and_a_missing_reader_gives_its_command(tmp_path, monkeypatch, ending, extra):
    path = tmp_path / f"study.{ending}"
    path.write_bytes(b"not what it says" * 100)
    with pytest.raises(InputError, match=f"Can't read .*study.{ending}"):
        opened(path, "local")
    for library in ("pyreadstat", "python_calamine"):
        monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf'pip install "paribus\[{extra}\]"'):
        opened(path, "local")


def test_a_transport_file_that_is_cut_short_is_refused(table, tmp_path):
    pyreadstat.write_xport(table, str(tmp_path / "a.xpt"))
    (tmp_path / "a.xpt").write_bytes((tmp_path / "a.xpt").read_bytes()[:-999])
    with pytest.raises(InputError, match="cut short"):
        opened(tmp_path / "a.xpt", "local")


def test_two_sheets_with_the_columns_are_refused(table, tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name in ("2025", "2026"):
            table.to_excel(book, sheet_name=name)
    with pytest.raises(InputError, match="The sheets '2025', '2026'"):
        opened(tmp_path / "two.xlsx", "local", settings=SETTINGS)


@pytest.mark.parametrize(
    "layout",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%d %b %Y",
        "%-m/%-d/%Y 0:00",
        "%B %-d, %Y",
        "%d-%b-%Y",
        "%d-%m-%Y",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d 01:00 +0100",
        "%A, %B %d, %Y",
        "%a %d %b %Y",
    ],
)
def test_dates_as_people_type_them_give_the_clean_result(table, tmp_path, layout):
    typed = table.assign(day=table.day.dt.strftime(layout))
    assert estimate(typed).estimate == estimate(table).estimate
    typed.to_csv(tmp_path / "typed.csv", index=False)
    assert (
        len(read(tmp_path / "typed.csv", "local", ["d"], where="day < '2026-02-03'"))
        == (table.day < "2026-02-03").sum()
    )


def test_dates_whose_order_nothing_shows_are_refused_until_it_is_named(table):
    early = table[table.day.dt.day <= 12]
    typed = early.assign(day=early.day.dt.strftime("%m/%d/%Y"))
    with pytest.raises(InputError, match=r"'day' holds dates such as .* --dates"):
        estimate(typed)
    assert estimate(typed, dates="month-first").estimate == estimate(early).estimate
    with pytest.raises(InputError, match="'day' is dates, but"):
        estimate(table.assign(day=table.day.dt.strftime("%m/%d/%Y")), dates="day-first")
    with pytest.raises(InputError, match="'day' is dates, but"):
        estimate(table.assign(day=table.day.dt.strftime("%m/%d/%Y").mask(table.index == 0, "31/01/2026")))


def respelt(table):
    others = {"North": ["north", "NORTH ", "north.", "\uff2eorth"], "South": [" South"], "Île": ["I\u0302le"]}
    regions = [others[name][at % len(others[name])] if at % 3 == 0 else name for at, name in enumerate(table.region)]
    return table.assign(region=regions)


@pytest.mark.parametrize("role", [{}, {"exact": "region"}, {"by": "region"}], ids=str)
def test_a_level_that_is_spelt_in_several_ways_is_one_level(table, role):
    result, clean = estimate(respelt(table), **role), estimate(table, **role)
    assert result.effects.drop(columns="warnings").equals(clean.effects.drop(columns="warnings"))
    assert (
        "'NORTH', 'North', 'north', 'north.', '\uff2eorth' are taken for one level"
        in dict(result.warnings)["spellings"]
    )


def test_spellings_are_merged_and_noted_among_many_levels_on_every_engine(engine, table):
    towns = table.assign(region="Town " + (table.index % 40).astype(str))
    typed = towns.assign(region=towns.region.mask(towns.index < 40, towns.region.str.upper()))
    result = engine.estimate(typed.drop(columns="day"), "d", "y", ["x0", "region"])
    assert result.estimate == paribus.estimate(towns, "d", "y", ["x0", "region"]).estimate
    assert "'TOWN 0', 'Town 0' are taken for one level" in dict(result.warnings)["spellings"]


def test_codes_and_clusters_that_differ_in_case_stay_apart(table):
    coded = table.assign(
        region=np.array(["a0B1", "a0b1"])[table.index % 2], site=np.array(list("abcdABCD"))[table.index % 8]
    )
    result = estimate(coded, by="region", cluster="site")
    assert result.effects.group.tolist() == ["all", "a0B1", "a0b1"]
    assert "8 clusters" in dict(result.warnings)["few-clusters"]
    assert dict(result.warnings)["spellings"].count("are taken for different codes") == 5
