"""DoubleML's effects on nine quantiles, with LightGBM's default learners and five folds."""

import json
import sys

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLQTE
from lightgbm import LGBMClassifier
from statsmodels.nonparametric.bandwidths import bw_silverman


def density_at_zero(values, weights):
    """DoubleML's own kernel and bandwidth. Its default also fills a grid, whose memory grows with n²."""
    values, weights = np.ravel(values), np.ravel(weights)
    width = bw_silverman(values)
    return np.average(np.exp(-0.5 * (values / width) ** 2), weights=weights) / (width * np.sqrt(2 * np.pi))


if __name__ == "__main__":
    np.random.seed(0)  # noqa: NPY002  # DoubleML draws its folds from the global generator
    data, shares = DoubleMLData(pd.read_parquet(sys.argv[1]), "y", "d"), np.arange(1, 10) / 10
    learners = LGBMClassifier(verbose=-1), LGBMClassifier(verbose=-1)
    model = DoubleMLQTE(data, *learners, quantiles=shares, score="PQ", n_folds=5, kde=density_at_zero).fit()
    rows = [
        {"estimate": float(own), "std_error": float(error)} for own, error in zip(model.coef, model.se, strict=True)
    ]
    print(json.dumps({"quantiles": rows}))
