"""Several arms, sampling weights, trimming and the overlap population, against dense formulas and known truths."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dense
import paribus
from datasets import offers
from hard_designs import region_without_controls

X = ["a", "b"]
PLAIN = {"metric": "euclidean", "outcome_model": "linear"}
NEIGHBORS = paribus.Neighbors(3), dense.neighbors(np.ones(3))
SMOOTHERS = [
    NEIGHBORS,
    (paribus.Kernel(9.0), dense.kernel(9.0)),
    (paribus.LocalLinear(9.0, ridge=0), dense.local_linear(9.0)),
]
FIGURES = ["estimate", "std_error", "df", "lower_joint", "p_adjusted"]


def expected(table, rule, share_of, folds=1, stratum=None, cluster=None):
    """Each treated arm's estimate and standard error."""
    x, d, y, fold = (
        table[X].to_numpy(),
        table.d.to_numpy(),
        table.y.to_numpy(),
        None if folds == 1 else table[folds].to_numpy(),
    )
    found = []
    for arm in range(1, d.max() + 1):
        share = np.asarray(share_of(arm), dtype=float)
        scores = dense.arm_scores(x, d, y, rule, share, fold, stratum)
        found.append(dense.effect(scores[:, arm] - scores[:, 0], share, cluster))
    return np.array(found)


def members(table, estimand, arm):
    return {"att": table.d == arm, "atc": table.d == 0}.get(estimand, table.d >= 0)


def figures(result):
    return result.effects[["estimate", "std_error"]].to_numpy()


@pytest.mark.parametrize("weights", [None, "v"])
@pytest.mark.parametrize(("estimand", "folds"), list(itertools.product(["ate", "att", "atc"], [1, "fold"])))
@pytest.mark.parametrize(("smoother", "rule"), SMOOTHERS, ids=["neighbors", "kernel", "local-linear"])
def test_arms_and_weights_give_the_dense_estimates(smoother, rule, estimand, folds, weights):
    table = offers(60)
    settings = {"estimand": estimand, "folds": folds, "weights": weights, "smoother": smoother, "cell_size": 16}
    result = paribus.estimate(table, "d", "y", X, control=0, **settings, **PLAIN)
    want = expected(table, rule, lambda arm: members(table, estimand, arm) * (table.v if weights else 1), folds)
    np.testing.assert_allclose(figures(result), want, atol=1e-9)
    assert result.effects.n.tolist() == [members(table, estimand, arm).sum() for arm in (1, 2)]


@pytest.mark.parametrize("estimand", ["ate", "att", "overlap"])
@pytest.mark.parametrize("trim", [None, 0.2, "auto"])
def test_trimming_and_overlap_give_the_dense_estimates_from_their_propensities(estimand, trim):
    table = offers(300).assign(d=lambda t: (t.a + np.random.default_rng(1).logistic(size=300) / 2 > 0).astype(int))
    settings = {"estimand": estimand, "trim": trim, "folds": "fold", "weights": "v", "smoother": NEIGHBORS[0]}
    result = paribus.estimate(table, "d", "y", X, **settings, **PLAIN)
    e = result.units.propensity.to_numpy()
    kept = dense.optimal_trim(np.c_[1 - e, e]) if trim == "auto" else np.minimum(e, 1 - e) >= (trim or 0)
    share = members(table, estimand, 1) * table.v * kept * (e * (1 - e) if estimand == "overlap" else 1)
    np.testing.assert_allclose(figures(result), expected(table, NEIGHBORS[1], lambda _: share, "fold"), atol=1e-9)
    if trim:
        left_out = members(table, estimand, 1) & ~kept
        assert 0 < left_out.sum() == result.to_dict()["rows"]["dropped_for"]["trim"]
        assert result.units.trimmed.equals(left_out)
        row = result.diagnostics["trimming"]["covariates"][0]
        assert row["trimmed"] == pytest.approx(np.average(table.a[left_out], weights=table.v[left_out]))
        assert row["kept"] == pytest.approx(np.average(table.a[share > 0], weights=table.v[share > 0]))


