import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import paribus
from pages import page_of
from paribus.cli.main import main
from paribus.estimator.curves.regression import fit_regression
from paribus.estimator.curves.units import CurveUnits
from paribus.inference.curves import estimate_curves
from paribus.inference.quantiles import Distribution, QuantilePair, compare_quantiles
from paribus.questions.quantiles import measuring

SHARES = [0.1, 0.5, 0.9]
QUICK = {"outcome_model": "linear", "folds": 3, "quantiles": SHARES}


def confounded(rows, seed=0):
    """Without the treatment y is N(0, 2), and with it N(1, 5). Of the two arms, the second adds 1 more."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.standard_normal((3, rows))
    d = (rng.random(rows) < expit(0.8 * x)).astype(int)
    table = pd.DataFrame({"x": x, "z": z, "d": d, "y": x + d + (1 + d) * noise, "v": rng.uniform(0.5, 2, rows)})
    return table.assign(offer=d * rng.integers(1, 3, rows), region=np.arange(rows) % 2, shop=np.arange(rows) // 10)


def truth(shares):
    return 1 + (5**0.5 - 2**0.5) * norm.ppf(shares)


@pytest.fixture(scope="module")
def table():
    return confounded(1500)


@pytest.mark.parametrize("rows", [301, 30_001])
@pytest.mark.parametrize("weights", [None, "v"])
def test_a_plain_comparison_gives_each_arms_own_quantiles(rows, weights):
    table = confounded(rows).assign(y=lambda own: np.exp(own.y).round(1 if rows > 1000 else 9))
    shares = np.array([0.013, 0.5, 0.987])
    found = paribus.estimate(table, "d", "y", [], quantiles=shares, weights=weights).quantiles
    for side, own in zip(("control", "treated"), (table[table.d == 0], table[table.d == 1]), strict=True):
        own = own.sort_values("y")
        up_to = own.v.cumsum() / own.v.sum() if weights else np.arange(1, len(own) + 1) / len(own)
        assert found[side].tolist() == pytest.approx(own.y.to_numpy()[np.searchsorted(up_to, shares - 1e-10)])


def test_the_curves_equal_the_dense_scores_of_a_ridge_regression(table, monkeypatch):
    seen = {}

    def watched(blocks, regression, columns_of, columns, study):
        curves = estimate_curves(blocks, regression, columns_of, columns, study)
        pieces = list(CurveUnits.concat(blocks.collect()).pieces())
        seen.update(
            curves=curves[0], pieces=pieces, ramps=fit_regression(blocks, study)[0].ramps, columns_of=columns_of
        )
        return curves

    monkeypatch.setattr(measuring, "estimate_curves", watched)
    paribus.estimate(table, "d", "y", ["x", "z"], **QUICK, weights="v")
    pieces, units = seen["pieces"], CurveUnits.concat([own.units for own in seen["pieces"]])
    z, influences = np.hstack([seen["columns_of"](own, 0) for own in pieces]).T, []
    for side in (0, 1):
        b, weight = (
            np.hstack([seen["ramps"].values(own, side) for own in pieces]).T,
            units.weight * (units.side == side),
        )
        q = np.abs(weight)
        ridge = np.diag([0, *[3 * q @ q / q.sum()] * (b.shape[1] - 1)])

        def fitted(q, b=b, ridge=ridge):
            return b @ np.linalg.solve(b.T * q @ b + ridge, b.T * q @ z)

        mean = (units.share @ fitted(q) + weight @ (z - fitted(q))) / units.share.sum()
        assert seen["curves"].means[side] == pytest.approx(mean, abs=1e-8)
        held_out = sum(fitted(q * (units.fold != fold)) * (units.fold == fold)[:, None] for fold in range(3))
        moved = weight + q * (b @ np.linalg.solve(b.T * q @ b + ridge, b.T @ (units.share - weight)))
        influences.append(
            (units.share[:, None] * (held_out - mean) + moved[:, None] * (z - held_out)) / units.share.sum()
        )
    expected = np.hstack(influences).T @ np.hstack(influences)
    np.testing.assert_allclose(seen["curves"].covariance.reshape(expected.shape), expected, atol=1e-10)


def test_confounding_is_removed_from_each_quantile():
    result = paribus.estimate(confounded(8000), "d", "y", ["x", "z"], quantiles=SHARES)
    found, curves = result.quantiles, result.distributions
    assert (abs(found.estimate - truth(SHARES)) < 3 * found.std_error).all() and (found.std_error < 0.12).all()
    assert found.estimate.tolist() == pytest.approx((found.treated - found.control).tolist())
    assert ((found.lower_joint < found.lower) & (found.upper < found.upper_joint)).all()
    for side, shares in (("control", norm.cdf(curves.value / 2**0.5)), ("treated", norm.cdf(curves.value, 1, 5**0.5))):
        assert abs(curves[side] - shares).max() < 0.025
        assert (
            curves[side].is_monotonic_increasing
            and curves[side].between(curves[f"{side}_lower"], curves[f"{side}_upper"]).all()
        )


def test_smooth_distributions_get_the_delta_methods_interval():
    shares = (np.arange(100_000) + 0.5) / 100_000
    sides = Distribution(norm.ppf(shares), shares), Distribution(0.1 + 2 * norm.ppf(shares), shares)
    covariance = np.array([[1, 0.6], [0.6, 4]]).reshape(2, 1, 2, 1) * 1e-4
    ((found, joint),) = compare_quantiles([QuantilePair(np.array([0.5]), sides, covariance)], 1e9, 0.95, 0, 1)
    error = (1e-4 * (1 + 4 * 4 - 2 * 2 * 0.6)) ** 0.5 / norm.pdf(0)
    assert (found.std_error, found.p_value) == pytest.approx((error, 2 * norm.sf(0.1 / error)), rel=0.01)
    assert (joint.lower_joint, joint.p_adjusted) == pytest.approx((found.lower, found.p_value))


def test_where_most_spend_nothing_the_median_is_zero_and_an_interval_may_end_there(table):
    table = table.assign(y=np.where(table.y > 1.1 + 1.8 * table.d, np.exp(table.z + 3), 0))
    result = paribus.estimate(table, "d", "y", ["x"], quantiles=[0.5, 0.79, 0.95])
    median, edge, tail = result.quantiles.itertuples()
    assert (median.control, median.treated, median.lower_joint, median.upper_joint, median.p_value) == (0, 0, 0, 0, 1)
    assert edge.lower <= 0 <= edge.upper and edge.upper - edge.lower > 1
    assert np.isclose(table.y, tail.control).any()
    assert result.distributions.value[0] == 0 and 0.74 < result.distributions.control[0] < 0.83


def test_whole_numbers_have_whole_quantiles_and_ends(table):
    found = paribus.estimate(
        table.assign(y=table.y.round()), "d", "y", ["x"], quantiles=np.arange(1, 10) / 10
    ).quantiles
    figures = found[["control", "treated", "estimate", "lower", "upper", "lower_joint", "upper_joint"]]
    assert (figures == figures.round()).all(axis=None) and (found.lower < found.upper).any()
    assert ((found.p_value < 0.05) == ((found.lower > 0) | (found.upper < 0))).all()


def test_a_wild_value_upsets_the_mean_alone_and_a_code_upsets_both(table):
    wild, coded = (
        paribus.estimate(table.assign(y=table.y.mask(table.index < rows, value)), "d", "y", ["x"], **QUICK)
        for rows, value in ((1, 1.234e7), (60, -999))
    )
    assert wild.effects.serious[0] and not wild.quantiles.serious.any()
    assert (abs(wild.quantiles.estimate - truth(SHARES)) < 3.5 * wild.quantiles.std_error).all()
    assert coded.quantiles.serious.all()


def test_a_quantile_beyond_the_data_is_doubted_alone(table):
    settings = QUICK | {"quantiles": [0.5, 0.999]}
    result = paribus.estimate(table, "d", "y", ["x"], **settings)
    assert result.quantiles.warnings.tolist() == [[], ["extreme-quantile"]] and not result.effects.serious[0]
    assert "don't trust" in repr(result) and "⚠ 0.999" in page_of(result)["quantiles"]
    accepted = paribus.estimate(table, "d", "y", ["x"], **settings, accept="extreme-quantile:0.999")
    assert not accepted.quantiles.serious.any()


def test_clusters_of_copies_count_once():
    table = confounded(500)
    copies = pd.concat([table] * 6).reset_index(names="unit")
    once, often = (
        paribus.estimate(own, "d", "y", [], quantiles=SHARES, cluster=name).quantiles
        for own, name in ((table, None), (copies, "unit"))
    )
    np.testing.assert_allclose(once[["estimate", "std_error"]], often[["estimate", "std_error"]], rtol=0.02)


def test_each_arm_group_and_outcome_has_its_own_rows():
    table = confounded(6000).assign(y=lambda own: own.y + (own.offer == 2) + 10 * own.region)
    table = table.assign(negative=-table.y.mask(table.index % 7 == 0))
    found = paribus.estimate(table, "offer", ["y", "negative"], ["x"], control=0, by="region", **QUICK).quantiles
    assert len(found) == 2 * 2 * 3 * 3
    for row in found[found.group != "all"].itertuples():
        sign = 1 if row.outcome == "y" else -1
        expected = sign * (truth(0.5 + sign * (row.quantile - 0.5)) + (row.arm == "2"))
        assert abs(row.estimate - expected) < 3.5 * row.std_error < 1.2


def test_the_effect_on_the_treated_keeps_their_own_quantiles(table):
    found = paribus.estimate(table, "d", "y", ["x"], estimand="att", **QUICK).quantiles
    assert found.treated.tolist() == pytest.approx(np.quantile(table.y[table.d == 1], SHARES, method="inverted_cdf"))


@pytest.mark.core
@pytest.mark.parametrize("more", [{"cluster": "shop", "by": "region"}, {"exact": "shop"}])
def test_no_engine_or_order_of_rows_changes_a_digit(engine, table, more):
    table, settings = table.head(600), QUICK | more | {"cell_size": 256}
    one = paribus.estimate(table, "d", "y", ["x"], **settings)
    other = engine.estimate(table.sample(frac=1, random_state=0), "d", "y", ["x"], **settings)
    assert one.quantiles.equals(other.quantiles) and one.distributions.equals(other.distributions)
    assert one.estimate == paribus.estimate(table, "d", "y", ["x"], **settings | {"quantiles": None}).estimate


def test_they_are_a_flag_and_are_stored_shown_and_drawn(table, tmp_path, capsys):
    table.rename(columns={"y": "<b>y"}).to_csv(tmp_path / "in.csv", index=False)
    flags = (
        f"--input {tmp_path}/in.csv --output {tmp_path}/out --treatment offer --control 0 --outcome <b>y --covariates x"
    )
    main(["estimate", "--engine", "local", *flags.split(), "--quantiles", "0.9,0.5"])
    assert "Effects on the quantiles" in capsys.readouterr().out
    result, page = paribus.load(tmp_path / "out"), (tmp_path / "out" / "report.html").read_text()
    assert result.quantiles["quantile"].tolist() == [0.5, 0.9] * 2 and "quantiles 0.5, 0.9" in result.methods
    assert len(json.loads((tmp_path / "out" / "result.json").read_text())["distributions"]) == 40
    assert page.count('aria-label="The effect on each quantile"') == 2 and "<b>y" not in page
    drawn = result.plot("quantiles", arm="2").axes[0].collections[-1].get_offsets()
    assert drawn.tolist() == result.quantiles.query("arm == '2'")[["quantile", "estimate"]].to_numpy().tolist()
    assert len(result.plot("distributions").axes[0].lines) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantiles": [0.5, 90]}, "above 0 and below 1, not 90"),
        ({"quantiles": "median"}, "not 'median'"),
        ({"quantiles": np.linspace(0.1, 0.9, 51)}, "The limit is 50"),
        ({"before": "z"}, "parallel trends are about means"),
        ({"instrument": "region"}, "Take the instrument as the treatment"),
        ({"by": "shop"}, "with quantiles the limit is 100"),
    ],
)
def test_what_has_no_answer_is_refused(table, settings, message):
    with pytest.raises(paribus.InputError, match=message):
        paribus.estimate(table, "d", "y", ["x"], **QUICK | settings)
