"""Strata, clusters, many levels, few events and wide tables. benchmarks/intervals.py has the full study."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hard_designs as designs
import paribus
from datasets import simulated, small

X = ["x1", "x2"]


def estimate(draw, **more):
    return paribus.estimate(draw.table, "d", "y", **draw.settings | more)


def repeated(design, runs, **more):
    """The first effect of each run, with the truth."""
    draws = map(design, range(runs))
    return pd.DataFrame([estimate(draw, **more).effects.iloc[0].to_dict() | {"truth": draw.truth} for draw in draws])


def coverage(runs):
    return ((runs.lower <= runs.truth) & (runs.truth <= runs.upper)).mean()


def sites(seed, count=60, size=20, **settings):
    return designs.nested(seed, count, size, **settings)


FEATURES = {
    "exact": {"exact": "site"},
    "by": {"by": "side"},
    "cluster": {"cluster": "site"},
    "category": {"covariates": [*X, "site"]},
    "caliper": {"caliper": 1.5},
    "att": {"estimand": "att"},
    "sample": {"target": "sample"},
    "forest": {"smoother": paribus.Forest(16)},
    "local-linear": {"smoother": "local-linear"},
    "one fold": {"folds": 1},
}


@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" and ".join)
def test_each_arms_weights_add_up_to_the_population_under_any_two_settings(pair):
    draw = sites(0)
    table = draw.table.assign(side=draw.table.index // 20 % 3)
    result = estimate(draw._replace(table=table), **FEATURES[pair[0]] | FEATURES[pair[1]])
    np.testing.assert_allclose(result.units.groupby("d").weight.sum(), result.effects.n[0], rtol=1e-6)
    if {"exact", "category"} & set(pair):  # else the sites confound it
        assert abs(result.estimate - draw.truth) < 3 * result.std_error < 0.35


@pytest.mark.parametrize(
    "settings",
    [
        {"exact": "site", "cluster": "site"},
        {"covariates": [*X, "site"], "cluster": "site"},
        {"covariates": [*X, "site"]},
        {"exact": "site", "count": 200, "size": 6},
        {"exact": "site", "cluster": "site", "outcome_model": "linear"},
    ],
    ids=str,
)
@pytest.mark.statistical
def test_intervals_cover_where_sites_confound(settings):
    runs = repeated(lambda seed: sites(seed, **settings), 60)
    assert coverage(runs) >= 0.88
    assert 0.8 < runs.std_error.mean() / runs.estimate.std() < 1.25


@pytest.mark.parametrize("settings", [{"exact": "site"}, {"covariates": [*X, "site"], "cluster": "site"}], ids=str)
def test_the_level_of_a_site_changes_neither_the_estimate_nor_its_error(settings):
    draw = sites(0, **settings)
    shifted = draw.table.assign(y=draw.table.y + 100 * np.sin(draw.table.index // 20))
    plain, moved = (estimate(draw._replace(table=table), outcome_model="series") for table in (draw.table, shifted))
    assert (moved.estimate, moved.std_error) == pytest.approx((plain.estimate, plain.std_error), rel=1e-6)


@pytest.mark.statistical
def test_no_units_k_depends_on_an_outcome():
    random = np.random.default_rng(0)
    x = random.integers(0, 4, (400_000, 3))
    table = pd.DataFrame(x, columns=list("abc")).assign(d=random.random(len(x)) < 0.02 + 0.03 * x[:, 0])
    one, other = (
        paribus.estimate(
            table.assign(y=random.lognormal(0, 2, len(x))), "d", "y", list("abc"), estimand="att",
            smoother=paribus.Neighbors(4),
        ).units
        for _ in range(2)
    )  # fmt: skip
    np.testing.assert_allclose(one[["times_used", "weight"]], other[["times_used", "weight"]], rtol=1e-9)


@pytest.mark.parametrize(("role", "levels"), [("by", 32), ("exact", 32), ("category", 32), ("category", 200)])
def test_nothing_jumps_with_one_more_level(role, levels):
    settings = {"covariates": [*X, "site"]} if role == "category" else {role: "site"}
    model = "linear" if levels == 200 else "auto"
    draw = sites(1, levels + 1, 50, outcome_model=model, **settings)
    more, fewer = estimate(draw), estimate(draw._replace(table=draw.table[50:]))
    assert more.std_error == pytest.approx(fewer.std_error, rel=0.15)
    assert abs(more.estimate - fewer.estimate) < more.std_error


@pytest.mark.statistical
def test_a_category_of_fifty_thousand_levels_is_adjusted_for():
    draw = sites(0, 50_000, 5, covariates=[*X, "site"])
    result = estimate(draw)
    assert abs(result.estimate - draw.truth) < 3 * result.std_error < 4.5 * draw.oracle
    assert result.to_dict()["columns"]["covariates"][2]["levels"] == pytest.approx(50_000, rel=0.05)


def test_each_group_balances_an_absorbed_category_for_itself():
    draw = sites(0, 50, 60, covariates=[*X, "site"], by="side")
    units = estimate(draw._replace(table=draw.table.assign(side=draw.table.index % 2))).units
    weights = units.pivot_table("weight", ["side", "site"], "d", "sum", fill_value=0)
    np.testing.assert_allclose(weights[0], weights[1])


def test_an_identifier_and_a_category_that_decides_the_treatment_are_refused():
    table = sites(0).table
    with pytest.raises(paribus.InputError, match=r"'user' has about 1,200 levels in 1,200 rows"):
        paribus.estimate(table.assign(user=table.index.map("u{}".format)), "d", "y", [*X, "user"])
    with pytest.raises(paribus.InputError, match="No level of 'site' holds both arms"):
        paribus.estimate(table.assign(d=table.index // 20 % 2), "d", "y", [*X, "site"])


def test_absorbed_levels_and_the_samples_effect_are_the_same_on_every_engine(engine):
    table = sites(0, 40, 10).table.assign(region=lambda t: t.index // 20)
    settings = {"cluster": "region", "target": "sample", "cell_size": 220}
    expected = paribus.estimate(table, "d", "y", [*X, "site"], **settings)
    result = engine.estimate(table.sample(frac=1, random_state=0), "d", "y", [*X, "site"], **settings)
    assert result.to_dict() | {"run": None} == expected.to_dict() | {"run": None}


def test_without_covariates_few_clusters_give_the_t_test_of_their_means():
    table = designs.three_treated_schools(0).table
    table = table[table.school.isin([*table.school[table.d == 1].unique(), *table.school[table.d == 0].unique()[:3]])]
    result = paribus.estimate(table.assign(x=1), "d", "y", "x", cluster="school", folds=1, outcome_model="none")
    means = table.groupby(["d", "school"]).y.mean()
    expected = stats.ttest_ind(means[1], means[0])
    assert result.estimate / result.std_error == pytest.approx(expected.statistic)
    assert result.effects.df[0] == pytest.approx(expected.df)
    assert result.effects.p_value[0] == pytest.approx(expected.pvalue)


@pytest.mark.statistical
def test_two_treated_clusters_never_share_a_fold_and_their_interval_covers():
    runs = repeated(designs.two_treated_schools, 40, outcome_model="linear")
    assert coverage(runs) >= 0.9
    assert runs.df.max() < 3


def test_with_cluster_level_covariates_the_model_is_no_worse_than_the_mean():
    draw = designs.treated_schools(0)
    fit = estimate(draw, covariates=["x2", "x3"]).diagnostics["outcomes"][0]["r_squared"]
    assert min(fit.values()) > -0.06


@pytest.mark.statistical
def test_the_test_of_groups_holds_its_level_with_few_clusters():
    tests = [
        estimate(designs.equal_groups(seed), outcome_model="linear").to_dict()["group_tests"] for seed in range(60)
    ]
    p_values = [test["p_value"] for (test,) in tests]
    assert stats.kstest(p_values, "uniform").pvalue > 0.02


def test_no_events_in_a_small_arm_are_no_evidence():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"d": np.arange(20_000) < 369, "y": np.arange(20_000) >= 19_960, "x": random.random(20_000)})
    result = paribus.estimate(table, "d", "y", "x", estimand="att")
    means = result.means.set_index("quantity")
    assert result.effects.p_value[0] > 0.3
    assert means.upper["treated"] == pytest.approx(stats.binomtest(0, 369).proportion_ci(method="wilson").high, rel=0.1)
    assert "lift" not in means.index or means.upper["lift"] > 0


def test_calibration_balances_what_matching_left_and_belongs_to_auto():
    study = simulated("wide", 2000)
    auto, without = (paribus.estimate(*study, calibrate=choice) for choice in ("auto", False))
    named, asked = (paribus.estimate(*study, outcome_model="linear", calibrate=choice) for choice in ("auto", True))
    assert auto.balance.after.abs().max() < 0.03 < 0.1 < without.balance.after.abs().max()
    np.testing.assert_allclose(named.units.weight, 1 + named.units.times_used)
    np.testing.assert_allclose(asked.units.weight, auto.units.weight)


@pytest.mark.statistical
def test_screened_terms_remove_the_bias_of_a_wide_table():
    runs = repeated(
        lambda seed: designs.Draw(simulated("wide", 2000, seed)[0], {}, 1.0),
        20,
        covariates=[f"x{i}" for i in range(30)],
    )
    assert abs(runs.estimate.mean() - 1) < 0.035  # without them it is 0.066


@pytest.mark.statistical
def test_the_samples_interval_leaves_out_the_spread_of_the_effects_and_covers():
    def varied(seed):
        table = designs.small_and_plain(seed).table
        return designs.Draw(
            table.assign(y=table.y + 4 * table.d * table.x2), {"covariates": X}, 1 + 4 * table.x2.mean()
        )

    sample, population = repeated(varied, 80, target="sample"), repeated(varied, 5)
    assert coverage(sample) >= 0.9
    assert sample.std_error.mean() < min(
        0.6 * population.std_error.mean(), 1.25 * (sample.estimate - sample.truth).std()
    )


def test_without_folds_the_samples_variance_is_the_textbooks():
    table = small()
    result = paribus.estimate(table, "d", "y", ["x0", "x1"], target="sample", outcome_model="linear", folds=1)
    terms, residuals = np.c_[np.ones(240), table.x0, table.x1], np.zeros(240)
    for arm in (table.d == 0, table.d == 1):
        residuals[arm] = table.y[arm] - terms[arm] @ np.linalg.lstsq(terms[arm], table.y[arm], rcond=None)[0]
    assert result.std_error == pytest.approx(np.linalg.norm(result.units.weight * residuals) / 240, rel=1e-3)
