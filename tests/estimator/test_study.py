"""Strata, calipers, groups, clusters, several outcomes and the table of units."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import dense
import paribus
from datasets import simulated, small

X = ["x0", "x1"]
PLAIN = {"metric": "euclidean", "outcome_model": "linear"}
MATCHING = {"metric": "euclidean", "outcome_model": "none", "folds": 1}
SMOOTHERS = [paribus.Neighbors(3), paribus.Kernel(0.5), paribus.LocalLinear(0.6), paribus.Forest(10)]


def arrays(table):
    return table[X].to_numpy(), table.d.to_numpy(), table.y.to_numpy()


@pytest.mark.parametrize("smoother", SMOOTHERS[:3], ids=lambda smoother: smoother.name)
def test_strata_and_groups_equal_separate_runs(smoother):
    table, settings = small(), {"smoother": smoother, **MATCHING}
    runs = pd.concat(paribus.estimate(part, "d", "y", X, **settings).effects for _, part in table.groupby("g0"))
    exact = paribus.estimate(table, "d", "y", X, exact="g0", cell_size=16, **settings)
    grouped = paribus.estimate(table, "d", "y", X, by="g0", **settings).effects
    assert exact.estimate == pytest.approx(np.average(runs.estimate, weights=runs.n), abs=1e-10)
    assert grouped.estimate[0] == pytest.approx(exact.estimate, abs=1e-10)
    assert grouped.group.tolist() == ["all", *map(str, sorted(table.g0.unique()))]
    np.testing.assert_allclose(grouped[["estimate", "n"]][1:], runs[["estimate", "n"]], atol=1e-10)


def test_a_groups_error_is_that_of_a_weighted_comparison_with_leverage():
    result = paribus.estimate(small(), "d", "y", X, by="g0", smoother=paribus.Neighbors(3), **MATCHING)

    def variance(arm):
        share = arm.weight / arm.weight.sum()
        return (share**2 * (arm.y - share @ arm.y) ** 2 / (1 - share)).sum()

    by_arm = result.units.groupby(["g0", "d"])[["weight", "y"]].apply(variance)
    np.testing.assert_allclose(result.effects.std_error[1:] ** 2, by_arm.groupby("g0").sum())


@pytest.mark.parametrize("index", ["exact", "ann", "lsh", "forest"])
def test_no_weight_crosses_a_stratum(index):
    table, *columns = simulated("smooth", 12_000)
    table["place"] = np.where(table.index < 9000, -1, table.index // 4)  # one huge stratum and many tiny ones
    method = {"smoother": paribus.Forest(5)} if index == "forest" else {"index": index}
    units = paribus.estimate(
        table, *columns, exact="place", folds=1, outcome_model="none", cell_size=2500, **method
    ).units
    sizes = pd.crosstab(units.place, units.d)
    np.testing.assert_allclose(
        units.pivot_table("times_used", "place", "d", "sum", fill_value=0),
        sizes[[1, 0]] * (sizes > 0).all(axis=1).to_numpy()[:, None],
        atol=1e-7,
    )


@pytest.mark.parametrize(("exact", "cross_fitted"), [(["g1"], True), (["g0", "g1"], False)])
def test_given_folds_cross_fit_the_weights_only_where_strata_keep_their_sums(exact, cross_fitted):
    table = small()
    x, d, _ = arrays(table)
    stratum, fold = table.groupby(exact).ngroup().to_numpy(), table.fold.to_numpy() if cross_fitted else None
    result = paribus.estimate(table, "d", "y", X, exact=exact, smoother=paribus.Neighbors(3), folds="fold", **PLAIN)
    expected = dense.times_used(x, d, dense.neighbors(np.ones(3)), fold, stratum)
    np.testing.assert_allclose(result.units.times_used, expected, atol=1e-10)


def test_the_outcome_model_sees_strata_with_few_levels():
    table = small().assign(y=lambda t: t.y + 50 * (t.g0 % 2))
    result = paribus.estimate(table, "d", "y", X, exact="g0", **PLAIN)
    assert result.diagnostics["outcomes"][0]["r_squared"]["control"] > 0.99


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
@pytest.mark.parametrize("cell_size", [None, 12])
def test_a_caliper_equals_direct_imputation_for_those_who_remain(estimand, cell_size):
    table = small()
    x, d, y = arrays(table)
    w, mu = dense.weight_matrix(x, d, dense.neighbors(np.ones(3))), dense.linear_predictions(x, d, y)
    imputed = mu[np.arange(len(d)), 1 - d] + w @ (y - mu[np.arange(len(d)), d])
    nearest = np.where(d[:, None] != d, np.linalg.norm(x[:, None] - x, axis=2), np.inf).min(axis=1)
    eligible = {"ate": d >= 0, "att": d == 1, "atc": d == 0}[estimand]
    kept = eligible & (nearest <= 0.05)
    settings = {"smoother": paribus.Neighbors(3), "estimand": estimand, "cell_size": cell_size, **PLAIN}
    result = paribus.estimate(table, "d", "y", X, caliper=0.05, folds=1, **settings)
    assert result.estimate == pytest.approx(((2 * d - 1) * (y - imputed))[kept].mean(), abs=1e-10)
    assert result.effects.n[0] == kept.sum()
    assert result.to_dict()["rows"]["dropped_for"] == {"caliper": (eligible & ~kept).sum()}
    residual = (2 * d - 1) * (y - mu[np.arange(len(d)), d])
    score = kept * (mu[:, 1] - mu[:, 0] + residual) + w[kept].sum(axis=0) * residual
    assert result.std_error == pytest.approx(dense.effect(score, kept)[1], abs=1e-10)


def test_with_folds_only_recipients_within_the_caliper_count():
    table = small()
    x, d, _ = arrays(table)
    kept = np.where(d[:, None] != d, np.linalg.norm(x[:, None] - x, axis=2), np.inf).min(axis=1) <= 0.05
    result = paribus.estimate(
        table, "d", "y", X, caliper=0.05, folds="fold", smoother=paribus.Kernel([0.3, 0.2]), **PLAIN
    )
    expected = dense.times_used(x, d, dense.kernel([0.3, 0.2]), table.fold.to_numpy(), receives=kept)
    np.testing.assert_allclose(result.units.times_used, expected, atol=1e-10)


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=lambda smoother: smoother.name)
@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_imputed_outcomes_and_scores_give_one_estimate(smoother, estimand):
    """The paper's Lemma 3.1."""
    table, *columns = simulated("customers", 1500)
    columns[2] = ["mobile", "member", "visits"]  # with many equal rows
    index = {} if smoother.name == "forest" else {"index": paribus.Lsh(bucket_size=8)}
    settings = {"smoother": smoother, "estimand": estimand, "folds": 1, "caliper": 0.1, "calibrate": False}
    result = paribus.estimate(table, *columns, **settings, **index)
    units = result.units
    members = units[units.imputed.notna() & ((units.d == 1) | (estimand == "ate"))]
    assert ((2 * members.d - 1) * (members.y - members.imputed)).mean() == pytest.approx(result.estimate, abs=1e-9)
    assert units.score.sum() / len(members) == pytest.approx(result.estimate, abs=1e-9)


