import json

import numpy as np
import pandas as pd
import pytest

import paribus
from launches import ROLES, stores
from pages import Page
from paribus.cli.main import main
from paribus.inference import linked
from paribus.panels.matching import scheduling


def dense(table, comparison):
    """Callaway and Sant'Anna's effects without covariates, with each unit's influence on them and on their averages."""
    wide, start = (
        table.pivot(index="store", columns="week", values="sales"),
        table.groupby("store").launch.first().replace(0, 99),
    )
    cells = {}
    for cohort in sorted(set(start) - {99}):
        for week in set(wide) - {cohort - 1}:
            change = wide[week] - wide[cohort - 1]
            treated = (start == cohort) & change.notna()
            control = (start == 99 if comparison == "never" else start > max(week, cohort)) & change.notna()
            parts = [(change - change[side].mean()).where(side, 0) / side.sum() for side in (treated, control)]
            cells[cohort, week] = change[treated].mean() - change[control].mean(), parts[0] - parts[1], 1.0 * treated

    def averaged(members):
        total = sum(size.sum() for _, _, size in members)
        estimate = sum(effect * size.sum() for effect, _, size in members) / total
        return (
            estimate,
            sum(own * size.sum() + size * (effect - estimate) for effect, own, size in members) / total,
            None,
        )

    cohorts = [
        tuple(
            sum(part) / len(part)
            for part in zip(*(cell for (g, t), cell in cells.items() if t >= g == cohort), strict=True)
        )
        for cohort in sorted({g for g, _ in cells})
    ]
    events = [
        averaged([cell for (g, t), cell in cells.items() if t - g == since])
        for since in sorted({t - g for g, t in cells})
    ]
    tables = [cells[key] for key in sorted(cells)], cohorts, events, [averaged(cohorts)]
    return [np.array([(effect, np.linalg.norm(own)) for effect, own, _ in rows]) for rows in tables]


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
@pytest.mark.parametrize("kept", [1, 0.85])
def test_without_covariates_it_gives_the_dense_effects_averages_and_errors(comparison, kept):
    table = stores().sample(frac=kept, random_state=0)
    study = paribus.event_study(table, *ROLES, comparison=comparison)
    found = [own[["estimate", "std_error"]] for own in (study.effects, study.by_cohort, study.by_event_time)]
    for own, want in zip([*found, [[study.estimate, study.std_error]]], dense(table, comparison), strict=True):
        np.testing.assert_allclose(own, want, atol=1e-9)
    assert (study.effects.left_out > 0).all() == (kept < 1) == ("dropped-rows" in dict(study.warnings))


def test_covariates_from_before_the_start_remove_a_drift_that_the_test_of_trends_finds():
    table = stores(1500, drift=0.4)
    table["size"] += 9 * table.launch.between(1, table.week)  # the launch itself moves it
    plain, adjusted = (paribus.event_study(table, *ROLES, covariates) for covariates in ([], ["size"]))
    assert [warning.code for warning in plain.warnings if warning.serious] == ["pre-trend"]
    assert not [warning for warning in adjusted.warnings if warning.serious]
    events = adjusted.by_event_time
    assert (
        ((events.event_time >= 0) * (1 + events.event_time / 2)).between(events.lower_joint, events.upper_joint).all()
    )
    assert abs(adjusted.estimate - 4.25 / 3) < 2.5 * adjusted.std_error
    assert adjusted.by_cohort.lower[0] < 1.75 < plain.by_cohort.lower[0]


def test_a_covariate_that_is_recorded_once_is_carried_forward():
    table = stores().assign(kind=lambda t: np.where(t["size"] > 0, "large", "none"))
    once = table.assign(size=table["size"].where(table.week == 1), kind=table.kind.where(table.week == 1, "NA"))
    one, other = (paribus.event_study(own, *ROLES, ["size", "kind"], outcome_model="linear") for own in (table, once))
    assert one.effects.equals(other.effects)


