"""Quantiles and survival beside published figures.

    python benchmarks/curves_published.py FOLDER

The folder holds savings.csv.gz. The package causaldata has nhefs.
"""

import sys
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

import paribus


def savings(folder):
    """DoubleML's examples have 4,601 (448) for the median, and 21,550 (2,279) for the quantile 0.9."""
    table = pd.read_csv(folder / "savings.csv.gz")
    covariates = [name for name in table if name not in ("e401", "p401", "net_tfa")]
    return paribus.estimate(table, "e401", "net_tfa", covariates, quantiles=np.arange(1, 10) / 10)


def nhefs(adjusted=True):
    """Hernán and Robins have 80.7% with quitting and 80.5% without at 120 months, and raw 76.2% and 82.0%."""
    table = pd.read_stata(str(distribution("causaldata").locate_file("causaldata/nhefs/nhefs.dta")))
    table = table.assign(months=(12 * (table.yrdth - 83) + table.modth).where(table.death == 1, 120))
    codes = ["education", "exercise", "active"] * adjusted
    covariates = ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71", *codes] * adjusted
    return paribus.estimate(table, "qsmk", "months", covariates, categorical=codes, event="death", horizons=[60, 120])


if __name__ == "__main__":
    for result in (savings(Path(sys.argv[1])), nhefs(), nhefs(adjusted=False)):
        print(result, end="\n\n")
