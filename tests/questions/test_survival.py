import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import paribus
from pages import page_of
from paribus.cli.main import main
from paribus.estimator.censoring.hazards import ArmHazards, Hazard
from paribus.estimator.censoring.stand_ins import StandIns

HORIZONS = [4, 10]
QUICK = {"outcome_model": "linear", "folds": 3, "event": "left", "horizons": HORIZONS}


def customers(rows, seed=0):
    """Those at a high risk are treated more, and as controls they are censored much sooner. `whole` isn't censored."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(rows)
    d = (rng.random(rows) < expit(0.6 * x)).astype(int)
    whole, end = rng.exponential(size=(2, rows)) * [
        10 * np.exp(0.4 * d - 0.8 * x),
        20 * np.exp(0.7 * (d - 1) * x.clip(-2, 1)),
    ]
    table = pd.DataFrame({"x": x, "d": d, "time": np.minimum(whole, end), "left": whole <= end, "whole": whole})
    return table.assign(
        offer=d * rng.integers(1, 3, rows),
        region=np.arange(rows) % 2,
        shop=np.arange(rows) // 10,
        v=rng.uniform(0.5, 2, rows),
    )


def truth(d, horizon, quantity):
    x, weights = np.polynomial.hermite_e.hermegauss(40)
    mean = 10 * np.exp(0.4 * d - 0.8 * x)
    survival = np.exp(-horizon / mean)
    return np.average(survival if quantity == "survival" else mean * (1 - survival), weights=weights)


def kaplan_meier(table, horizon):
    """The survival, its variance by Greenwood's formula, and the restricted mean."""
    times = np.unique(table.time[table.left & (table.time <= horizon)])
    events = np.array([(table.left & (table.time == time)).sum() for time in times])
    at_risk = np.array([(table.time >= time).sum() for time in times])
    curve = np.append(1, np.cumprod(1 - events / at_risk))
    variance = curve[-1] ** 2 * (events / at_risk / (at_risk - events)).sum()
    return curve[-1], variance, curve @ np.diff([0, *times, horizon])


@pytest.fixture(scope="module")
def table():
    return customers(1500)


@pytest.mark.parametrize("rounded", [np.floor, np.asarray])
def test_a_plain_comparison_is_kaplan_and_meiers_with_or_without_ties(rounded):
    table = customers(500).assign(time=lambda own: rounded(own.time))
    found = paribus.estimate(table, "d", "time", [], event="left", horizons=HORIZONS).survival
    for row in found.itertuples():
        control, treated = (kaplan_meier(table[table.d == d], row.horizon) for d in (0, 1))
        place = 0 if row.quantity == "survival" else 2
        assert (row.control, row.treated) == pytest.approx((control[place], treated[place]), rel=1e-6)
        if row.quantity == "survival":
            assert row.std_error == pytest.approx((control[1] + treated[1]) ** 0.5, rel=0.01)


def test_without_censoring_the_effect_is_that_on_the_capped_time(table):
    found = paribus.estimate(table.assign(left=1), "d", "whole", ["x"], **QUICK)
    capped = paribus.estimate(
        table.assign(whole=table.whole.clip(0, 10)), "d", "whole", ["x"], outcome_model="linear", folds=3
    )
    assert (found.estimate, found.std_error) == pytest.approx((capped.estimate, capped.std_error), rel=1e-9)


@pytest.mark.parametrize("wrong", ["event", "censoring"])
def test_the_stand_ins_have_the_true_mean_if_either_hazard_is_right(wrong):
    chances = {"event": np.array([0.1, 0.3, 0.2, 0.4]), "censoring": np.array([0.2, 0.1, 0.3, 1])}
    survival, followed = (np.cumprod(np.append(1, 1 - own)) for own in chances.values())
    at_risk = (survival * followed)[:-1]
    weights = np.append(at_risk * chances["event"], at_risk * (1 - chances["event"]) * chances["censoring"])
    modelled = chances | {wrong: np.array([0.3, 0.05, 0.5, 0.2])}
    hazards = ArmHazards(
        (np.empty(0),) * 2, *(Hazard(own, np.zeros(4, int), np.ones((1, 1))) for own in modelled.values())
    )
    edges = np.array([0.0, 1, 3, 4])
    stand_ins = StandIns.of(hazards, edges, 0, np.tile(edges, 2), np.arange(8) < 4, np.zeros((8, 2)))
    assert weights @ stand_ins.survived(edges) == pytest.approx(survival[1:])
    assert weights @ stand_ins.restricted(edges[1:]) == pytest.approx(np.cumsum(survival[1:-1] * np.diff(edges)))


