"""Windows, anticipation, the base time, groups, several outcomes and repeats."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import paribus
from launches import ROLES, serious, stores
from pages import Page
from paribus.cli.main import main

TABLES = "overall_effects", "effects", "by_cohort", "by_event_time"
FIGURES = ["estimate", "std_error", "df", "n"]
MATCHING = {"covariates": "size", "outcome_model": "linear", "folds": 2}


@pytest.fixture(scope="module")
def table():
    table = stores(420, starts=(3, 4, 6, 7, 0, 0, 0), drift=0.1).assign(
        region=lambda t: np.where(t.chain % 3, "n", "s")
    )
    table["sales"] += 2 * (table.region == "s") * table.launch.between(1, table.week)
    return table.assign(
        visits=(table.sales / 2 + np.cos(table.index)).mask(table.index % 11 == 0), v=1 + table.store % 4
    )


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
@pytest.mark.parametrize("base", ["universal", "varying"])
@pytest.mark.parametrize("lead", [0, 1, 2])
def test_each_effect_has_the_base_time_and_the_controls_of_its_settings(table, comparison, base, lead):
    """Those who start at 7 are never seen treated, but react inside the table."""
    study = paribus.event_study(table, *ROLES, comparison=comparison, base=base, anticipation=lead)
    wide, start = table.pivot(index="store", columns="week", values="sales"), table.groupby("store").launch.first()
    start, want = start.replace(0, 99), {}
    for cohort in (own for own in (3, 4, 6) if own - lead > 1):
        for week in wide:
            before = week - 1 if base == "varying" and week < cohort else cohort - 1 - lead
            if before not in (0, week):
                change, free = wide[week] - wide[before], (start > max(week, before) + lead) & (start != cohort)
                free &= (start > 6) | (comparison == "not-yet")
                want[cohort, week] = change[start == cohort].mean() - change[free].mean()
    assert study.effects.set_index(["cohort", "time"]).estimate.to_dict() == pytest.approx(want)
    assert study.estimate == pytest.approx(
        pd.Series(want).loc[lambda s: [t >= g for g, t in s.index]].groupby(level=0).mean().mean()
    )


def test_anticipation_keeps_an_early_reaction_out_of_the_base_and_the_test_of_trends():
    table = stores(900, starts=(4, 5, 0))
    table["sales"] += 1.0 * (table.week == table.launch - 1)
    plain, allowed = (paribus.event_study(table, *ROLES, anticipation=lead) for lead in (0, 1))
    assert serious(plain) == [("pre-trend", None)] and not serious(allowed)
    assert abs(allowed.estimate - 1.375) < 3 * allowed.std_error < 1.375 - plain.estimate
    assert allowed.by_event_time.set_index("event_time").lower[-1] > 0.5


@pytest.mark.parametrize("settings", [{}, MATCHING])
def test_a_window_keeps_its_effects_and_averages_only_those(table, settings):
    whole, inside = (paribus.event_study(table, *ROLES, window=window, **settings) for window in (None, (-2, 1)))
    kept = whole.effects.query("-2 <= event_time <= 1")
    np.testing.assert_allclose(inside.effects[FIGURES], kept[FIGURES], rtol=1e-9)
    assert inside.estimate == pytest.approx(kept.query("event_time >= 0").groupby("cohort").estimate.mean().mean())


@pytest.mark.parametrize("settings", [{}, {"cluster": "chain"}, MATCHING])
def test_a_group_gets_the_figures_of_its_own_study_and_the_whole_is_their_mean(table, settings):
    study = paribus.event_study(table, *ROLES, by="region", **settings)
    alone = paribus.event_study(table[table.region == "s"], *ROLES, **settings)
    for name in TABLES:
        np.testing.assert_allclose(getattr(study, name).query("group == 's'")[FIGURES], getattr(alone, name)[FIGURES])
    whole, *groups = (row for _, row in study.overall_effects.iterrows())
    assert whole.estimate == pytest.approx(
        np.average([own.estimate for own in groups], weights=[own.n for own in groups])
    )
    assert groups[0].upper_joint < groups[1].lower_joint and whole.n == groups[0].n + groups[1].n


def test_the_whole_over_groups_has_the_error_of_its_dense_influence():
    table = stores(starts=(3, 0)).query("week in (2, 3)").assign(region=lambda t: t.store // 2 % 3 > 0)
    table["sales"] += 3 * table.region * (table.week == table.launch)
    units = table.groupby("store").agg(d=("launch", "any"), region=("region", "first"))
    units["y"] = table.pivot(index="store", columns="week", values="sales").diff(axis=1)[3]
    residual = units.y - units.region.map(units[~units.d].groupby("region").y.mean())
    odds = units.groupby("region").d.transform(lambda d: d.sum() / (~d).sum())
    influence = np.where(units.d, residual - residual[units.d].mean(), -odds * residual) / units.d.sum()
    study = paribus.event_study(table, *ROLES, by="region")
    assert (study.estimate, study.std_error) == pytest.approx((residual[units.d].mean(), np.linalg.norm(influence)))


def test_a_thin_group_is_doubted_alone_and_one_without_controls_is_named(table):
    region = np.select([table.store < 5, (table.store < 50) & (table.launch == 3)], ["thin", "lost"], "all")
    study = paribus.event_study(table.assign(region=region), *ROLES, by="region")
    assert study.overall_effects.set_index("group").serious.to_dict() == {"all": False, "'all'": False, "'thin'": True}
    assert study.by_event_time.groupby("group").serious.all().to_dict() == {
        "all": False,
        "'all'": False,
        "'thin'": True,
    }
    assert "3 of 'lost'" in dict(study.warnings)["dropped-groups"]


@pytest.mark.parametrize("settings", [{"covariates": "size"}, MATCHING | {"window": (0, 0)}])
def test_an_outcome_gets_the_figures_that_it_gets_alone(table, settings):
    both = paribus.event_study(table, *ROLES[:3], ["sales", "visits"], **settings)
    for outcome in ("sales", "visits"):
        alone = paribus.event_study(table, *ROLES[:3], outcome, **settings)
        for name in TABLES:
            rows = getattr(both, name)
            np.testing.assert_allclose(rows[rows.outcome == outcome][FIGURES], getattr(alone, name)[FIGURES], rtol=1e-9)


def test_a_drift_in_one_outcome_leaves_the_other_trusted():
    table = stores().assign(visits=lambda t: t.sales + t.week * (t.launch > 0))
    study = paribus.event_study(table, *ROLES[:3], ["sales", "visits"])
    assert study.overall_effects.serious.tolist() == [False, True]
    assert "Don't trust the overall effect on 'visits'" in " ".join(str(study).split())


def test_repeats_give_the_median_of_the_seeds(table):
    settings = MATCHING | {"window": (0, 1)}
    single = [paribus.event_study(table, *ROLES, seed=seed, **settings) for seed in (4, 5, 6)]
    repeated = paribus.event_study(table, *ROLES, seed=4, repeats=3, **settings)
    variances = [own.std_error**2 + (own.estimate - repeated.estimate) ** 2 for own in single]
    assert repeated.estimate == np.median([own.estimate for own in single])
    assert len({own.estimate for own in single}) == 3
    assert repeated.std_error == pytest.approx(np.median(variances) ** 0.5)
    np.testing.assert_allclose(repeated.effects.estimate, np.median([own.effects.estimate for own in single], axis=0))


SETTINGS = {
    "sections": {"unit": None},
    "not-yet": {"comparison": "not-yet"},
    "window": {"window": (-3, 1)},
    "anticipation": {"anticipation": 1},
    "varying": {"base": "varying"},
    "by": {"by": "region"},
    "outcomes": {"outcome": ["sales", "visits"]},
    "cluster": {"cluster": "chain"},
    "weights": {"weights": "v"},
}


@pytest.mark.parametrize("pair", list(combinations(SETTINGS, 2)), ids="+".join)
def test_every_pair_of_settings_finds_the_effect_and_its_record_repeats_it(table, pair):
    settings = dict(zip(("unit", "time", "first_treated", "outcome"), ROLES, strict=True))
    settings |= {"covariates": ["size", "level"], **SETTINGS[pair[0]], **SETTINGS[pair[1]]}
    study = paribus.event_study(table, **settings)
    record = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    truth = (3.5 if "window" in pair else 4.25) / 3 + 2 / 3
    assert abs(study.estimate - truth) < 3.5 * study.std_error < 1 and study.methods in record["methods"]
    for rows in (getattr(study, name) for name in TABLES):
        assert ((rows.lower_joint <= rows.lower + 1e-9) & (rows.lower < rows.upper)).all()
    if "window" in pair:
        assert paribus.event_study(table, **{"unit": None} | record["settings"]).estimate == study.estimate


def test_the_command_takes_every_setting_and_its_page_shows_groups_and_outcomes(table, tmp_path, capsys):
    table.assign(region="<i>" + table.region).to_csv(tmp_path / "sales.csv", index=False)
    flags = ["event-study", "--input", str(tmp_path / "sales.csv")]
    settings = "--time week --first-treated launch --outcome sales,visits --by region --window -3,1 --anticipation 1"
    main([*flags, *settings.split(), "--base", "varying", "--covariates", "size", "--output", str(tmp_path / "out")])
    study, page = paribus.load(tmp_path / "out"), Page((tmp_path / "out/report.html").read_text())
    assert "<i>s" in page["overall-effects"] and not page.all("i") and "visits" in capsys.readouterr().out
    assert study.plot(outcome="visits", group="<i>s").axes and study.plot("groups").axes
    with pytest.raises(paribus.InputError, match="no effect for a group 'w'"):
        study.plot(group="w")
    (tmp_path / "settings.toml").write_text(page.raw("settings"))
    main([*flags, "--config", str(tmp_path / "settings.toml"), "--json"])
    assert json.loads(capsys.readouterr().out)["overall_effects"] == study.to_dict()["overall_effects"]


def test_lone_units_leave_the_figures_axis_to_the_effect():
    study = paribus.event_study(stores(50, starts=np.repeat([0, 2, 4, 6], [29, 1, 19, 1])), *ROLES)
    rows = study.by_event_time
    assert (rows.upper_joint - rows.lower_joint).max() > 100 and np.ptp(study.plot().axes[0].get_ylim()) < 12


def test_many_tiny_cohorts_are_doubted_one_by_one_but_not_in_their_average():
    study = paribus.event_study(stores(60, starts=np.repeat([0, 2, 3, 4, 5, 6], [40, 4, 4, 4, 4, 4])), *ROLES)
    by_time = study.by_event_time.set_index("event_time").serious
    assert study.by_cohort.serious.all() and by_time[4] and not by_time[0]


@pytest.mark.parametrize("start", [20240201, 202413])
def test_a_start_in_another_form_than_the_months_is_not_taken_for_never(start):
    months = dict(enumerate([0, 202310, 202311, 202312, 202401, 202402, 202403]))
    table = stores().replace({"week": months, "launch": months})
    with pytest.raises(paribus.InputError, match=f"holds {start}, but the times in 'week' are months"):
        paribus.event_study(table.replace({"launch": {202401: start}}), *ROLES)
    never = paribus.event_study(table.replace({"launch": {0: 999999}}), *ROLES)
    assert never.estimate == pytest.approx(paribus.event_study(table, *ROLES).estimate)


def test_weeks_that_are_counted_from_zero_are_weeks():
    weeks = dict(enumerate([0, 202350, 202351, 202352, 202400, 202401, 202402]))
    coded, plain = (
        paribus.event_study(own, *ROLES) for own in (stores().replace({"week": weeks, "launch": weeks}), stores())
    )
    pd.testing.assert_frame_equal(
        coded.by_event_time[["event_time", *FIGURES]], plain.by_event_time[["event_time", *FIGURES]]
    )


def test_times_without_controls_and_trends_outside_the_window_are_spoken_of():
    study = paribus.event_study(stores(starts=(3, 0)).query("launch > 0 or week < 5"), *ROLES, window=(-1, 3))
    assert any("2 of the cohorts' 4 treated times" in own.message for own in study.warnings)
    assert "The window holds no time before" in str(study)


def test_clusters_that_leave_the_cross_sections_are_serious():
    table = stores(1200, starts=(4, 0)).eval("state = store % 40")
    table["sales"] += 5 * (table.state % 4 == 0)
    for rows, expected in ((table, False), (table.query("state % 4 > 0 or week < 4"), True)):
        study = paribus.event_study(rows, None, *ROLES[1:], cluster="state")
        assert (("uneven-loss", None) in serious(study)) == expected


def test_the_words_count_every_treated_unit_though_some_rows_are_missing():
    study = paribus.event_study(stores().sample(frac=0.8, random_state=0), *ROLES)
    compared = study.overall_effects.n[0]
    assert compared < 144 == study.to_dict()["units"]["treated"]
    assert "144 treated units and 96 never treated" in str(study)
    assert f"{compared} of the treated units at an average time" in " ".join(str(study).split())
    assert f"that 144 units started. At an average time, {compared} of them" in study.methods
