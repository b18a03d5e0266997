import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dense
import paribus
from datasets import offers

X = ["a", "b"]
PLAIN = {"metric": "euclidean", "outcome_model": "linear", "folds": "fold", "smoother": paribus.Neighbors(3)}


def two_arms(rows=400):
    return offers(rows).query("d < 2").reset_index(drop=True).assign(fold=lambda t: t.shop % 3)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
@pytest.mark.parametrize(("weights", "cluster"), [(None, None), ("v", "shop")])
def test_bounds_follow_the_dense_formulas(estimand, weights, cluster):
    table = two_arms(1500)
    result = paribus.estimate(
        table, "d", "y", X, sensitivity=True, estimand=estimand, weights=weights, cluster=cluster, **PLAIN
    )
    d, y, e, v = (
        table.d.to_numpy(),
        table.y.to_numpy(),
        result.units.propensity,
        table.v / table.v.mean() if weights else 1 + 0 * table.v,
    )
    squares = (
        y - dense.linear_predictions(table[X].to_numpy(), d, y, table.fold.to_numpy())[np.arange(len(d)), d]
    ) ** 2
    member, chance = {"ate": (1, 1), "att": (d, e), "atc": (1 - d, 1 - e)}[estimand]
    size = np.mean(v * member)
    riesz = (2 * member * chance * (1 / e + 1 / (1 - e)) - (chance * (d / e - (1 - d) / (1 - e))) ** 2) / size**2
    sigma2, nu2 = np.mean(v * squares), np.mean(v * riesz)
    bias = np.sqrt(sigma2 * nu2 * 0.1 * 0.2 / 0.8)
    (found,) = result.bounds(outcome_share=0.1, treatment_share=0.2).itertuples()
    assert (found.low, found.high) == pytest.approx((result.estimate - bias, result.estimate + bias), abs=1e-9)

    of_bias = bias * v * (squares / sigma2 + riesz / nu2 - 2) / 2
    of_lower = (result.units.score - v * member * result.estimate) / size - of_bias
    error = np.sqrt((of_lower.groupby(table[cluster] if cluster else table.index).sum() ** 2).sum()) / len(d)
    assert (found.low - found.lower) / error == pytest.approx(stats.t.ppf(0.95, result.effects.df[0]), rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_robustness_values_take_a_bound_and_its_limit_to_zero(sign):
    result = paribus.estimate(two_arms().assign(y=lambda t: sign * t.y), "d", "y", X, sensitivity=True, **PLAIN)
    (row,) = result.sensitivity.itertuples()
    bound, limit = ("low", "lower") if sign > 0 else ("high", "upper")
    assert 0 < row.robustness_value_interval < row.robustness_value < 1
    assert result.bounds(*[row.robustness_value] * 2)[bound][0] == pytest.approx(0, abs=1e-9)
    assert result.bounds(*[row.robustness_value_interval] * 2)[limit][0] == pytest.approx(0, abs=1e-9)


def hidden(rows=20_000):
    """u moves the propensity from 0.3 to 0.7, and the outcome by 1.5. The effect is 1."""
    random = np.random.default_rng(0)
    (x, noise), u = random.normal(size=(2, rows)), random.integers(0, 2, rows)
    d = random.random(rows) < 0.3 + 0.4 * u
    return pd.DataFrame({"d": d, "x": x, "u": u, "y": d + x + 1.5 * u + noise, "idle": random.normal(size=rows)})


def test_the_bound_at_a_hidden_confounders_strength_lands_on_the_truth():
    left_by_u = 1.5**2 * 0.21
    shares = left_by_u / (1 + left_by_u), 1 - 4 * 0.21
    result = paribus.estimate(hidden(), "d", "y", "x", sensitivity=True)
    assert result.estimate == pytest.approx(1.6, abs=0.05)
    assert result.bounds(*shares).low[0] == pytest.approx(1, abs=0.05)


def test_a_benchmark_measures_a_covariates_own_strength():
    result = paribus.estimate(hidden(), "d", "y", ["x", "u", "idle"], benchmarks=["u", "IDLE"])
    strong, idle = result.benchmarks.itertuples()
    assert (strong.outcome_share, strong.treatment_share) == pytest.approx((1.5**2 * 0.21, 1 / 0.84 - 1), abs=0.025)
    assert max(idle.outcome_share, idle.treatment_share) < 0.002
    assert result.bounds(strong.multiple * strong.outcome_share, strong.multiple * strong.treatment_share).low[
        0
    ] == pytest.approx(0, abs=1e-9)
    assert f"{strong.multiple:.2g} times as strong as u to explain" in " ".join(str(result).split())


def test_a_benchmark_that_explains_nearly_all_of_the_outcome_still_has_a_multiple():
    result = paribus.estimate(
        hidden(4000).assign(y=lambda t: t.y + 9 * t.u + t.d), "d", "y", ["x", "u"], benchmarks="u"
    )
    (row,) = result.benchmarks.itertuples()
    assert result.bounds(1, row.multiple * row.treatment_share).low[0] == pytest.approx(0, abs=1e-9)


def test_an_absorbed_category_can_be_a_benchmark():
    table = hidden().assign(site=lambda t: t.u + 2 * (t.index % 25))
    result = paribus.estimate(table, "d", "y", ["x", "site"], categorical="site", benchmarks="site")
    assert result.benchmarks.iloc[0][["outcome_share", "treatment_share"]].tolist() == pytest.approx(
        [0.47, 0.19], abs=0.04
    )


def test_e_values_are_those_of_the_ratio_and_its_nearer_end():
    result = paribus.estimate(
        offers(900).assign(y=lambda t: t.y - 9), "d", ["bought", "y"], X, control=0, sensitivity=True
    )
    ratio = result.means.query("quantity == 'ratio' and arm == '2'").iloc[0]
    rows = result.sensitivity.set_index(["arm", "outcome"])
    want = [r + np.sqrt(r * (r - 1)) for r in (ratio.estimate, ratio.lower)]
    assert rows.loc[("2", "bought"), ["e_value", "e_value_interval"]].tolist() == pytest.approx(want)
    assert np.isnan(rows.e_value["2", "y"])


def test_asking_more_changes_no_effect():
    table = two_arms().assign(before=lambda t: t.a.mask(t.index < 9) + np.sin(t.index))
    plain = paribus.estimate(table, "d", ["y", "bought"], X, by="region").effects
    more = paribus.estimate(
        table, "d", ["y", "bought"], X, by="region", benchmarks="a", placebo="before", modifiers="b"
    )
    pd.testing.assert_frame_equal(more.effects[: len(plain)], plain, rtol=1e-9)
    assert "placebo 'before' is missing in 9 rows" in dict(more.warnings)["filled-values"]


def test_an_effect_on_a_placebo_is_a_serious_warning():
    table = hidden(4000).assign(before=lambda t: t.x + t.u + np.sin(t.index))
    for covariates, codes in ((["x"], ["placebo-effect"]), (["x", "u"], [])):
        result = paribus.estimate(table, "d", "y", covariates, placebo="before")
        assert [warning.code for warning in result.warnings if warning.serious] == codes
        assert ("Don't trust this interval" in str(result)) == bool(codes)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"benchmarks": "v"}, "isn't a covariate"),
        ({"benchmarks": "region", "by": "region"}, "matched exactly"),
        ({"benchmarks": "a", "outcome_model": "none"}, "can't be 'none'"),
        ({"placebo": "a"}, "can't also be a covariate"),
        ({"placebo": "y"}, "listed 2 times"),
        ({"placebo": "empty"}, "missing in every row"),
        ({"sensitivity": "yes"}, "true or false"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(paribus.InputError, match=said):
        paribus.estimate(two_arms().assign(empty=np.nan), "d", "y", X, **settings)


def test_bounds_need_the_setting_and_shares_below_one():
    with pytest.raises(paribus.InputError, match="with sensitivity=True"):
        paribus.estimate(two_arms(), "d", "y", X, **PLAIN).bounds()
    with pytest.raises(paribus.InputError, match="treatment_share must be"):
        paribus.estimate(two_arms(), "d", "y", X, sensitivity=True, **PLAIN).bounds(0.1, 1)
