import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import paribus
from datasets import simulated, small
from paribus.data import sample
from paribus.learners.ridge import Equations, ridge


def r_squared(result):
    return result.diagnostics["outcomes"][0]["r_squared"]["control"]


def test_each_model_fits_what_it_is_meant_for():
    random = np.random.default_rng(0)
    a, b, c = random.random((3, 6000))
    curve, step = 4 * np.sin(5 * a) * b, 4 * ((a > 0.3) & (b > 0.6) & (c < 0.45))
    table = pd.DataFrame({"a": a, "b": b, "c": c, "d": random.integers(0, 2, 6000)})
    fit = {
        (shape, model): r_squared(
            paribus.estimate(
                table.assign(y=y + 0.1 * random.normal(size=6000)), "d", "y", ["a", "b", "c"], outcome_model=model
            )
        )
        for shape, y in (("curve", curve), ("step", step))
        for model in ("none", "linear", "series", "boosting", "auto")
    }
    assert abs(fit["curve", "none"]) < 0.01
    assert fit["curve", "linear"] < 0.7 < 0.98 < fit["curve", "series"] <= fit["curve", "auto"] + 1e-3
    assert fit["step", "series"] < 0.8 < 0.9 < min(fit["step", "boosting"], fit["step", "auto"])


def test_the_series_does_not_fit_noise():
    table, *columns = simulated("wide", 3000)
    table["y"] = np.random.default_rng(0).normal(size=3000)
    assert r_squared(paribus.estimate(table, *columns, outcome_model="series")) > -0.02


def test_a_small_arm_borrows_the_shape_of_the_outcome_from_the_other():
    random = np.random.default_rng(0)
    a, b, c = random.random((3, 3000))
    d = np.arange(3000) < 40
    table = pd.DataFrame(
        {"a": a, "b": b, "c": c, "d": d, "y": d + 4 * np.sin(6 * a) * b + random.normal(size=3000) / 4}
    )
    result = paribus.estimate(table, "d", "y", ["a", "b", "c"], outcome_model="series")
    assert result.diagnostics["outcomes"][0]["r_squared"]["treated"] > 0.9


def test_the_series_follows_arms_that_have_nothing_in_common():
    random = np.random.default_rng(0)
    (a, b), d = random.random((2, 3000)), random.random(3000) < 0.3
    table = pd.DataFrame({"a": a, "b": b, "d": d, "y": np.where(d, 100 * a * b, np.sin(4 * b))})
    fits = paribus.estimate(table, "d", "y", ["a", "b"], outcome_model="series").diagnostics["outcomes"][0]["r_squared"]
    assert min(fits.values()) > 0.999


def test_the_slope_of_an_imbalanced_covariate_is_not_shrunk():
    """Shrinking it would leave that much of the confounding."""
    random = np.random.default_rng(0)
    d = np.arange(1000) % 2 == 0
    x = np.column_stack([np.ones(1000), random.normal(size=(1000, 50))])
    x[:, 1] += 1.5 * d
    y = 0.05 * x[:, 1] + random.normal(size=1000)
    arms = [Equations.centred(x[arm].T @ x[arm], x[arm].T @ y[arm], y[arm] @ y[arm]) for arm in (~d, d)]
    slopes = ridge(arms, np.zeros(50, dtype=int))[:, 1:]
    assert slopes[:, 0] == pytest.approx([np.polyfit(x[arm, 1], y[arm], 1)[0] for arm in (~d, d)], abs=0.01)
    assert abs(slopes[:, 1:]).mean() < 0.01


@pytest.mark.parametrize("model", ["linear", "series", "boosting", "auto", RandomForestRegressor(25)], ids=str)
def test_a_folds_models_never_see_its_outcomes(model):
    table, *columns = simulated("kang_schafer", 900)
    table["fold"] = table.index % 3
    changed = table.assign(y=table.y + 40 * (table.index == table[(table.fold == 0) & (table.y > 240)].index[0]))
    first, second = (paribus.estimate(t, *columns, folds="fold", outcome_model=model).units for t in (table, changed))
    moved = ~np.isclose(first.score, second.score, rtol=0, atol=1e-7)
    assert moved[table.fold == 0].sum() == 1
    assert moved[table.fold != 0].mean() > 0.1


def test_a_regressor_is_cloned_for_each_arm_and_fold(engine):
    regressor = LinearRegression()
    result = engine.estimate(small(), "d", "y", ["x0", "x1"], outcome_model=regressor)
    expected = paribus.estimate(small(), "d", "y", ["x0", "x1"], outcome_model="linear")
    assert (result.estimate, result.std_error) == pytest.approx((expected.estimate, expected.std_error), abs=1e-10)
    assert not hasattr(regressor, "coef_")


@pytest.mark.core
def test_a_failure_in_a_task_is_a_short_refusal(engine):
    with pytest.raises(
        paribus.InputError, match=r"^The outcome model LogisticRegression failed: Unknown label"
    ) as refusal:
        engine.estimate(small(), "d", "y", ["x0", "x1"], outcome_model=LogisticRegression())
    assert "\n" not in str(refusal.value)


def test_a_sample_takes_its_share_of_equal_rows(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_UNITS", 2000)
    random = np.random.default_rng(0)
    a, b, d = random.integers(0, 2, (3, 40_000))
    table = pd.DataFrame({"a": a, "b": b, "d": d, "y": 5 * (a ^ b) + random.normal(size=40_000)})
    assert r_squared(paribus.estimate(table, "d", "y", ["a", "b"], outcome_model="boosting")) > 0.85
