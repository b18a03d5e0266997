"""Panels for the tests."""

import numpy as np
import pandas as pd

ROLES = "store", "week", "launch", "sales"


def stores(units=240, seed=0, starts=(3, 4, 6, 0, 0), drift=0.0):
    """The effect is 1 at the start, and grows by a half each week. Large stores launch early, and may drift."""
    random = np.random.default_rng(seed)
    launch = np.resize(starts, units)
    size = random.normal(size=units) + 0.7 * (launch == 3)
    table = pd.DataFrame(
        {"store": np.arange(units), "launch": launch, "size": size, "level": random.normal(size=units)}
    )
    table = table.merge(pd.DataFrame({"week": np.arange(1, 7)}), how="cross")
    effect = table.launch.between(1, table.week) * (1 + (table.week - table.launch) / 2)
    trend = table.week * (1 + drift * (table["size"] + table["size"] ** 2 / 2))
    return table.assign(sales=5 * table.level + trend + effect + random.normal(size=len(table)), chain=table.store // 5)


def serious(study):
    return [(warning.code, warning.group) for warning in study.warnings if warning.serious]