def in_weeks(weeks):
    return pd.Timestamp("2024-03-04") + pd.to_timedelta(7 * weeks, "D")


def in_months(months):
    return pd.Series(pd.period_range("2023-10", periods=99, freq="M")[months], months.index)


def coded(table, codes):
    return table.assign(**{key: table[key].map(dict(enumerate(codes, 1))) for key in ("week", "launch")})


WRITTEN = {
    "missing": lambda t: t.assign(launch=t.launch.mask(t.launch == 0)),
    "past the end": lambda t: t.assign(launch=(1.0 * t.launch).mask(t.launch == 0, np.where(t.store % 2, np.inf, 50))),
    "text": lambda t: t.astype({"week": str, "launch": str, "sales": str}).replace({"launch": {"0": "never"}}),
    "dates": lambda t: t.assign(week=in_weeks(t.week), launch=in_weeks(t.launch).mask(t.launch == 0)),
    "summer time": lambda t: t.assign(
        **{key: in_weeks(t[key].replace(0, 50)).dt.tz_localize("Europe/Paris") for key in ("week", "launch")}
    ),
    "one in a zone": lambda t: t.assign(
        week=in_weeks(t.week).dt.tz_localize("Asia/Tokyo"), launch=in_weeks(t.launch).mask(t.launch == 0)
    ),
    "dates as text": lambda t: t.assign(
        week=in_weeks(t.week).astype(str), launch=in_weeks(t.launch).astype(str).mask(t.launch == 0, "9999-12-31")
    ),
    "months as numbers": lambda t: coded(t, [202309, 202310, 202311, 202312, 202401, 202402]),
    "quarters as numbers": lambda t: coded(t, [20233, 20234, 20241, 20242, 20243, 20244]),
    "weeks as numbers": lambda t: coded(t, [202051, 202052, 202053, 202101, 202102, 202103]),
    "days as numbers": lambda t: coded(t, [20240227, 20240228, 20240229, 20240301, 20240302, 20240303]),
    "ISO weeks": lambda t: coded(t, ["2025-W50", "2025-W51", "2025-W52", "2026-W01", "2026-W02", "2026-W03"]),
    "periods": lambda t: t.assign(week=in_months(t.week), launch=in_months(t.launch).mask(t.launch == 0)),
    "periods as text": lambda t: t.assign(
        week=in_months(t.week).astype(str), launch=in_months(t.launch).astype(str).mask(t.launch == 0, "0")
    ),
}


@pytest.mark.parametrize("written", WRITTEN)
def test_however_times_and_never_are_written_a_panel_with_a_gap_gives_one_result(written):
    table = stores().query("week != 5")
    want, got = (paribus.event_study(own, *ROLES).by_event_time for own in (table, WRITTEN[written](table)))
    assert want.event_time.tolist() == [-5, -4, -3, -2, 0, 1, 2, 3]
    pd.testing.assert_frame_equal(got, want, rtol=1e-9)


def test_a_start_of_zero_is_never_guessed_where_zero_is_a_time():
    table = stores(starts=(3, 4, 0)).assign(
        week=lambda t: t.week - 3, launch=lambda t: t.launch.mask(t.launch == 0) - 3
    )
    with pytest.raises(paribus.InputError, match="holds 0, which is also a time"):
        paribus.event_study(table, *ROLES)
    assert [
        paribus.event_study(table, *ROLES, never=never).by_cohort.cohort.tolist() for never in ("zero", "missing")
    ] == [[1], [0, 1]]


def test_units_treated_from_the_outset_and_starts_between_times_get_notes():
    study = paribus.event_study(stores(starts=(1, 3, 3.5, 0)), *ROLES)
    notes = dict(study.warnings)
    assert study.by_cohort.cohort.tolist() == [3, 4]
    assert (
        "60 units treated from the outset" in notes["dropped-rows"]
        and "60 units started between" in notes["moved-starts"]
    )


