import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import paribus
from pages import QUIET, Page
from paribus.cli.main import main
from weeks import QUICK, USES, assert_same, small_week

pytestmark = QUIET
RELEASES = Path(__file__).parents[1] / "releases"


def run(table, **settings):
    return paribus.estimate_each(table, USES, ["revenue", "orders"], "prev_*", by="platform", **QUICK | settings)


@cache
def weekly(seed):
    return run(small_week(4000, seed), period=f"2026-W4{seed}")


def test_a_change_is_welchs_test_against_the_week_before():
    comparison = paribus.compare([weekly(0), weekly(1), weekly(2)])
    first, second, third = (own.reset_index() for _, own in comparison.effects.groupby("name"))
    assert first.change.isna().all() and set(third.previous) == {"2026-W41"}
    variances = np.array([second.std_error**2, third.std_error**2])
    df = variances.sum(axis=0) ** 2 / (variances**2 / [second.df, third.df]).sum(axis=0)
    t = (third.estimate - second.estimate) / np.sqrt(variances.sum(axis=0))
    assert third.change_p_value.to_numpy() == pytest.approx(2 * stats.t.sf(abs(t), df))
    assert not comparison.warnings and not comparison.effects.moved.any()
    assert str(comparison).startswith("No overall effect moved") and "are independent" in " ".join(
        str(comparison).split()
    )


def test_an_effect_that_moved_is_named_and_drawn(tmp_path):
    table = small_week(4000, 1)
    table["revenue"] += 40 * table.uses_wallet
    comparison = paribus.compare({"<b>then</b>": weekly(0), "$now$": run(table)})
    moved = comparison.effects.query("moved and is_overall")
    assert (list(moved.treatment), list(moved.outcome)) == (["uses_wallet"], ["revenue"])
    assert [axes.get_title() for axes in comparison.plot("revenue").axes] == [
        "uses_recs on revenue",
        "uses_wallet on revenue: moved",
    ]
    comparison.plot().savefig(tmp_path / "plot.png")
    comparison.save(tmp_path / "out")
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert "uses_wallet on revenue" in page["answer"] and "<b>then</b>" in page["effects"] and len(page.all("svg")) == 4
    assert_same(paribus.load(tmp_path / "out").effects, comparison.effects)
    with pytest.raises(paribus.InputError, match="no outcome 'profit'"):
        comparison.plot("profit")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda table: table[:2000], "it read 2,000 rows, where there were 4,000"),
        (lambda table: table.assign(uses_recs=table.uses_recs * (table.index % 2)), "the treated arm of 'uses_recs'"),
        (lambda table: table[(table.platform != "web") | (table.index % 2 == 0)], "in the groups 'web'"),
        (lambda table: table.assign(orders=table.orders * (table.index % 2)), "for 'orders' from"),
        (lambda table: table.assign(prev_0=np.nan), "the covariate 'prev_0' has a value that varies in 0%"),
        (lambda table: table.assign(revenue=table.revenue.mask(table.index % 2 == 0)), "missing values cost"),
    ],
    ids=["rows", "arms", "group", "events", "covariate", "missing"],
)
def test_late_data_are_pointed_out(spoil, said):
    comparison = paribus.compare([weekly(0), run(spoil(small_week(4000, 1)))])
    assert any(own.code == "shifted-data" and own.serious and said in own.message for own in comparison.warnings)
    assert str(comparison).startswith("The data of '2' differ sharply")


def test_specifications_on_the_same_rows_say_that_the_test_misses_changes():
    table = small_week()
    main_, att = (
        paribus.estimate(table, "uses_recs", "revenue", "prev_*", estimand=own, **QUICK) for own in ("ate", "att")
    )
    comparison = paribus.compare({"main": main_, "again": main_, "att": att})
    assert list(comparison.effects.change_p_value[:2].fillna(-1)) == [-1, 1]
    assert "seems to have the rows" in comparison.methods
    assert [(own.code, own.serious) for own in comparison.warnings] == [("unlike-results", False)]


def test_a_column_that_a_pattern_newly_matches_is_named(tmp_path):
    comparison = paribus.compare([weekly(0), run(small_week(4000, 1).eval("prev_new = orders"))])
    assert any("only one of them adjusts for 'prev_new'" in own.message for own in comparison.warnings)
    comparison.save(tmp_path / "out")
    assert "3 shared + prev_new" in Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))["differences"]


def test_results_of_every_kind_and_release_compare(tmp_path):
    alone = paribus.estimate(small_week(4000, 1), "uses_recs", "revenue", "prev_*", **QUICK)
    assert paribus.compare([weekly(0), alone]).effects.change.notna().sum() == 1
    for folder in (RELEASES / "0.1", RELEASES / "0.2", RELEASES / "0.2/event-study"):
        comparison = paribus.compare({"one": folder, "other": str(folder), "week": alone})
        assert (comparison.effects.query("name == 'other'").change.dropna() == 0).all()
        assert "no treatment and outcome in common" in comparison.warnings[-1].message
        comparison.save(tmp_path / "out", overwrite=True)
    for given in ([alone], weekly(0), [alone, 3], [alone, comparison]):
        with pytest.raises(paribus.InputError, match="compare"):
            paribus.compare(given)


def test_the_command_compares_folders_and_can_fail_on_late_data(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weekly(0).save("a")
    run(small_week(2000, 1)).save("b")
    shutil.copytree("a", "c")
    main(["compare", "a", "c", "--names=then,now", "--fail-on=moved,shifted-data"])
    assert "then" in capsys.readouterr().out
    for flags, code in ((["--output=out", "--fail-on=shifted-data"], "3"), (["--output=a", "--overwrite"], "2")):
        with pytest.raises(SystemExit, match=code):
            main(["compare", "a", "b", *flags])
    assert list(paribus.load("out").effects.name.unique()) == ["a", "b"] and list(paribus.load("a")) == USES
