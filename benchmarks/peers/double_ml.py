"""DoubleML's interactive regression model, with LightGBM's default learners and five folds."""

import json
import sys

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from lightgbm import LGBMClassifier, LGBMRegressor


def fit(table, estimand="ate", seed=0, threads=None):
    np.random.seed(seed)  # noqa: NPY002  # DoubleML draws its folds from the global generator
    data = DoubleMLData(table, "y", "d")
    model = DoubleMLIRM(
        data,
        LGBMRegressor(verbose=-1, n_jobs=threads),
        LGBMClassifier(verbose=-1, n_jobs=threads),
        n_folds=5,
        score={"ate": "ATE", "att": "ATTE"}[estimand],
    ).fit()
    return float(model.coef[0]), float(model.se[0])


if __name__ == "__main__":
    estimate, error = fit(pd.read_parquet(sys.argv[1]))
    print(json.dumps({"effects": [{"estimate": estimate, "std_error": error}]}))