@pytest.mark.parametrize(("size", "settings"), [(1, {}), (2, {}), (5, {"cluster": "chain"})])
def test_a_cohort_of_a_unit_or_two_or_of_one_cluster_gets_a_wide_interval_and_a_warning(size, settings):
    study = paribus.event_study(stores(starts=[5] * size + [3, 0] * 200), *ROLES, "size", **settings)
    small = study.by_cohort.iloc[1]
    assert small.df < 5 and small.std_error > 0.3 * (size != 2) and small.lower < 1.25 < small.upper
    assert [(warning.code, warning.group) for warning in study.warnings if warning.serious] == [("few-clusters", "5")]


def test_many_cohorts_that_share_few_control_clusters_get_few_degrees_of_freedom():
    table = stores(starts=(2, 3, 4, 5, 6, 0)).assign(
        chain=lambda t: np.where(t.launch > 0, 9 + t.store, t.store // 6 % 3)
    )
    study = paribus.event_study(table, *ROLES, cluster="chain")
    assert study.to_dict()["overall"]["df"] == 2
    assert ("few-clusters", None) in [(warning.code, warning.group) for warning in study.warnings if warning.serious]


def test_clusters_weights_strata_and_trimming_go_with_an_event_study():
    table = stores(600).assign(v=lambda t: 1 + 3 * (t.launch == 3), region=lambda t: t.chain % 3)
    table["sales"] += table.week * np.sin(7 * table.chain) * (table.launch > 0) / 2
    settings = {"weights": "v", "exact": "region", "trim": 0.01, "smoother": "kernel", "outcome_model": "linear"}
    alone, clustered = (
        paribus.event_study(table, *ROLES, "size", cluster=cluster, **settings) for cluster in (None, "chain")
    )
    assert clustered.estimate == pytest.approx(np.average(clustered.by_cohort.estimate, weights=[4, 1, 1]), abs=0.01)
    assert clustered.std_error > 1.03 * alone.std_error


@pytest.mark.parametrize(
    ("change", "settings", "said"),
    [
        (lambda t: pd.concat([t, t[7:8]]), {}, "unit 1 has more than one row at the time 2"),
        (lambda t: t.assign(launch=t.launch.mask(t.index == 9, 5)), {}, "unit 1 changes its 'launch' at the time 4"),
        (lambda t: t.assign(chain=t.week), {"cluster": "chain"}, "must stay in one cluster"),
        (lambda t: t[t.launch > 0], {}, "set comparison to not-yet"),
        (lambda t: t.assign(launch=t.launch.replace(0, -1)), {}, "If that means never"),
        (lambda t: t.assign(chain=t.launch), {"cluster": "chain"}, "against one other"),
        (
            lambda t: t.assign(size=t["size"].where(t.week == 6)),
            {"covariates": "size"},
            "No unit has a value of 'size'",
        ),
        (lambda t: t.assign(launch=0), {}, "No unit's 'launch' lies"),
        (lambda t: t.assign(launch=in_weeks(t.launch)), {}, "but the times in 'week' are numbers"),
        (lambda t: t.assign(week="spring"), {}, "must be numeric"),
        (lambda t: t[t.week == 1], {}, "fewer than 2 times"),
        (lambda t: t[:0], {}, "0 rows"),
        (lambda t: t, {"placebo": "size"}, "placebo has no meaning"),
        (lambda t: t.assign(region=t.week % 2), {"by": "region"}, "changes its 'region'"),
        (lambda t: t, {"by": "launch"}, "by can't list 'launch'"),
        (lambda t: t.assign(chain=t.chain.mask(t.store == 3)), {"cluster": "chain"}, "missing in 6 rows"),
        (lambda t: t.assign(v=t["size"]), {"weights": "v"}, "are negative"),
        (lambda t: t.assign(store=t.index), {}, "leave out unit"),
        (lambda t: t.assign(store=t.launch), {}, "leave out unit, and give 'store' as the cluster"),
        (lambda t: t, {"window": (-3, -1)}, "Its end must be 0"),
        (lambda t: t, {"window": 3}, "the first and the last event time"),
        (lambda t: t, {"window": (0, np.nan)}, "Each end of window"),
        (lambda t: t, {"window": (7, 9)}, "latest event time is 3"),
        (lambda t: t, {"anticipation": 5}, "set anticipation to 4 or less"),
        (lambda t: t, {"anticipation": 0.5}, "whole number"),
        (lambda t: t[t.launch == 3], {"comparison": "not-yet", "covariates": "size"}, "No unit is still untreated"),
        (lambda t: t, {"by": "chain", "cluster": "chain"}, "each group is one cluster"),
        (lambda t: t, {"base": "first"}, "base can't be"),
        (lambda t: t, {"covariates": "absent"}, "no column 'absent'"),
    ],
)
def test_a_bad_panel_is_refused_with_an_example(change, settings, said):
    with pytest.raises(paribus.InputError, match=said):
        paribus.event_study(change(stores(40)), *ROLES, **settings)


def test_the_command_saves_a_folder_that_loads_and_whose_settings_repeat_it(tmp_path, capsys):
    table = WRITTEN["dates"](stores()).rename(columns={"sales": "<b>sales"})
    table.to_csv(tmp_path / "sales.csv", index=False)
    flags = ["event-study", "--input", str(tmp_path / "sales.csv")]
    roles = [
        "--unit",
        "store",
        "--time",
        "week",
        "--first-treated",
        "launch",
        "--outcome",
        "<b>sales",
        "--covariates",
        "size",
    ]
    main([*flags, *roles, "--neighbors", "4", "--output", str(tmp_path / "out")])
    study, page = paribus.load(tmp_path / "out"), Page((tmp_path / "out/report.html").read_text())
    want = paribus.event_study(table, *ROLES[:3], "<b>sales", "size", smoother=paribus.Neighbors(4))
    pd.testing.assert_frame_equal(study.effects, want.effects, rtol=1e-9)
    assert study.by_cohort.cohort[0] == in_weeks(3) and "<b>sales" in page["answer"]
    assert page.all("svg")[0]["aria-label"] == "Effects by time since the start" and study.plot().axes
    (tmp_path / "settings.toml").write_text(page.raw("settings"))
    capsys.readouterr()
    main([*flags, "--config", str(tmp_path / "settings.toml"), "--json"])
    assert json.loads(capsys.readouterr().out)["overall"] == study.to_dict()["overall"]


ON_ENGINES = {
    "matching": {"outcome_model": "linear"},
    "regression": {"by": "region", "cluster": "chain", "comparison": "not-yet"},
    "cross-sections": {"unit": None, "weights": "chain"},
}


@pytest.mark.core
@pytest.mark.parametrize("way", ON_ENGINES)
def test_every_engine_and_order_gives_the_same_digits(engine, way):
    table = stores(90, starts=(3, 5, 0)).assign(size=lambda t: t["size"].round(), sales=lambda t: t.sales.round())
    table["region"] = table.store % 2
    settings = dict(zip(("unit", "time", "first_treated", "outcome"), ROLES, strict=True)) | ON_ENGINES[way]
    here = paribus.event_study(table, covariates="size", **settings)
    there = paribus.event_study(engine.table(table.sample(frac=1, random_state=0)), covariates="size", **settings)
    assert there.to_dict() | {"run": None} == here.to_dict() | {"run": None}


def test_searches_in_turn_give_what_they_give_side_by_side(engine, monkeypatch):
    table, settings = stores(90, starts=(3, 4, 5, 0)), {"outcome_model": "linear", "folds": 1, "window": (0, 1)}
    want = paribus.event_study(table, *ROLES, "size", **settings)
    monkeypatch.setattr(scheduling, "_LEAST_COLUMNS", 10**6)  # so that none counts as small
    monkeypatch.setattr(linked, "_VALUES", 300)
    got = paribus.event_study(engine.table(table), *ROLES, "size", **settings)
    pd.testing.assert_frame_equal(got.by_event_time, want.by_event_time, rtol=1e-9)
