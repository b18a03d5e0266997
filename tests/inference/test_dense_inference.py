"""Calibration, and the variance with strata and clusters, beside their plain transcriptions."""

import numpy as np
import pandas as pd
import pytest

import dense
import paribus

X = ["a", "b", "c"]
MATCHED = {"smoother": paribus.Neighbors(3), "metric": "euclidean", "folds": 1, "outcome_model": "none"}
RULE = dense.neighbors(np.ones(3))


def draw(d, stratum):
    rng = np.random.default_rng(0)
    x = rng.random((len(d), 3)) + 0.15 * d[:, None]
    y = x.sum(axis=1) + d * (1 + stratum % 3) + rng.normal(0, 2, stratum.max() + 1)[stratum] + rng.normal(size=len(d))
    return pd.DataFrame(x, columns=X).assign(d=d, y=y, stratum=stratum)


def weights(table):
    return 1 + dense.times_used(table[X].to_numpy(), table.d.to_numpy(), RULE, stratum=table.stratum.to_numpy())


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_calibration_moves_the_weights_as_its_formula_says(estimand):
    table = draw((np.arange(44) < 19).astype(int), np.zeros(44, dtype=int))
    x, d = table[X].to_numpy(), table.d.to_numpy()
    share = np.ones(44) if estimand == "ate" else d * 1.0
    matched = share + dense.times_used(x, d, RULE, receives=share > 0)
    result = paribus.estimate(table, "d", "y", X, calibrate=True, estimand=estimand, **MATCHED)
    assert not np.allclose(result.units.weight, matched, atol=0.01)
    np.testing.assert_allclose(result.units.weight, dense.calibrated(x, d, matched, share), rtol=1e-9)


@pytest.mark.parametrize("cluster", [None, "cluster"])
def test_large_strata_are_centred_and_scaled_up_for_leverage(cluster):
    table = draw(np.arange(360) // 3 % 2, np.arange(360) % 3).assign(cluster=np.arange(360) % 23)
    result = paribus.estimate(table, "d", "y", X, exact="stratum", cluster=cluster, **MATCHED)
    clusters = table.cluster.to_numpy() if cluster else np.arange(360)
    arrays = table.d.to_numpy(), table.y.to_numpy(), weights(table), table.stratum.to_numpy()
    assert result.std_error == pytest.approx(dense.error_in_large_strata(*arrays, clusters), rel=1e-9)


def test_small_strata_are_summed_before_squaring():
    table = draw(np.arange(200) // 40 % 2, np.arange(200) % 40)
    result = paribus.estimate(table, "d", "y", X, exact="stratum", **MATCHED)
    arrays = table.d.to_numpy(), table.y.to_numpy(), weights(table), table.stratum.to_numpy()
    assert result.std_error == pytest.approx(dense.error_in_small_strata(*arrays), rel=1e-9)
