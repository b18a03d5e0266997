"""A product team's week: eight features, twelve metrics and 30 covariates, by country and platform.

Each feature multiplies some metrics' means, so every effect is known. Adoption depends on the covariates alone.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

FEATURES = ["recs", "wallet", "alerts", "search", "bundles", "reviews", "chat", "themes"]
METRICS = [
    "revenue", "orders", "sessions", "minutes", "views", "searches",
    "adds", "shares", "tickets", "refunds", "retained", "upgraded",
]  # fmt: skip
COUNTRIES, PLATFORMS = ["US", "DE", "BR", "IN"], ["ios", "android", "web"]


@dataclass
class Week:
    table: pd.DataFrame
    means: dict  # by feature and metric: each unit's mean without the feature, and with it


def week(rows, seed, features=FEATURES, metrics=METRICS, covariates=28, stores=0):
    """With `stores`, the units of a store share shocks to their adoption and, unrelated to those, to their metrics."""
    random, fixed = np.random.default_rng(seed), np.random.default_rng(1)
    x, country, platform = (
        random.normal(size=(covariates, rows)),
        random.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1]),
        random.choice(3, rows),
    )
    store = random.integers(stores or 1, size=rows)

    def shock(size):
        return size * random.normal(size=stores)[store] if stores else 0

    def score():
        return fixed.normal(0, 1, covariates) / covariates**0.5 @ x

    activity = 0.6 * x[0] + 0.4 * np.abs(x[1]) - 0.3 + 0.15 * country
    uses = {name: random.random(rows) < expit(0.6 * activity + 0.4 * score() - 0.7 + shock(0.3)) for name in features}
    table = {
        "customer": np.arange(rows),
        "country": np.array(COUNTRIES)[country],
        "platform": np.array(PLATFORMS)[platform],
    }
    table |= {"store": store} if stores else {}
    table |= {f"prev_{at}": np.exp(own).round(3) if at % 2 else own for at, own in enumerate(x)}
    table |= {f"uses_{name}": own.astype(np.int8) for name, own in uses.items()}
    means, drawn = {name: {} for name in features}, {}
    for metric in ["orders", *(own for own in metrics if own != "orders")]:
        lifts = {name: 1 + fixed.choice([0, 0, 0.04, 0.1, -0.05]) * (1 + (platform == 0)) for name in features}
        mean = np.exp(0.4 * activity + 0.2 * score() + shock(0.15))
        for name in features:
            mean = mean * np.where(uses[name], lifts[name], 1)
        if metric in ("retained", "upgraded"):
            mean, drawn[metric] = 0.1 * mean, (random.random(rows) < 0.1 * mean).astype(np.int8)
        elif metric == "revenue":
            drawn[metric] = random.gamma(3 * drawn["orders"], 10 * mean).round(2)
        else:
            drawn[metric] = random.poisson(mean)
        for name in features:
            without = mean / np.where(uses[name], lifts[name], 1)
            means[name][metric] = np.array([without, without * lifts[name]], dtype=np.float32)
            if metric == "revenue":
                means[name][metric] *= 30 * means[name]["orders"]
    return Week(pd.DataFrame(table | {metric: drawn[metric] for metric in metrics}), means)
