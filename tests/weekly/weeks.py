"""Small weeks of the benchmark's design."""

from functools import cache

import pandas as pd

from weekly_design import week

QUICK = {"outcome_model": "linear"}
USES = ["uses_recs", "uses_wallet"]
BY = ["country", "platform"]
RATIO = {"order_value": ("revenue", "orders")}
FIGURES = ["estimate", "std_error", "lower", "upper", "p_value", "n", "df"]


@cache
def _week(rows, seed, stores):
    return week(rows, seed, ["recs", "wallet"], ["revenue", "orders", "retained"], covariates=3, stores=stores).table


def small_week(rows=1500, seed=0, stores=0):
    return _week(rows, seed, stores).copy()


def assert_same(one, other, columns=None):
    one, other = (own[columns or list(other)].reset_index(drop=True) for own in (one, other))
    pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=1e-12)
