"""Each engine gives the in-process result for the hard tables, whose right results other tests establish."""

import numpy as np
import pytest

import paribus
from datasets import simulated, small

X = ["x0", "x1"]
CASES = {
    "binary covariates": (lambda t: t.assign(x0=t.g0 % 2, x1=t.g1 % 2), {}),
    "a shifted outcome": (lambda t: t.assign(y=t.y + 1e5), {}),
    "other units": (lambda t: t.assign(x0=t.x0 * 1e-7), {"metric": "standardized"}),
    "a constant covariate": (lambda t: t.assign(x1=1), {}),
    "collinear covariates": (lambda t: t.assign(x1=2 * t.x0), {"metric": "mahalanobis"}),
    "a named treated value": (lambda t: t.assign(d=t.d + 1), {"treated": 2}),
    "a rare arm": (lambda t: t.assign(d=t.index < 5), {}),
    "arms apart": (lambda t: t.assign(x0=t.x0 + 2 * t.d), {}),
    "tiny strata and a large one": (lambda t: t.assign(s=np.minimum(t.index // 3, 30)), {"exact": "s"}),
    "markup in levels": (lambda t: t.assign(s=np.where(t.g0 % 2, "<b>'", "`; --")), {"by": "s"}),
}


@pytest.mark.parametrize(("change", "settings"), CASES.values(), ids=CASES)
def test_a_hard_table_gives_one_result_in_any_order(engine, change, settings):
    table = change(small())
    expected = paribus.estimate(table, "d", "y", X, outcome_model="linear", **settings)
    result = engine.estimate(table.iloc[::-1], "d", "y", X, outcome_model="linear", **settings)
    assert result.to_dict() | {"run": None} == expected.to_dict() | {"run": None}


def test_an_unclear_treatment_is_refused(engine):
    with pytest.raises(paribus.InputError, match="has the values '1', '2'"):
        engine.estimate(small().assign(d=lambda t: t.d + 1), "d", "y", X)


def test_a_quadratic_bandwidth_is_refused(engine):
    with pytest.raises(paribus.InputError, match="pairs in all"):
        engine.estimate(*simulated("smooth", 70_000), smoother=paribus.Kernel(5.0), outcome_model="linear")
