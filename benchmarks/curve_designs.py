"""Confounded designs for quantiles and for survival. Each gives a table with both potential outcomes, and settings."""

import numpy as np
import pandas as pd
from scipy.special import expit

QUANTILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def observed(rng, x, e, y0, y1, **more):
    d = (rng.random(len(e)) < e).astype(int)
    columns = {f"x{place}": column for place, column in enumerate(x)}
    return pd.DataFrame(columns | more | {"d": d, "y0": y0, "y1": y1, "y": np.where(d, y1, y0)}), list(columns)


def censored(rng, x, e, y0, y1, c0, c1, **more):
    table, covariates = observed(rng, x, e, y0, y1, **more)
    end = np.where(table.d, c1, c0)
    return table.assign(event=(table.y <= end).astype(int), y=np.minimum(table.y, end)), covariates


def spread(rng, n):
    """One confounder moves the outcome, and another only its spread."""
    x = rng.standard_normal((5, n))
    middle, noise = x[0] + np.sin(2 * x[2]) + 0.5 * x[0] * x[3], np.exp(0.4 * x[1]) * rng.standard_normal(n)
    e = 0.1 + 0.8 * expit(0.7 * x[0] + 0.7 * x[1] - 0.3)
    table, covariates = observed(rng, x, e, middle + noise, middle + 0.5 + 1.4 * noise)
    return table, {"covariates": covariates, "quantiles": QUANTILES}


def latency(rng, n):
    """A long tail, which the treatment shortens. It is given to heavy requests, and the effect is on those."""
    x = np.vstack([rng.lognormal(0, 0.7, (2, n)), rng.random((2, n)), rng.integers(0, 2, (1, n))])
    load, luck = 0.6 * np.log(x[0]) + 0.5 * (x[2] > 0.6) + 0.3 * x[4], rng.standard_t(5, n)
    e = 0.05 + 0.75 * expit(1.5 * load - 1)
    table, covariates = observed(rng, x, e, np.exp(4 + load + 0.5 * luck), np.exp(3.9 + load + 0.35 * luck))
    return table, {"covariates": covariates, "quantiles": [0.25, 0.5, 0.75, 0.9, 0.95], "estimand": "att"}


def shops(rng, n):
    """Shops of ten customers share luck, and are treated whole. The rows have sampling weights."""
    shop = np.arange(n) // 10
    size, luck, draw = (own[shop] for own in (*rng.standard_normal((2, shop[-1] + 1)), rng.random(shop[-1] + 1)))
    x = np.vstack([size, rng.standard_normal((2, n))])
    y = 0.6 * size + np.abs(x[1]) + 0.5 * luck + rng.gumbel(size=n)
    e = 1.0 * (draw < 0.15 + 0.7 * expit(size))
    table, covariates = observed(rng, x, e, y, 1.2 * y + 0.3, shop=shop, v=0.5 + expit(2 * x[1]))
    return table, {
        "covariates": covariates,
        "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9],
        "cluster": "shop",
        "weights": "v",
    }


def revenue(rng, n):
    """Three in four customers spend nothing."""
    x, draw = rng.standard_normal((4, n)), rng.random(n)
    keen, amount = 0.8 * x[0] + 0.4 * x[1] ** 2 - 1.9, np.exp(3 + 0.3 * x[0] + 0.8 * rng.standard_normal(n))
    y0, y1 = amount * (draw < expit(keen)), 1.1 * amount * (draw < expit(keen + 0.35))
    table, covariates = observed(rng, x, 0.1 + 0.8 * expit(0.8 * x[0] + 0.4 * x[2]), y0, y1)
    return table, {"covariates": covariates, "quantiles": [0.5, 0.75, 0.8, 0.9, 0.95]}


def visits(rng, n):
    """Whole numbers, of which few are common."""
    x = rng.standard_normal((4, n))
    rate = np.exp(1 + 0.4 * x[0] - 0.3 * np.abs(x[1])) * rng.gamma(4, 0.25, n)
    table, covariates = observed(
        rng, x, 0.1 + 0.8 * expit(x[0] - 0.3 * x[1]), rng.poisson(rate), rng.poisson(1.3 * rate)
    )
    return table, {"covariates": covariates, "quantiles": QUANTILES}


