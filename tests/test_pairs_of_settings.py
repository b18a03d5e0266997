"""Settings that are each right alone must be right together, in every table of the result."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import paribus

SETTINGS = {
    "arms": {"treatment": "offer", "control": 0},
    "treated": {"estimand": "att"},
    "overlap": {"estimand": "overlap"},
    "sample": {"target": "sample"},
    "groups": {"by": "region"},
    "clusters": {"cluster": "shop"},
    "weights": {"weights": "v"},
    "trim": {"trim": 0.15},
    "repeats": {"repeats": 2},
    "before": {"before": "earlier"},
    "rare": {"outcome": "rare"},
    "placebo": {"placebo": "noise"},
    "kernel": {"smoother": "kernel"},
    "calibrated": {"calibrate": True},
}
BEYOND_CHANCE = 3.9  # standard errors: Bonferroni's 5% for the 550 slopes and fifths that are compared
ASKED = {"modifiers": "x", "sensitivity": True, "cost": 2.0}
PAIRS = [pair for pair in itertools.combinations(SETTINGS, 2) if pair != ("treated", "overlap")]
DRAWN = [PAIRS[place] for place in np.random.default_rng(0).permutation(len(PAIRS))]


def shoppers(rows=3000, seed=0):
    """The effect is 2 + 2 x in both treated arms, and the noise has a variance of 1. A street is pure noise."""
    rng = np.random.default_rng(seed)
    x, earlier, noise, luck = rng.standard_normal((4, rows))
    d = (rng.random(rows) < expit(0.4 * x)).astype(int)
    return pd.DataFrame(
        {"x": x, "d": d, "earlier": 0.1 * earlier, "noise": noise, "y": x + d * (2 + 2 * x) + luck}
    ).assign(
        offer=d * rng.integers(1, 3, rows),
        rare=(np.arange(rows) % (rows // 6) == 0).astype(int),
        region=np.arange(rows) // 60 % 2,
        shop=np.arange(rows) // 20,
        street=np.arange(rows) // 5,
        pair=np.arange(rows) // 2,
        v=rng.uniform(0.5, 2, rows),
    )


def estimate(table, *names, **more):
    settings = {"treatment": "d", "outcome": "y", "covariates": ["x"], "outcome_model": "linear", "folds": 3}
    return paribus.estimate(
        table, **settings | {key: own for name in names for key, own in SETTINGS[name].items()} | more
    )


def rows_with_intervals(value):
    if isinstance(value, dict) and "lower" in value:
        return [value]
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [row for part in parts for row in rows_with_intervals(part)]


def numbers(result):
    rows = rows_with_intervals(result.to_dict()) + result.to_dict().get("sensitivity", [])
    return [value for row in rows for value in row.values() if isinstance(value, float)]


def some_quick(pairs, quick):
    return [
        pytest.param(pair, id="-".join(pair), marks=() if pair in pairs[:quick] else pytest.mark.statistical)
        for pair in pairs
    ]


@pytest.fixture(scope="module")
def table():
    return shoppers()


@pytest.mark.parametrize("pair", some_quick([pair for pair in DRAWN if "rare" not in pair], 10))
def test_strata_of_pure_noise_change_no_slope_bound_or_rule_beyond_noise(table, pair):
    without, within = (estimate(table, *pair, **ASKED, exact=strata) for strata in (None, "street"))
    for arm, found in within.heterogeneity.by_arm.items():
        expected = without.heterogeneity.by_arm[arm]
        for name in ("slopes", "groups"):
            own, other = getattr(found, name), getattr(expected, name)
            assert (abs(own.estimate - other.estimate) < BEYOND_CHANCE * np.hypot(own.std_error, other.std_error)).all()
        assert abs(found.slopes.estimate[0] - 2) < 3.5 * found.slopes.std_error[0] < 0.5
        assert abs(found.rule.value - expected.rule.value) < 3 * found.rule.std_error
    # σ² counts trimmed units as zeros, and ν² makes up for that. The streets' own propensities trim other units.
    if "trim" not in pair:
        tolerance = 0.2 if "arms" in pair else 0.1  # streets that hold every arm have more of the third one's units
        variances = [own.sensitivity.outcome_variance.to_numpy() for own in (within, without)]
        assert variances[0] == pytest.approx(variances[1], rel=tolerance)
    widths = [own.bounds().eval("high - low").to_numpy() for own in (within, without)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


@pytest.mark.parametrize("pair", some_quick(DRAWN, 10))
def test_the_weights_scale_changes_nothing_and_no_interval_has_zero_width(table, pair):
    table = table.head(900)
    one, other = (estimate(own, *pair, **ASKED, weights="v") for own in (table, table.assign(v=1024 * table.v)))
    assert numbers(one) == numbers(other)
    assert all(map(math.isfinite, numbers(one)))
    record = one.to_dict()
    for found in record["heterogeneity"]:  # a rule that treats all or none gains exactly nothing over doing so
        del found["rule"]
    if record.get("best_arm"):  # and so does the control over itself
        del record["best_arm"]
    assert all(row["lower"] < row["upper"] for row in rows_with_intervals(record))


@pytest.mark.parametrize("asked", [{"quantiles": [0.25, 0.75]}, {"event": "ended", "horizons": [1, 3]}], ids=min)
@pytest.mark.parametrize("pair", some_quick([pair for pair in DRAWN if not {"rare", "before"} & set(pair)], 5))
def test_quantiles_and_survival_find_no_effect_where_there_is_none_at_any_scale_of_the_weights(table, pair, asked):
    time, end = (
        np.exp(table.y - table.d * (2 + 2 * table.x)),
        np.exp(1.5 + 10 * table.earlier - 0.3 * table.d * table.x),
    )
    table = table.assign(y=np.minimum(time, end) if "event" in asked else time, ended=time <= end).head(1200)
    one, other = (estimate(own, *pair, **asked, weights="v") for own in (table, table.assign(v=1024 * table.v)))
    assert numbers(one) == numbers(other) and all(map(math.isfinite, numbers(one)))
    found = one.survival if "event" in asked else one.quantiles
    assert len(found) == len(one.effects.query("outcome == 'y'")) * (4 if "event" in asked else 2)
    assert (abs(found.estimate) < BEYOND_CHANCE * found.std_error).all()
    assert ((found.lower_joint <= found.lower) & (found.lower < found.upper)).all()


@pytest.mark.parametrize("name", ["clusters", "weights", "trim", "kernel", "calibrated", "rare"])
def test_an_event_study_of_two_times_equals_before(table, name):
    table, settings = table.head(600), {"outcome_model": "linear", "folds": 3, "smoother": paribus.Neighbors(4)}
    table = table.assign(y=table.rare, earlier=0) if name == "rare" else table
    settings |= {} if name == "rare" else SETTINGS[name]
    long = pd.concat([table.assign(time=1, y=table.earlier), table.assign(time=2)]).assign(start=lambda own: 2 * own.d)
    study = paribus.event_study(long.reset_index(names="unit"), "unit", "time", "start", "y", ["x"], **settings)
    columns = ["estimate", "std_error", "df"]
    expected = paribus.estimate(table, "d", "y", ["x"], before="earlier", **settings).effects[columns]
    for found in (study.effects, study.by_cohort, study.by_event_time):
        np.testing.assert_allclose(found[columns], expected, rtol=1e-9)


@pytest.mark.parametrize("levels", [{"exact": "pair"}, {"covariates": ["x", "pair"], "categorical": "pair"}])
def test_a_fixed_effect_shrinks_no_slope_prediction_or_variance(levels):
    table = shoppers(6000)
    result = paribus.estimate(table, "d", "y", **{"covariates": ["x"]} | levels, modifiers="x", benchmarks="x")
    (slope,) = result.heterogeneity.slopes.itertuples()
    assert abs(slope.estimate - 2) < 3 * slope.std_error < 0.3
    assert result.predict(pd.DataFrame({"x": [-1.0, 1.0]})).effect.tolist() == pytest.approx([0, 4], abs=0.5)
    assert result.sensitivity.outcome_variance[0] == pytest.approx(1, abs=0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_a_slope_within_pairs_covers_however_much_the_pairs_share_the_modifier(shared):
    def error(seed):
        rng, pair = np.random.default_rng(seed), np.arange(1200) // 2
        level, d = rng.standard_normal(600)[pair], rng.integers(0, 2, 1200)
        x = shared**0.5 * level + (1 - shared) ** 0.5 * rng.standard_normal(1200)
        table = pd.DataFrame({"x": x, "d": d, "pair": pair, "y": 3 * level + d * 2 * x + rng.standard_normal(1200)})
        slopes = estimate(table, exact="pair", modifiers="x").heterogeneity.slopes
        return (slopes.estimate[0] - 2) / slopes.std_error[0]

    errors = np.array([error(seed) for seed in range(60)])
    assert abs(errors.mean()) < 0.4
    assert errors.std() < 1.2


@pytest.mark.statistical
def test_the_fifths_cover_in_small_strata_with_several_arms():
    errors = []
    for seed in range(1, 21):
        table = shoppers(seed=seed).assign(y=lambda own: own.y - 2 * own.d * own.x)
        for found in estimate(table, "arms", "trim", modifiers="x", exact="street").heterogeneity.by_arm.values():
            errors += list((found.groups.estimate - 2) / found.groups.std_error)
    assert abs(np.mean(errors)) < 0.3
    assert 0.8 < np.std(errors) < 1.2


def panel(starts, times, effect=1.0, seed=0):
    rng, unit = np.random.default_rng(seed), np.repeat(np.arange(len(starts)), times)
    table = pd.DataFrame({"unit": unit, "time": np.arange(len(unit)) % times + 1, "start": starts[unit]})
    treated, walk = table.start.between(1, table.time), rng.normal(0, 0.5, (len(starts), times)).cumsum(axis=1).ravel()
    return table.assign(y=np.broadcast_to(effect, len(starts))[unit] * treated + walk)


def event_study(table, **settings):
    return paribus.event_study(table, "unit", "time", "start", "y", **settings)


def test_a_cohort_keeps_its_weight_where_its_comparisons_weights_are_equal():
    kind = np.arange(900) % 3
    table = panel(np.array([0, 3, 5])[kind], 6, np.array([0, 1, 5])[kind])
    study = event_study(table.assign(w=np.where(table.start == 5, 10, 100)), weights="w")
    assert study.estimate == pytest.approx(np.average(study.by_cohort.estimate, weights=[100, 10]), rel=1e-9)


def test_few_events_widen_an_event_study_as_they_do_before():
    table = panel(np.tile([0, 3], 100), 4)
    study = event_study(table.assign(y=((table.time == 1) & (table.unit < 6)).astype(int)))
    same = paribus.estimate(pd.DataFrame({"d": [0, 1] * 100, "y": 0, "earlier": 0}), "d", "y", before="earlier")
    assert study.effects.std_error[1:].tolist() == pytest.approx([same.std_error] * 2, rel=0.2)
    assert study.std_error > same.std_error / 2


def test_few_events_widen_the_fifths_more_than_the_whole(table):
    result = estimate(table.head(1000).assign(rare=lambda own: own.index % 200 == 0), "rare", modifiers="x")
    assert (result.heterogeneity.groups.std_error > 2 * result.std_error).all()


def test_cohorts_that_lean_on_three_controls_have_about_two_degrees_of_freedom():
    study = event_study(panel(np.append(np.repeat([3, 4, 5], 100), [12] * 3), 12), comparison="not-yet")
    assert 1.5 < study.to_dict()["overall"]["df"] < 3


def test_an_earlier_outcome_is_adjusted_for_only_as_a_covariate_and_then_with_a_warning(table):
    table = table.assign(earlier=table.x + table.d + table.noise, y=table.y - table.d * (2 * table.x - 1))
    modified = estimate(table, "before", modifiers="earlier")
    assert abs(modified.estimate - 2) < 3 * modified.std_error
    assert modified.heterogeneity.slopes.modifier.tolist() == ["earlier"]
    assert modified.balance.covariate.tolist() == ["x"]
    assert [(own.code, own.serious) for own in modified.warnings] == [("leaky-covariate", False)]
    (warning,) = (own for own in estimate(table, "before", covariates=["x", "earlier"]).warnings if own.serious)
    assert warning.code == "leaky-covariate" and "no difference in differences" in warning.message


def test_repeats_keep_the_warning_of_each_failing_placebo(table):
    result = estimate(table.assign(p=table.noise + table.d, q=table.noise - table.d), "repeats", placebo=["p", "q"])
    assert [own.message.split("'")[1] for own in result.warnings if own.code == "placebo-effect"] == ["p", "q"]


@pytest.mark.parametrize(("given", "whole"), [([0.5, 0.8], [0.5, 0.8, 0.8]), (np.diag([0.25, 0.64]), [0.5, 0.8, 0.8])])
def test_a_modifier_without_a_bandwidth_gets_the_widest(table, given, whole):
    one, other = (
        estimate(table.head(600), covariates=["x", "v"], modifiers="noise", smoother=paribus.Kernel(bandwidth=own))
        for own in (given, whole)
    )
    assert one.estimate == pytest.approx(other.estimate, rel=1e-9)


def test_a_vectors_elements_share_its_bandwidth(table):
    table = table.head(600).assign(both=lambda own: own[["v", "noise"]].to_numpy().tolist())
    packed = estimate(table, covariates=["x", "both"], smoother=paribus.Kernel(bandwidth=[0.5, 0.8]))
    apart = estimate(table, covariates=["x", "v", "noise"], smoother=paribus.Kernel(bandwidth=[0.5, 0.8, 0.8]))
    assert packed.estimate == pytest.approx(apart.estimate, rel=1e-9)


def test_an_instrument_keeps_the_rows_of_a_placebo_and_of_a_group_that_it_doesnt_move(table, tmp_path):
    table = table.assign(took=table.d * table.region * (table.v > 1))
    result = estimate(table, "groups", "placebo", treatment="took", instrument="d")
    effects = result.effects.set_index(["outcome", "group"])
    assert effects.index.tolist() == list(itertools.product(["y", "noise"], ["all", "0", "1"]))
    assert effects.loc["y", "0"][["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert effects.estimate.isna().tolist() == [False, True, False] * 2
    assert ("weak-instrument", "0") in [(own.code, own.group) for own in result.warnings]
    result.save(tmp_path / "out")
    assert "unbounded" in repr(paribus.load(tmp_path / "out"))


def test_with_few_takers_a_larger_effect_only_shifts_the_compliers_interval(table):
    table = table.assign(took=table.d * (table.index % 70 == 0))
    small, large = (
        estimate(table.assign(y=table.noise + effect * table.took), treatment="took", instrument="d")
        for effect in (0, 50)
    )
    assert np.subtract(large.interval, 50) == pytest.approx(small.interval, abs=1e-6)


def test_only_the_combinations_that_occur_are_groups():
    table = shoppers(5000).assign(county=lambda own: own.index % 250, state=lambda own: own.county // 2)
    assert len(estimate(table, by=["state", "county"], folds=1).effects) == 251