def test_several_arms_share_one_overlap_population():
    table = offers(200)
    result = paribus.estimate(
        table, "d", "y", X, control=0, estimand="overlap", folds="fold", smoother=NEIGHBORS[0], **PLAIN
    )
    against_control = result.units[["propensity_1", "propensity_2"]].to_numpy()
    odds = np.c_[np.ones(200), against_control / (1 - against_control)]
    share = 1 / (odds.sum(axis=1, keepdims=True) / odds).sum(axis=1)
    np.testing.assert_allclose(figures(result), expected(table, NEIGHBORS[1], lambda _: share, "fold"), atol=1e-9)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_a_stratum_that_lacks_an_arm_leaves_the_common_population(estimand):
    table = offers(120).assign(site=np.arange(120) // 30).query("not (site == 0 and d == 2)")
    settings = {"estimand": estimand, "exact": "site", "folds": 1, "smoother": NEIGHBORS[0], "cell_size": 16}
    result = paribus.estimate(table, "d", "y", X, control=0, metric="euclidean", outcome_model="none", **settings)
    x, d, site = table[X].to_numpy(), table.d.to_numpy(), table.site.to_numpy()
    for arm, row in enumerate(result.effects.itertuples(), 1):
        inside = np.flatnonzero(members(table, estimand, arm) & ((site > 0) | (estimand == "att")))

        def outcome(j, under):
            donors = (d == under) & (site == site[j])
            return table.y.iloc[j] if d[j] == under else NEIGHBORS[1](x[donors] - x[j]) @ table.y[donors]

        assert (row.estimate, row.n) == pytest.approx(
            (np.mean([outcome(j, arm) - outcome(j, 0) for j in inside]), len(inside))
        )


def test_a_caliper_asks_for_a_near_donor_of_every_arm():
    table = offers(120)
    x, d = table[X].to_numpy(), table.d.to_numpy()
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    near = np.all([distances[:, d == arm].min(axis=1) <= 0.6 for arm in range(3)], axis=0)
    result = paribus.estimate(table, "d", "y", X, control=0, caliper=0.6, folds=1, smoother=NEIGHBORS[0], **PLAIN)
    np.testing.assert_allclose(figures(result), expected(table, NEIGHBORS[1], lambda _: near), atol=1e-9)


def test_clusters_sum_the_weighted_scores_of_every_arm():
    table = offers(200).assign(fold=lambda t: t.shop % 3)
    result = paribus.estimate(table, "d", "y", X, control=0, weights="v", cluster="shop", folds="fold", **PLAIN)
    units = result.units
    want = [
        dense.effect(units[f"score_{arm}"].to_numpy(), units.share.to_numpy(), table.shop.to_numpy()) for arm in (1, 2)
    ]
    np.testing.assert_allclose(figures(result), want, atol=1e-9)


@pytest.mark.parametrize("smoother", ["neighbors", "forest"])
def test_each_arms_imputations_average_to_its_effect(smoother):
    table, settings = offers(300), {"folds": 1, "weights": "v", "smoother": smoother, "cell_size": 64}
    result = paribus.estimate(table, "offer", "y", X, control="none sent", **settings, **PLAIN)
    imputed = result.units[["imputed_none sent", "imputed_Email", "imputed_Post"]].to_numpy()
    np.testing.assert_allclose(imputed[np.arange(300), table.d], table.y)
    np.testing.assert_allclose(
        result.effects.estimate, np.average(imputed[:, 1:] - imputed[:, :1], 0, table.v), atol=1e-9
    )


def test_the_scale_of_the_weights_changes_nothing_and_equal_weights_are_none():
    table = offers(600)

    def run(v, weights="v"):
        return paribus.estimate(table.assign(v=v), "d", "y", X, control=0, weights=weights, trim="auto").effects[
            FIGURES
        ]

    for scale in (1e-30, 7, 1e30):
        np.testing.assert_allclose(run(table.v * scale), run(table.v), rtol=1e-7)
    assert run(3.7).equals(run(1, None))


def test_balance_and_effective_sizes_are_weighted():
    table = offers(400).query("d < 2")
    result = paribus.estimate(table, "d", "y", X, weights="v", estimand="att")
    treated, controls = table[table.d == 1], table[table.d == 0]
    spread = np.sqrt(np.cov(treated.b, aweights=treated.v, ddof=0) * len(treated) / (len(treated) - 1))
    gap = np.average(treated.b, weights=treated.v) - np.average(controls.b, weights=controls.v)
    assert result.balance.before[1] == pytest.approx(gap / spread)
    assert result.diagnostics["arms"]["treated"]["effective_size"] == pytest.approx(
        treated.v.sum() ** 2 / (treated.v**2).sum()
    )


def test_weights_that_depend_on_each_units_own_effect_give_the_weighted_effect():
    random = np.random.default_rng(0)
    x, gain, noise = random.normal(size=(3, 6000))
    d, v = random.logistic(size=6000) < x / 2, np.where(gain > 0, 3, 1)
    table = pd.DataFrame({"d": d, "x": x, "v": v, "y": x + d * gain + noise})
    result = paribus.estimate(table, "d", "y", "x", weights="v")
    assert abs(result.estimate - 1 / np.sqrt(2 * np.pi)) < 3 * result.std_error < 0.15


def informative(rows=9000):
    """One unit in ten gains 3 and weighs 9, so the weighted effect is 1.5."""
    random = np.random.default_rng(0)
    (x, noise), d, gains = random.normal(size=(2, rows)), random.integers(0, 2, rows), random.random(rows) < 0.1
    return pd.DataFrame({"d": d, "x": x, "y": x + 3 * d * gains + noise, "v": 1 + 8 * gains, "site": np.arange(rows)})


@pytest.mark.parametrize("settings", [{"exact": "site"}, {"covariates": ["x", "site"], "categorical": "site"}], ids=str)
def test_small_levels_keep_the_donors_own_weights(settings):
    table = informative().assign(site=lambda t: t.site // 15, y=lambda t: t.y + 5 * np.sin(t.site))
    result = paribus.estimate(table, "d", "y", **({"covariates": "x", "weights": "v"} | settings))
    assert abs(result.estimate - 1.5) < 2.5 * result.std_error < 0.2
    assert not [warning for warning in result.warnings if warning.serious]


@pytest.mark.parametrize("settings", [{"outcome_model": "linear"}, {"exact": "site"}], ids=str)
def test_weights_that_go_with_the_outcome_get_a_warning_where_they_cannot_be_heeded(settings):
    table = informative().assign(site=lambda t: t.site // 3)
    for v, is_warned in (
        (table.v, True),
        (np.exp(table.x / 2) * np.random.default_rng(1).gamma(2, size=len(table)), False),
    ):
        result = paribus.estimate(table.assign(v=v), "d", "y", "x", weights="v", **settings)
        assert ("informative-weights" in dict(result.warnings)) == is_warned


def test_arms_are_in_their_natural_order_and_merged_spellings_get_a_note():
    table = offers().assign(d=lambda t: np.array(["none", "10mg", "5mg"])[t.d])
    table.loc[table.index[table.d == "5mg"][0], "d"] = "5MG"
    result = paribus.estimate(table, "d", "y", X, control="none", **PLAIN)
    assert result.effects.arm.tolist() == ["5mg", "10mg"]
    assert "'5MG', '5mg' are taken for one level" in dict(result.warnings)["spellings"]


def test_an_arm_called_none_is_offered_as_the_control():
    table = offers().assign(d=lambda t: np.array(["none", "10mg", "5mg"])[t.d])
    with pytest.raises(paribus.InputError, match=r"and 'none'\. If that is the control, say so with --control"):
        paribus.estimate(table, "d", "y", X, **PLAIN)


def test_rows_whose_weight_is_missing_or_zero_are_dropped_and_counted():
    table = offers(200).query("d < 2").reset_index(drop=True)
    table.loc[:4, "v"], table.loc[5:11, "v"] = np.nan, 0
    result = paribus.estimate(table, "d", "y", X, weights="v")
    assert result.to_dict()["rows"]["dropped_for"] == {"missing_weight": 5, "zero_weight": 7}
    without = paribus.estimate(table[12:], "d", "y", X, weights="v")
    assert result.effects.drop(columns="warnings").equals(without.effects.drop(columns="warnings"))
    assert "5 without a weight" in dict(result.warnings)["dropped-rows"]


def test_poor_overlap_says_what_trimming_would_keep_and_trimming_cures_it():
    table, settings, truth = region_without_controls(0)[:3]
    advice = dict(paribus.estimate(table, "d", "y", **settings).warnings)["poor-overlap"]
    trimmed, tilted = (
        paribus.estimate(table, "d", "y", **settings, **way) for way in ({"trim": "auto"}, {"estimand": "overlap"})
    )
    assert f"keep about {trimmed.effects.n[0] / len(table):.0%}" in advice
    assert np.mean(trimmed.units.trimmed == (table.x1 > 1)) > 0.97
    for result in (trimmed, tilted):
        assert abs(result.estimate - truth) < 3 * result.std_error
        assert not [warning for warning in result.warnings if warning.serious]


def test_the_propensity_model_finds_a_rare_arm_a_bend_and_levels_beyond_its_indicators():
    random = np.random.default_rng(0)
    x, store = random.normal(size=60_000), random.integers(0, 100, 60_000)
    e = 1 / (1 + np.exp(4 - np.abs(x) - store % 2))
    table = pd.DataFrame({"d": random.random(len(e)) < e, "x": x, "store": store.astype(str), "y": x})
    fitted = paribus.estimate(
        table, "d", "y", ["x", "store"], categorical="store", trim=1e-6, outcome_model="none"
    ).units.propensity
    assert np.abs(np.log(fitted / e)).mean() < 0.2
    assert fitted.mean() == pytest.approx(e.mean(), rel=0.05)


def test_only_the_arms_that_are_asked_for_are_compared():
    table = offers(300)
    one = paribus.estimate(table, "offer", "y", X, control="NONE SENT", treated="post")
    alone = paribus.estimate(table[table.d != 1], "offer", "y", X, treated="Post")
    assert one.effects.drop(columns="warnings").equals(alone.effects.drop(columns="warnings"))
    assert one.to_dict()["rows"]["dropped_for"] == {"other_arm": (table.d == 1).sum()}
    for treated in (["Post", "Email"], "Post, Email", None):
        result = paribus.estimate(table, "offer", "y", X, control="none sent", treated=treated, **PLAIN)
        assert result.effects.arm.tolist() == ["Email", "Post"]


def test_twenty_five_arms_work_and_numbers_keep_their_order():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"d": np.arange(2500) % 25, "x": random.normal(size=2500)})
    table["y"] = table.x + table.d + random.normal(size=2500) / 10
    effects = paribus.estimate(table, "d", "y", "x", control=0, outcome_model="linear").effects
    assert effects.arm.tolist() == [str(arm) for arm in range(1, 25)]
    np.testing.assert_allclose(effects.estimate, np.arange(1, 25), atol=0.1)


def test_a_warning_names_the_arm_that_it_is_about():
    table = offers(1500).assign(a=lambda t: t.a + 9 * (t.d == 2), b=lambda t: t.b.mask(t.index == 0))
    result = paribus.estimate(table, "offer", "y", X, control="none sent", estimand="att")
    about = {(warning.code, warning.arm) for warning in result.warnings}
    assert {("poor-overlap", "Post"), ("filled-values", None)} <= about
    assert not [warning for warning in result.warnings if warning.serious and warning.arm != "Post"]
    assert "Don't trust the overall effect of 'Post'" in " ".join(str(result).split())
    assert result.balance.arm.tolist() == ["Email"] * 3 + ["Post"] * 3