def churn(rng, n):
    """Those who would leave soon are treated more, and are censored sooner, above all as controls."""
    x = rng.standard_normal((5, n))
    risk, luck = 0.6 * x[0] + 0.4 * np.abs(x[1]) + 0.3 * x[0] * x[2], rng.exponential(size=(2, n))
    time, end = 120 * luck[0] * np.exp(-risk), 200 * luck[1]
    e = 0.1 + 0.8 * expit(0.8 * x[0] + 0.4 * x[1])
    table, covariates = censored(rng, x, e, time, 1.4 * time, end * np.exp(-0.6 * x[0]), 1.5 * end * np.exp(0.4 * x[1]))
    return table, {"covariates": covariates, "event": "event", "horizons": [30, 60, 90]}


def crossing(rng, n):
    """The treatment harms early and helps late. No hazard is proportional. The effect is on the treated."""
    x, luck = rng.random((4, n)), rng.standard_normal((2, n))
    middle = 1.2 - 1.2 * x[0] + 0.6 * (x[1] > 0.5) + 0.3 * np.sin(6 * x[2])
    end = np.exp(2.2 - x[0] + 0.7 * luck[1])
    e = 0.1 + 0.7 * expit(3 * x[0] - 2 * x[1] - 0.7)
    table, covariates = censored(
        rng, x, e, np.exp(middle + 0.6 * luck[0]), np.exp(middle + 0.1 + 1.1 * luck[0]), end, 0.8 * end
    )
    return table, {"covariates": covariates, "event": "event", "horizons": [1, 2, 4], "estimand": "att"}


def months(rng, n):
    """Whole months, so that events and censoring tie. Shops of five share luck, and the rows have sampling weights."""
    x, shop = rng.standard_normal((3, n)), np.arange(n) // 5
    risk = -2.6 + 0.6 * x[0] + 0.3 * x[1] ** 2 + 0.4 * rng.standard_normal(shop[-1] + 1)[shop]
    y0, y1, c0, c1 = (rng.geometric(expit(own)) for own in (risk, risk - 0.4, 0.5 * x[0] - 3, 0.5 * x[1] - 2.8))
    e = 0.1 + 0.8 * expit(0.8 * x[0] - 0.3)
    table, covariates = censored(rng, x, e, y0, y1, c0, c1, shop=shop, v=0.5 + expit(2 * x[0]))
    return table, {
        "covariates": covariates,
        "event": "event",
        "horizons": [3, 6, 12],
        "cluster": "shop",
        "weights": "v",
    }


def _aimed(rng, n):
    """Sixteen columns, and how near each unit lies to any of twelve model customers, as in `lookalikes`."""
    x, nearest = rng.standard_normal((16, n)), np.full(n, np.inf)
    for centre in np.random.default_rng(12).normal(0, 1, (12, 6, 1)):
        nearest = np.minimum(nearest, np.sqrt(((x[:6] - centre) ** 2).sum(axis=0)))
    return x, expit(4 * (1.9 - nearest))


def large_spending(rng, n):
    """The confounder lies in a combination of six columns. It moves the outcome's middle and its spread."""
    x, liking = _aimed(rng, n)
    y = np.exp(0.6 * liking + 0.3 * x[7] + (0.5 + 0.3 * liking) * rng.standard_normal(n))
    table, covariates = observed(rng, x, 0.1 + 0.6 * liking, y, 1.1 * y)
    return table, {"covariates": covariates, "quantiles": QUANTILES}


def large_churn(rng, n):
    """The same confounder drives the treatment, the event and the censoring."""
    x, liking = _aimed(rng, n)
    time, end = rng.exponential(size=(2, n)) * np.exp([4.8 - liking - 0.3 * x[7], 5.5 - 0.7 * liking + 0.3 * x[7]])
    table, covariates = censored(rng, x, 0.1 + 0.6 * liking, time, 1.2 * time, end, 0.8 * end)
    return table, {"covariates": covariates, "event": "event", "horizons": [30, 60, 90]}


SMALL = {own.__name__: own for own in (spread, latency, shops, revenue, visits, churn, crossing, months)}
LARGE = {own.__name__: own for own in (large_spending, large_churn)}