def test_censoring_may_depend_on_the_covariates_and_the_arm():
    result = paribus.estimate(customers(9000), "d", "time", ["x"], event="left", horizons=HORIZONS)
    for row in result.survival.itertuples():
        control, treated = (truth(d, row.horizon, row.quantity) for d in (0, 1))
        assert abs(row.estimate - treated + control) < 3 * row.std_error < 0.06 * control + 0.02
        assert abs(row.control - control) < 3 * row.std_error
    curves = result.survival_curves
    assert abs(curves.control - [truth(0, time, "survival") for time in curves.time]).max() < 0.02
    assert (
        curves.treated.is_monotonic_decreasing
        and curves.treated.between(curves.treated_lower, curves.treated_upper).all()
    )
    assert result.warnings == []


def test_censoring_may_depend_on_a_category_of_many_levels():
    rng = np.random.default_rng(0)
    store, d = rng.integers(0, 60, 8000), rng.integers(0, 2, 8000)
    risk = np.linspace(-1.2, 1.2, 60)[store]
    whole, end = rng.exponential(size=(2, 8000)) * [10 * np.exp(-risk), 14 * np.exp((d - 1) * risk)]
    table = pd.DataFrame({"store": store.astype(str), "d": d, "time": np.minimum(whole, end), "left": whole <= end})
    found = paribus.estimate(table, "d", "time", ["store"], categorical="store", event="left", horizons=8).survival
    unadjusted = paribus.estimate(table, "d", "time", [], event="left", horizons=8).survival
    assert (abs(found.estimate) < 2.5 * found.std_error).all() and unadjusted.p_value[0] < 0.001


def test_the_headline_is_the_restricted_mean_at_the_last_horizon_and_says_so(table):
    result = paribus.estimate(table, "d", "time", ["x"], **QUICK, repeats=2)
    last = result.survival.iloc[-1]
    assert (last.horizon, last.quantity, last.estimate, last.lower) == (
        10,
        "restricted_mean",
        result.estimate,
        result.interval[0],
    )
    assert result.means.estimate[:2].tolist() == [last.control, last.treated]
    assert "Difference in time up to 10: raw" in repr(result) and "up to 10" in result.methods
    assert "the mean of time up to 10" in " ".join(page_of(result)["answer"].split())


def test_a_horizon_that_few_reach_is_doubted_with_the_headline(table):
    result = paribus.estimate(table, "d", "time", ["x"], **QUICK | {"horizons": [4, 60, 9999]})
    assert result.survival.serious.tolist() == [False, True, True] * 2 and result.effects.serious[0]
    assert ("distant-horizon", ("60", "9999")) in [(own.code, own.subjects) for own in result.warnings]


def test_so_is_one_that_a_kind_of_unit_never_reaches():
    table = customers(4000).assign(end=lambda own: np.where(own.x > 0.3, 5, 30))
    table = table.assign(time=np.minimum(table.whole, table.end), left=table.whole <= table.end, late=table.end == 5)
    result = paribus.estimate(table, "d", "time", ["x", "late"], **QUICK)
    assert result.survival.serious.tolist() == [False, True] * 2
    assert "nearly always censored before the horizon 10" in dict(result.warnings)["distant-horizon"]


def test_a_horizon_before_any_event_is_doubted_alone_and_has_some_width(table):
    result = paribus.estimate(table.assign(time=table.time + 1), "d", "time", ["x"], **QUICK | {"horizons": [0.5, 10]})
    assert result.survival.warnings.tolist() == [["early-horizon"], []] * 2 and not result.effects.serious[0]
    assert (result.survival.std_error > 1e-4).all()


def test_a_horizon_is_no_code_for_a_missing_value(table):
    settings = QUICK | {"horizons": 999}
    result = paribus.estimate(
        table.assign(time=(table.time * 10).where(table.time < 12, 2000)), "d", "time", ["x"], **settings
    )
    assert "outliers" not in dict(result.warnings)


def test_a_unit_that_is_followed_against_the_odds_is_no_outlier():
    table = customers(3000).assign(end=lambda own: np.where((own.x > 0) & (own.index % 150 > 0), 1, 30))
    table = table.assign(time=np.minimum(table.whole, table.end), left=table.whole <= table.end)
    warnings = dict(paribus.estimate(table, "d", "time", ["x"], **QUICK).warnings)
    assert "outliers" not in warnings and "distant-horizon" in warnings