def test_with_folds_imputed_outcomes_use_the_whole_samples_weights():
    table = small()
    x, d, y = arrays(table)
    mu, rows = dense.linear_predictions(x, d, y, table.fold.to_numpy()), np.arange(len(d))
    expected = mu[rows, 1 - d] + dense.weight_matrix(x, d, dense.neighbors(np.ones(4))) @ (y - mu[rows, d])
    result = paribus.estimate(table, "d", "y", X, smoother=paribus.Neighbors(4), folds="fold", **PLAIN)
    np.testing.assert_allclose(result.units.imputed, expected, atol=1e-10)
    assert result.units.fold.equals(table.fold)


def test_units_keep_the_rows_order_index_and_columns():
    table = small().rename(columns={"x1": "weight"}).set_axis([f"row {i}" for i in range(240)]).iloc[::-1]
    table.loc["row 7", "y"] = np.nan
    units = paribus.estimate(table, "d", "y", ["x0", "weight"], calibrate=False).units
    computed = ["fold", "times_used", "weight", "propensity", "imputed", "score", "left_out"]
    assert list(units) == ["d", "y", "x0", "input_weight", *computed]
    assert units.input_weight.equals(table.weight.drop("row 7"))
    np.testing.assert_allclose(units.weight, 1 + units.times_used)
    np.testing.assert_allclose(units.propensity, np.where(units.d == 1, 1, units.times_used) / units.weight)


def test_an_arrow_table_gives_arrow_units():
    units = paribus.estimate(pa.table(small().assign(key=range(240))), "d", "y", X, id="key").units
    assert units.column_names[:3] == ["key", "d", "fold"]
    assert units["key"].to_pylist() == list(range(240))


