import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dense
import paribus
from datasets import offers
from paribus.inference.family import adjust_for_family
from paribus.inference.intervals import t_intervals

X = ["a", "b"]
PLAIN = {"metric": "euclidean", "outcome_model": "linear", "smoother": paribus.Neighbors(3)}


@pytest.mark.parametrize("cluster", [None, "shop"])
def test_joint_intervals_hold_the_level_of_the_normal_with_the_scores_correlations(cluster):
    table = offers(900).assign(twin=lambda t: t.y + np.sin(np.arange(900)))
    settings = {"control": 0, "by": "region", "cluster": cluster, "folds": "fold" if cluster is None else 5}
    result = paribus.estimate(table, "d", ["y", "twin"], X, **settings, **PLAIN)
    effects, centred = result.effects, []
    for row in effects.itertuples():
        inside = (table.region == row.group) | (row.group == "all")
        centred.append(inside * (result.units[f"score_{row.arm}_{row.outcome}"] - row.estimate))
    sums = pd.concat(centred, axis=1).groupby(table[cluster] if cluster else table.index).sum()
    largest = np.abs(np.random.default_rng(1).multivariate_normal(np.zeros(12), sums.corr(), 400_000)).max(axis=1)
    critical = stats.norm.isf(stats.t.sf((effects.upper_joint - effects.estimate) / effects.std_error, effects.df))
    np.testing.assert_allclose(critical, np.quantile(largest, 0.95), atol=0.04 if cluster else 0.02)
    assert critical.max() < stats.norm.isf((1 - 0.95 ** (1 / 12)) / 2) - 0.05


def rows(t_values):
    return t_intervals(np.array(t_values), np.ones(3), np.full(3, 1e9), 0.95)


def test_independent_effects_get_sidaks_correction_and_copies_get_none():
    p = np.array([row.p_value for row in rows([2, -1, 9])])
    for covariance, want in (
        (np.eye(3), 1 - (1 - p) ** 3),
        (None, 1 - (1 - p) ** 3),
        (np.outer([1, -1, 1], [1, -1, 1]), p),
    ):
        adjusted = pd.DataFrame(adjust_for_family(rows([2, -1, 9]), covariance, 0.95, 0))
        np.testing.assert_allclose(adjusted.p_adjusted, want, atol=0.005)
        assert ((adjusted.p_adjusted < 0.05) == (adjusted.lower_joint > 0)).all()


def test_one_effect_is_its_own_family_and_the_order_of_outcomes_changes_nothing():
    table = offers(300).query("d < 2")
    (row,) = paribus.estimate(table, "d", "y", X, **PLAIN).effects.itertuples()
    assert (row.lower_joint, row.upper_joint, row.p_adjusted) == (row.lower, row.upper, row.p_value)
    one, other = (paribus.estimate(table, "d", ys, X, **PLAIN).effects for ys in (["y", "bought"], ["bought", "y"]))
    np.testing.assert_allclose(
        one[["lower_joint", "p_adjusted"]], other[["lower_joint", "p_adjusted"]][::-1], rtol=1e-9
    )


def test_ratios_are_the_delta_methods_on_the_log_scale():
    table = offers(500)
    x, d, y = table[X].to_numpy(), table.d.to_numpy(), table.bought.to_numpy()
    scores = dense.arm_scores(x, d, y, dense.neighbors(np.ones(3)), np.ones(500))[:, [0, 2]]
    means, covariance = scores.mean(axis=0), np.cov(scores.T, ddof=0) / 500
    found = paribus.estimate(table, "d", "bought", X, control=0, folds=1, **PLAIN).means.set_index(["arm", "quantity"])
    for name, logs, slopes in [
        ("ratio", np.log(means), 1 / means),
        ("odds_ratio", np.log(means / (1 - means)), 1 / (means - means**2)),
    ]:
        row, gradient = found.loc["2", name], slopes * [-1, 1]
        half = stats.t.ppf(0.975, row.df) * np.sqrt(gradient @ covariance @ gradient)
        np.testing.assert_allclose(
            np.log([row.lower, row.estimate, row.upper]), np.diff(logs) + np.array([-half, 0, half]), atol=1e-9
        )


@pytest.mark.parametrize(
    ("outcome", "quantities"),
    [
        (lambda t: t.y, {"ratio"}),
        (lambda t: t.y - 5.5, set()),
        (lambda t: t.bought * t.d, set()),
        (lambda t: 2 * t.bought, {"ratio"}),
    ],
)
def test_a_ratio_is_left_out_where_it_means_nothing(outcome, quantities):
    table = offers(300).query("d < 2").assign(y=outcome)
    assert (
        set(paribus.estimate(table, "d", "y", X, **PLAIN).means.quantity) - {"control", "treated", "lift"} == quantities
    )


def test_repeats_give_the_median_and_allow_for_the_spread():
    table, settings = offers(200), {"control": 0, "by": "region", "outcome_model": "linear"}
    pooled = paribus.estimate(table, "d", ["y", "bought"], X, seed=7, repeats=4, **settings)
    runs = [paribus.estimate(table, "d", ["y", "bought"], X, seed=seed, **settings) for seed in range(7, 11)]
    estimates, errors = (np.array([run.effects[key] for run in runs]) for key in ("estimate", "std_error"))
    median = np.median(estimates, axis=0)
    np.testing.assert_allclose(pooled.effects.estimate, median, atol=1e-12)
    np.testing.assert_allclose(pooled.effects.std_error**2, np.median(errors**2 + (estimates - median) ** 2, axis=0))
    ratios = [result.means.query("quantity == 'ratio'").estimate.iloc[0] for result in (pooled, *runs)]
    assert np.log(ratios[0]) == pytest.approx(np.median(np.log(ratios[1:])))
    spread = [run for run in pooled.diagnostics["by_arm"]["1"]["repeats"] if run["outcome"] == "y"]
    assert [(run["seed"], run["estimate"]) for run in spread] == list(zip(range(7, 11), estimates[:, 0], strict=True))
    assert pooled.units.equals(runs[0].units)