@pytest.mark.parametrize("missing_outcomes", ["drop", "impute"])
def test_a_missing_event_is_a_missing_outcome(table, missing_outcomes):
    lacks, words = table.index % 20 == 0, table.left.map({True: "yes", False: "no"})
    one, other = (
        paribus.estimate(own, "d", "time", ["x"], **QUICK, missing_outcomes=missing_outcomes)
        for own in (table.assign(left=words.mask(lacks)), table.assign(time=table.time.mask(lacks)))
    )
    assert one.survival.equals(other.survival) and one.survival.n[0] == {"drop": 1425, "impute": 1500}[missing_outcomes]


def test_each_arm_and_group_has_its_own_rows():
    found = paribus.estimate(customers(6000), "offer", "time", ["x"], control=0, by="region", **QUICK).survival
    assert len(found.drop_duplicates(["arm", "group", "horizon", "quantity"])) == len(found) == 2 * 3 * 4
    for row in found.itertuples():
        expected = truth(1, row.horizon, row.quantity) - truth(0, row.horizon, row.quantity)
        assert abs(row.estimate - expected) < 3.5 * row.std_error


@pytest.mark.core
def test_no_engine_or_order_of_rows_changes_a_digit(engine, table):
    table = table.head(600).assign(x=table.x.round(), time=np.ceil(table.time))
    settings = QUICK | {"cell_size": 256, "by": "region"}
    one = paribus.estimate(table, "d", "time", ["x"], **settings)
    other = engine.estimate(table.sample(frac=1, random_state=0), "d", "time", ["x"], **settings)
    assert one.survival.equals(other.survival) and one.survival_curves.equals(other.survival_curves)


@pytest.mark.core
def test_the_units_scores_add_up_to_the_effect(engine, table):
    result = engine.estimate(table.head(600), "d", "time", ["x"], **QUICK)
    units = engine.to_pandas(result.units)
    assert units.score.mean() == pytest.approx(result.estimate)
    assert sorted(units.time) == sorted(table.time[:600])


def test_it_is_a_flag_and_is_stored_shown_and_drawn(table, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)
    flags = f"--input {tmp_path}/in.csv --output {tmp_path}/out --treatment d --outcome time --covariates x"
    main(["estimate", "--engine", "local", *flags.split(), "--event", "left", "--horizons", "10,4"])
    assert "restricted mean to 4" in capsys.readouterr().out
    result = paribus.load(tmp_path / "out")
    assert "survival at 10" in page_of(result)["survival"] and "censoring" in page_of(result)["assumption"]
    assert result.plot("survival").axes[0].lines[0].get_ydata().tolist() == result.survival_curves.treated.tolist()


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"time": lambda own: own.time - 1}, {}, "holds negative values"),
        ({"time": pd.Timestamp("2026-01-01")}, {}, "how long each unit was followed"),
        ({"left": lambda own: own.offer}, {}, "must be yes or no, but holds 2"),
        ({"left": "churned"}, {}, "must be yes or no"),
        ({"left": lambda own: own.left.astype(float).where(own.left == 1)}, {}, "is never 0"),
        ({}, {"event": "gone"}, "gone"),
        ({}, {"event": "d"}, "can't also be the event"),
        ({}, {"covariates": ["x", "left"]}, "is the event, so it can't also be a covariate"),
        ({}, {"horizons": None}, "event needs horizons"),
        ({}, {"event": None}, "horizons need event"),
        ({}, {"horizons": [0, 4]}, "above 0, not 0"),
        ({}, {"outcome": ["time", "whole"]}, "takes one outcome"),
        ({}, {"quantiles": 0.5}, "Read the survival curves"),
        ({}, {"before": "v"}, "no earlier value"),
        ({}, {"instrument": "region"}, "Take the instrument as the treatment"),
    ],
)
def test_what_has_no_answer_is_refused(table, change, settings, message):
    with pytest.raises(paribus.InputError, match=message):
        paribus.estimate(table.assign(**change), "d", **{"outcome": "time", "covariates": ["x"]} | QUICK | settings)


@pytest.mark.parametrize("copied", [0, 0.3])
def test_survivors_with_equal_covariates_are_not_taken_for_copies(copied):
    random = np.random.default_rng(0)
    age, d = random.integers(18, 400, 3000), random.integers(0, 2, 3000)
    time, censored = random.exponential(5 + 3 * d + age / 100), random.uniform(1, 20, 3000)
    table = pd.DataFrame({"d": d, "age": age, "time": np.minimum(time, censored), "left": time < censored})
    table = pd.concat([table, table.sample(frac=copied, random_state=0)])
    result = paribus.estimate(table, "d", "time", ["age"], event="left", horizons=[6])
    assert ("repeated-rows" in dict(result.warnings)) == bool(copied)
