"""Large tables, where the stacks learn the propensity and the outcome, and the interval allows for what is left."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import large_designs
import paribus
from datasets import simulated
from paribus.estimator.learning import stacks, stages, training
from paribus.learners.stack import Stack

COVARIATES = ["a", "b", "c", "e", "debt", "income"]


def aimed(rows=16_000, seed=0):
    """A rule and a ratio aim the treatment and move the outcome. Every effect is 1, and 2 for the second offer."""
    rng = np.random.default_rng(seed)
    x, income = rng.standard_normal((4, rows)), rng.lognormal(10, 0.7, rows)
    debt, shop = income * rng.lognormal(-1, 0.4, rows), rng.integers(0, 400, rows)
    aim = 1.0 * (x[0] > 0) * (x[1] < 0.5) * (x[2] > -0.5) + (debt > 0.43 * income)
    d = (rng.random(rows) < expit(1.2 * aim - 1.2)).astype(int)
    offer, level = d * rng.integers(1, 3, rows), rng.normal(0, 3, rows)
    untreated = 2 * aim + x[3] + rng.normal(0, 0.3, 400)[shop] + rng.standard_normal(rows)
    return pd.DataFrame(dict(zip(COVARIATES, [*x, debt, income], strict=True))).assign(
        d=d,
        y=untreated + d,
        offer=offer,
        spent=untreated + offer,
        earlier=level,
        later=level + untreated + d,
        shop=shop,
        region=shop % 3,
        weight=rng.uniform(0.5, 2, rows),
    )


def settling(result):
    return result.diagnostics["outcomes"][0]["settling"]


def serious(result):
    return [warning.code for warning in result.warnings if warning.serious]


@pytest.fixture(scope="module")
def table():
    return aimed()


@pytest.fixture(scope="module")
def plain(table):
    return paribus.estimate(table, "d", "y", COVARIATES)


def test_the_defaults_find_what_the_series_and_the_ranks_miss(table, plain):
    named = paribus.estimate(table, "d", "y", COVARIATES, outcome_model="series", metric="rank")
    assert named.estimate - 1 > 5 * named.std_error
    assert "settling" not in named.diagnostics["outcomes"][0]
    assert abs(plain.estimate - 1) < 2.5 * settling(plain)["sampling_error"]
    assert plain.to_dict()["settings"]["metric"] == "propensity"
    assert not serious(plain)


@pytest.mark.parametrize(
    ("treatment", "outcome", "settings"),
    [
        ("d", "y", {"exact": "region", "cluster": "shop", "estimand": "att"}),
        ("d", "y", {"weights": "weight", "by": "region", "smoother": "kernel"}),
        ("d", "later", {"before": "earlier", "smoother": "local-linear", "index": "ann", "target": "sample"}),
        ("d", "y", {"smoother": paribus.Forest(10), "trim": 0.1, "folds": 2}),
        ("d", "y", {"index": "lsh", "estimand": "overlap", "folds": 3}),
        ("offer", "spent", {"control": 0, "cluster": "shop", "weights": "weight"}),
    ],
)
def test_other_settings_keep_the_stacks(table, treatment, outcome, settings):
    result = paribus.estimate(table, treatment, outcome, COVARIATES, **settings)
    truth = result.effects.arm.astype(int) if treatment == "offer" else 1
    assert (abs(result.effects.estimate - truth) < 3 * result.effects.std_error).all()
    assert abs(result.effects.estimate - truth).max() < 0.1  # the series and the ranks are further off
    assert "Has the estimate settled?" in result._repr_html_()


def test_no_weight_depends_on_an_outcome(table):
    table = table.assign(fold=table.index % 5)
    other = table.assign(y=table.e**2 - table.y)
    first, second = (paribus.estimate(own, "d", "y", COVARIATES, folds="fold") for own in (table, other))
    np.testing.assert_array_equal(first.units.times_used, second.units.times_used)


@pytest.mark.core
def test_order_partitions_and_engine_change_no_digit(engine, table, plain):
    shuffled = engine.table(table.sample(frac=1, random_state=0).iloc[:, ::-1], 3)
    result = paribus.estimate(shuffled, "d", "y", COVARIATES[::-1])
    assert (result.estimate, result.std_error) == (plain.estimate, plain.std_error)


def test_the_outcomes_units_and_the_size_of_tasks_keep_nine_digits(table, plain):
    result = paribus.estimate(table.assign(y=1000 * table.y + 5e4), "d", "y", COVARIATES, cell_size=3000)
    assert (result.estimate / 1000, result.std_error / 1000) == pytest.approx(
        (plain.estimate, plain.std_error), rel=1e-9
    )


def test_a_table_too_large_for_a_task_is_learned_window_by_window(monkeypatch):
    monkeypatch.setattr(stages, "_TASK_BYTES", 2.5e6)
    result = paribus.estimate(aimed(40_000), "d", "y", COVARIATES)
    first, *_, last = (stage["units"] for stage in settling(result)["stages"])
    assert (first, last) == (1600, 32_000)
    assert abs(result.estimate - 1) < 3 * settling(result)["sampling_error"]


def test_the_standard_error_joins_the_spread_of_the_scores_and_the_allowance():
    drawn = large_designs.rules(30_000, 0)
    result = paribus.estimate(drawn.table, "d", "y", **drawn.settings)
    found = settling(result)
    assert found["sampling_error"] == pytest.approx(result.units.score.std() / 30_000**0.5, rel=0.02)
    *earlier, last = found["stages"]
    left = [
        (own["estimate"] - last["estimate"]) / ((last["units"] / own["units"]) ** rate - 1)
        for own, rate in zip(earlier, (0.75, 0.25), strict=True)
    ]
    assert found["bias_allowance"] == pytest.approx(max(left), rel=0.05)
    assert last["estimate"] == result.estimate
    assert result.estimate - drawn.truth > 3 * found["sampling_error"]
    assert result.interval[0] < drawn.truth
    assert "model-dependent" in serious(result)
    assert "an allowance of" in repr(result)
    assert result.plot("settling").axes[0].get_yticklabels()[0].get_text() == f"{earlier[0]['units']:,}"


def test_an_outcome_that_has_settled_keeps_its_figures_beside_one_that_hasnt(monkeypatch):
    monkeypatch.setattr(stacks, "_MODEST", 0)
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.standard_normal((4, 20_000))
    table = pd.DataFrame({"a": a, "b": b, "c": c, "d": rng.random(20_000) < expit(a), "y": a + noise})
    table["wavy"] = np.sin(4 * a * b) * np.cos(3 * c)
    alone, both = (paribus.estimate(table, "d", outcomes, ["a", "b", "c"]) for outcomes in ("y", ["y", "wavy"]))
    assert [len(own["settling"]["stages"]) for own in both.diagnostics["outcomes"]] == [2, 3]
    assert both.effects.std_error[0] == pytest.approx(alone.std_error, rel=1e-9)
    assert both.effects.estimate[0] == pytest.approx(alone.estimate, rel=1e-9)


@pytest.mark.parametrize(("stage", "gain", "goes_on"), [(1, 0, True), (2, 4e-4, False), (2, 1e-3, True)])
def test_training_goes_on_while_half_a_standard_error_of_bias_could_remain(stage, gain, goes_on):
    task = stacks.Task((), None, [], np.zeros(1), stage, seen=0, units=1_000_000, seed=0)
    assert task.goes_on(Stack(gain=gain)) == goes_on


def test_a_stack_that_stops_after_two_stages_is_allowed_for_at_the_first_ones_rate(monkeypatch):
    monkeypatch.setattr(training, "plan_stages", lambda *given: stages.plan_stages(*given)[:2])
    drawn = large_designs.rules(30_000, 0)
    found = settling(paribus.estimate(drawn.table, "d", "y", **drawn.settings))
    first, last = found["stages"]
    left = (first["estimate"] - last["estimate"]) / ((last["units"] / first["units"]) ** 0.75 - 1)
    assert 0.5 * abs(left) < found["bias_allowance"] < abs(left)


def test_a_distance_that_the_user_gives_keeps_its_scale(table):
    given = {"folds": 2, "caliper": 0.8}
    kernel = paribus.estimate(table, "d", "y", COVARIATES, smoother=paribus.Kernel(bandwidth=1), **given).to_dict()
    learned = paribus.estimate(table, "d", "y", COVARIATES, **given).to_dict()
    assert (kernel["settings"]["metric"], learned["settings"]["metric"]) == ("rank", "propensity")
    assert learned["rows"]["dropped"] == kernel["rows"]["dropped"] > 0


def test_the_path_tells_matching_from_calibration(table, plain):
    path, units = plain.diagnostics["outcomes"][0]["path"], plain.units
    uncalibrated = paribus.estimate(table, "d", "y", COVARIATES, calibrate=False).diagnostics["outcomes"][0]["path"]
    means = [np.average(arm.y, weights=arm.weight) for _, arm in units.groupby("d")]
    assert list(path) == ["raw", "matched", "calibrated", "series", "adjusted"]
    assert path["calibrated"] == pytest.approx(means[1] - means[0])
    assert path["matched"] == pytest.approx(uncalibrated["matched"])
    assert "calibrated" not in uncalibrated


def test_repeats_pool_the_allowance(table):
    result = paribus.estimate(table, "d", "y", COVARIATES, repeats=2, folds=2)
    found = settling(result)
    assert found["stages"][-1]["estimate"] == result.estimate
    assert np.hypot(found["sampling_error"], found["bias_allowance"]) == pytest.approx(result.std_error)


@pytest.mark.parametrize("model", [LogisticRegression(), "sklearn.linear_model.LogisticRegression"])
def test_the_users_classifier_gives_the_space_that_is_searched(model):
    table, *columns = simulated("smooth", 1500)
    table = table.assign(fold=table.index % 2)
    settings = {"folds": "fold", "outcome_model": "none", "estimand": "att", "smoother": paribus.Neighbors(1)}
    units = paribus.estimate(table, *columns, propensity_model=model, **settings).units
    log_odds = pd.concat(
        pd.Series(LogisticRegression().fit(rest[columns[2]], rest.d).decision_function(own[columns[2]]), own.index)
        for own, rest in ((units[units.fold == fold], units[units.fold != fold]) for fold in units.fold.unique())
    ).sort_index()
    treated, controls = log_odds[units.d == 1], log_odds[units.d == 0]
    assert treated.mean() - controls.mean() > 0.2
    assert np.average(controls, weights=units.times_used[units.d == 0]) == pytest.approx(treated.mean(), abs=0.02)


@pytest.mark.parametrize("model", ["forest", "os.getcwd", LogisticRegression, 3])
def test_what_is_no_classifier_is_refused(model):
    with pytest.raises(paribus.InputError, match="propensity_model can't be"):
        paribus.estimate(*simulated("smooth", 200), propensity_model=model)


def test_one_far_control_doesnt_bend_the_predictions_beyond_it():
    """The heavy spenders are nearly all treated, so the controls' curve rests on one of them."""
    rng = np.random.default_rng(3)
    past = rng.lognormal(0, 1, 2500) * rng.lognormal(0, 0.4, (4, 2500))
    d = (rng.random(2500) < expit(2.5 * np.log(past.mean(axis=0)) - 0.5)).astype(int)
    table = pd.DataFrame(past.T, columns=list("abce")).assign(d=d, y=past.mean(axis=0) * rng.gamma(8, 1 / 8, 2500))
    table.loc[table.query("d == 0").a.idxmax(), "y"] *= 3
    results = [paribus.estimate(table, "d", "y", list("abce"), estimand="att", seed=seed) for seed in range(4)]
    assert max(result.units.imputed.abs().max() for result in results) < 1.5 * table.y.max()


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("design", "most"),
    [("decline", 0.01), ("rules", 0.012), ("scored", 0.015), ("towns", 0.014), ("stores_by_segment", 0.016)],
)
def test_confounding_in_combinations_of_columns_is_removed_or_allowed_for(design, most):
    drawn = getattr(large_designs, design)(150_000, 0)
    result = paribus.estimate(drawn.table, "d", "y", **drawn.settings)
    assert abs(result.estimate - drawn.truth) < most
    assert result.interval[0] < drawn.truth < result.interval[1]