@pytest.mark.core
def test_the_whole_study_is_the_same_on_every_engine(engine):
    table = small().assign(key=lambda t: "unit " + t.index.astype(str), z=lambda t: t.y**2, site=lambda t: t.index // 4)
    settings = {"by": "g0", "exact": "fold", "cluster": "site", "caliper": 0.8, "id": "key", "cell_size": 120}
    expected = paribus.estimate(table, "d", ["y", "z"], X, **settings)
    result = engine.estimate(table, "d", ["y", "z"], X, **settings)
    assert result.to_dict() | {"run": None} == expected.to_dict() | {"run": None}
    assert type(result.units) is type(engine.table(table))
    units = engine.to_pandas(result.units).set_index("key").loc[table.key]
    pd.testing.assert_frame_equal(units, expected.units.set_index("key"), check_dtype=False)


def test_several_outcomes_equal_separate_runs():
    table, _, _, covariates = simulated("smooth", 1500)
    table["z"] = np.sign(table.x0 - 0.4) * table.y
    together = paribus.estimate(table, "d", ["y", "z"], covariates)
    for row in together.effects.itertuples():
        alone = paribus.estimate(table, "d", row.outcome, covariates)
        assert (row.estimate, row.std_error) == pytest.approx((alone.estimate, alone.std_error), abs=1e-9)
        np.testing.assert_allclose(together.units[f"imputed_{row.outcome}"], alone.units.imputed, atol=1e-8)


def test_clustered_errors_follow_their_formula():
    result = paribus.estimate(
        small().assign(site=lambda t: t.index % 37), "d", "y", X, cluster="site", cell_size=50, **PLAIN
    )
    units = result.units
    assert units.groupby("site").fold.nunique().max() == 1
    assert (result.estimate, result.std_error) == pytest.approx(dense.effect(units.score, np.ones(240), units.site))


def test_the_test_of_groups_is_welchs():
    result = paribus.estimate(small(), "d", "y", X, by="g0", **PLAIN)
    groups, (test,) = result.effects[1:], result.to_dict()["group_tests"]
    k, w = len(groups), groups.std_error**-2
    between = w @ (groups.estimate - np.average(groups.estimate, weights=w)) ** 2 / (k - 1)
    doubt = ((1 - w / w.sum()) ** 2 / groups.df).sum()
    f = between / (1 + 2 * (k - 2) / (k**2 - 1) * doubt)
    assert test["p_value"] == pytest.approx(stats.f.sf(f, k - 1, (k**2 - 1) / (3 * doubt)))


@pytest.mark.statistical
def test_only_the_clustered_interval_covers_when_clusters_are_correlated():
    covered = []
    for seed in range(200):
        random = np.random.default_rng(seed)
        site, x = np.repeat(np.arange(80), 10), random.random(800)
        d = (random.random(80) < 0.5)[site].astype(int)
        table = pd.DataFrame(
            {"site": site, "x": x, "d": d, "y": d + x + random.normal(size=80)[site] + random.normal(size=800)}
        )
        runs = (paribus.estimate(table, "d", "y", "x", cluster=c, outcome_model="linear") for c in ("site", None))
        covered.append([run.interval[0] < 1 < run.interval[1] for run in runs])
    clustered, plain = np.mean(covered, axis=0)
    assert 0.91 <= clustered <= 0.985
    assert plain < 0.75


def test_the_test_of_groups_tells_different_effects_from_equal_ones():
    table, *columns = simulated("customers", 20_000)
    p = {
        by: paribus.estimate(table, *columns, by=by, outcome_model="series").to_dict()["group_tests"][0]["p_value"]
        for by in ("mobile", "member")
    }
    assert p["mobile"] < 1e-6 < 0.01 < p["member"]


def test_means_and_lift_follow_from_each_arms_scores():
    table = small().assign(y=lambda t: t.y + 10)
    x, d, y = arrays(table)
    mu, used = dense.linear_predictions(x, d, y), dense.times_used(x, d, dense.neighbors(np.ones(4)))
    arms = np.array([mu[:, arm] + (d == arm) * (1 + used) * (y - mu[:, arm]) for arm in (0, 1)])
    (control, treated), covariance = arms.mean(axis=1), np.cov(arms, ddof=0) / len(d)
    gradient = np.array([-treated / control**2, 1 / control])
    means = paribus.estimate(table, "d", "y", X, smoother=paribus.Neighbors(4), folds=1, level=0.9, **PLAIN).means[:3]
    assert means.quantity.tolist() == ["control", "treated", "lift"]
    np.testing.assert_allclose(means.estimate, [control, treated, treated / control - 1])
    np.testing.assert_allclose(means.std_error**2, [*np.diag(covariance), gradient @ covariance @ gradient])
    half = stats.t.ppf(0.95, means.df) * means.std_error
    np.testing.assert_allclose((means.upper - means.estimate)[:2], half[:2])
    assert 1 + means.upper[2] == pytest.approx(treated / control * np.exp(half[2] * control / treated))
    weights = [(d == arm) * (1 + used) for arm in (0, 1)]
    np.testing.assert_allclose(means.df[:2], [(w**2).sum() ** 2 / (w**4).sum() - 1 for w in weights])


def test_there_is_no_lift_over_a_mean_that_may_be_zero():
    table = small()
    control = paribus.estimate(table, "d", "y", X, **PLAIN).means.estimate[0]
    assert (
        "lift" not in paribus.estimate(table.assign(y=table.y - control), "d", "y", X, **PLAIN).means.quantity.tolist()
    )


def test_a_group_with_one_arm_has_no_effect_and_is_named():
    table = small().assign(side=lambda t: np.where((t.d == 1) & (t.g0 == 0), "alone", "rest"))
    result = paribus.estimate(table, "d", "y", X, by="side")
    assert result.effects.group.tolist() == ["all", "rest"]
    assert "'alone'" in dict(result.warnings)["dropped-groups"]
