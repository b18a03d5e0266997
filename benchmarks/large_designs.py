"""Large tables that hold every confounder, with good overlap. Each function makes one draw from a size and a seed.

At this size the standard error is tiny, so whatever the weights and the models miss decides the answer.
EASY ones must cover with no serious warning. In HARD ones the confounding lies in combinations of columns.
OTHERS are hard too. They were written after the learners, but the allowance for bias was chosen with them in view.
UNSEEN ones were written last, and nothing is to be tuned to them.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from hard_designs import Draw
from paribus.data.designs import DESIGNS


def draw(rng, X, e, m, effect, kind="normal"):
    """The effect is constant. `m` is the mean outcome without the treatment."""
    d = (rng.random(len(e)) < e).astype(int)
    mean = m + effect * d
    if kind == "yes/no":
        y, variance = (rng.random(len(e)) < mean).astype(int), m * (1 - m)
    elif kind == "amount":
        y, variance = mean * rng.gamma(2, 0.5, len(e)), m**2 / 2
    else:
        y, variance = mean + rng.standard_normal(len(e)), 1
    oracle = np.sqrt(np.mean(variance / (e * (1 - e))) / len(e))
    return Draw(pd.DataFrame(dict(d=d, y=y, **X)), {"covariates": list(X)}, effect, oracle)


def columns(prefix, matrix):
    return {f"{prefix}{i}": column for i, column in enumerate(matrix)}


def category(prefix, codes, levels):
    return pd.Categorical.from_codes(codes, [f"{prefix}{i}" for i in range(levels)])


def decline(n, seed):
    """An offer goes to customers whose last month fell below their usual spending. It lowers churn."""
    rng = np.random.default_rng(seed)
    months = np.exp(rng.normal(3, 1.2, n) + 0.25 * rng.standard_normal((12, n)).cumsum(axis=0)).round(1) + 0.1
    other = rng.standard_normal((6, n))
    risk = (months[-1] < 0.75 * months[-4:-1].mean(axis=0)) + 0.5 * (months[-1] < 1.01 * months.min(axis=0))
    e = 0.05 + 0.4 * risk + 0.1 * expit(other[0])
    m = 0.02 + 0.8 * expit(-1.5 + 1.2 * risk - 0.3 * (np.log(months[-1]) - 3))
    return draw(rng, columns("month", months) | columns("x", other), e, m, -0.02, "yes/no")


def rules(n, seed):
    """A campaign was aimed by forty business rules, each on three of twenty columns."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(2)
    x, score = rng.random((20, n)), np.zeros(n)
    for _ in range(40):
        which, cut, side = fixed.choice(20, 3, replace=False), fixed.uniform(0.25, 0.75, 3), fixed.choice([-1, 1], 3)
        score += fixed.normal(0, 0.55) * np.all(side[:, None] * (x[which] - cut[:, None]) > 0, axis=0)
    e, m = 0.04 + 0.9 * expit(score - 0.8), 0.8 * expit(0.9 * score + x[0] - 1.5)
    return draw(rng, columns("x", x), e, m, 0.02, "yes/no")


def scored(n, seed):
    """A campaign was aimed by another team's model of the outcome, whose score wasn't kept."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(4)
    x, weights = rng.standard_normal((24, n)), fixed.normal(0, 1, (16, 24)) * (fixed.random((16, 24)) < 0.15)
    score = fixed.normal(0, 0.45, 16) @ np.maximum(weights @ x + fixed.normal(0, 0.7, (16, 1)), 0)
    score = (score - score.mean()) / score.std()
    return draw(rng, columns("x", x), 0.05 + 0.9 * expit(1.2 * score - 0.7), 0.7 * score + 0.3 * x[0], 0.1)


def towns(n, seed):
    """Uptake and outcome both differ between 150 towns. The table has only latitude and longitude for them."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(3)
    x, (lat, lon), place = rng.standard_normal((14, n)), rng.random((2, n)), np.zeros(n)
    for a, b, width, height in zip(
        fixed.random(150), fixed.random(150), fixed.uniform(0.015, 0.05, 150), fixed.normal(0, 0.8, 150), strict=True
    ):
        place += height * np.exp(-((lat - a) ** 2 + (lon - b) ** 2) / (2 * width**2))
    e, m = 0.05 + 0.9 * expit(place + 0.4 * x[0] - 0.5), 0.6 * place + 0.5 * x[0] + 0.3 * np.abs(x[1])
    return draw(rng, {"lat": lat, "lon": lon} | columns("x", x), e, m, 0.1)


def stores_by_segment(n, seed):
    """Each of 300 stores has its own way with each of eight kinds of customer."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(5)
    store, segment, x = rng.integers(0, 300, n), rng.integers(0, 8, n), rng.standard_normal((6, n))
    cell = (fixed.normal(0, 0.6, 300)[:, None] + fixed.normal(0, 0.4, (300, 8)))[store, segment]
    X = {"store": category("s", store, 300), "segment": category("k", segment, 8)} | columns("x", x)
    return draw(rng, X, 0.05 + 0.9 * expit(cell + 0.5 * x[0] - 0.5), 0.5 * cell + 0.5 * x[0] + 0.3 * x[1], 0.1)


def engagement(n, seed):
    """Thirty-six skewed counts of activity, of which a few drive both adoption and revenue."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(1)
    loadings = fixed.normal(0, 0.45, (36, 4))
    loadings[:, 0] = np.abs(loadings[:, 0]) + 0.4
    rates = loadings @ rng.standard_normal((4, n)) + fixed.normal(0.3, 0.8, (36, 1))
    c = rng.poisson(np.exp(rates + 0.4 * rng.standard_normal((36, n))))
    sizes, log = 1 / np.arange(1, 26), np.log1p(c)
    country, platform, tenure = (
        rng.choice(25, n, p=sizes / sizes.sum()),
        rng.integers(0, 3, n),
        rng.exponential(400, n).round(),
    )
    keen = 0.35 * log[0] + 0.3 * log[1] + 0.25 * log[2] * (platform == 1) + 0.5 * (c[3] > 2) * (c[4] > 1)
    keen += 0.6 * c[5] / (1 + c[5] + c[6]) - 0.4 * (tenure < 30) + fixed.normal(0, 0.4, 25)[country]
    X = columns("c", c) | {
        "country": category("k", country, 25),
        "platform": category("p", platform, 3),
        "tenure": tenure,
    }
    return draw(rng, X, 0.02 + 0.9 * expit(1.3 * keen - 2.86), np.exp(0.8 * keen + 0.15 * log[7]), 0.2, "amount")


def calendar(n, seed):
    """Orders are upgraded more in some hours of the week, and around pay days, which differ between four regions."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(11)
    day, hour, region = rng.integers(0, 182, n), rng.integers(0, 24, n), rng.integers(0, 4, n)
    x, since_pay = rng.standard_normal((10, n)), (day - 7 * region) % 30
    rush = fixed.normal(0, 0.5, (7, 24))[day % 7, hour] + 0.9 * np.exp(-since_pay / 3)
    X = {"day": day, "weekday": day % 7, "hour": hour, "region": category("r", region, 4)} | columns("x", x)
    return draw(rng, X, 0.05 + 0.9 * expit(rush + 0.3 * x[0] - 0.8), 0.6 * rush + 0.4 * x[0], 0.1)


def lookalikes(n, seed):
    """An advertisement went to those who lie near any of twelve model customers, in six of sixteen columns."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(12)
    x, nearest = rng.standard_normal((16, n)), np.full(n, np.inf)
    for centre in fixed.normal(0, 1, (12, 6, 1)):
        nearest = np.minimum(nearest, np.sqrt(((x[:6] - centre) ** 2).sum(axis=0)))
    liking = expit(4 * (1.9 - nearest))
    return draw(rng, columns("x", x), 0.1 + 0.6 * liking, 0.1 + 0.3 * liking + 0.1 * expit(x[7]), 0.02, "yes/no")


def checklist(n, seed):
    """A clinic treats those who meet at least three of eight criteria, some of which go by sex."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(13)
    x, sex = rng.standard_normal((14, n)) + 0.5 * rng.standard_normal(n), rng.integers(0, 2, n)
    met = (x[:8] > fixed.uniform(0.3, 1.1, (8, 2))[:, sex]).sum(axis=0)
    e, m = 0.12 + 0.55 * (met >= 3), 0.8 * (met >= 3) + 0.1 * met + 0.3 * x[9]
    return draw(rng, columns("x", x) | {"sex": sex}, e, m, 0.1)


def discounts(n, seed):
    """A coupon is offered where an item's price lies above the usual one of its 400 brands, by a brand's own margin."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(14)
    sizes, x = 1 / np.arange(5, 405), rng.standard_normal((8, n))
    brand, above = rng.choice(400, n, p=sizes / sizes.sum()), rng.normal(0, 0.3, n)
    dear = expit(10 * (above - fixed.uniform(0, 0.3, 400)[brand]))
    price = np.exp(fixed.normal(3, 0.8, 400)[brand] + above).round(2)
    X = {"brand": category("b", brand, 400), "price": price} | columns("x", x)
    return draw(rng, X, 0.15 + 0.5 * dear, np.exp(0.3 * x[0] - 0.6 * dear), 0.1, "amount")


def volatility(n, seed):
    """An adviser calls those whose balance swung the most over ten weeks, whatever its level."""
    rng = np.random.default_rng(seed)
    weeks = rng.normal(0, 2, n) + np.exp(rng.normal(-0.5, 0.5, n)) * rng.standard_normal((10, n))
    swing, x = np.log(weeks.std(axis=0)) + 0.6, rng.standard_normal((5, n))
    X = columns("week", weeks) | columns("x", x)
    return draw(rng, X, 0.05 + 0.9 * expit(1.8 * swing - 0.6), swing + 0.1 * weeks[-1] + 0.3 * x[0], 0.1)


def plans(n, seed):
    """A cheaper plan is offered where one of three would have cost a customer clearly less than their own."""
    rng = np.random.default_rng(seed)
    use, plan, x = rng.lognormal(0, 0.7, (3, n)), rng.integers(0, 3, n), rng.standard_normal((8, n))
    bills = np.array([[1, 3, 2], [3, 1, 2], [2, 2, 1]]) @ use + np.array([[2], [2], [3]])
    overpays = expit(15 * (bills[plan, np.arange(n)] / bills.min(axis=0) - 1.15))
    X = columns("use", use) | {"plan": category("p", plan, 3)} | columns("x", x)
    return draw(rng, X, 0.15 + 0.5 * overpays, 0.1 + 0.25 * overpays + 0.1 * expit(x[0]), -0.02, "yes/no")


def tastes(n, seed):
    """A recommender favours the pairs of 120 genres and 80 audiences that suit each other."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(16)
    genre, audience, x = rng.integers(0, 120, n), rng.integers(0, 80, n), rng.standard_normal((6, n))
    suits = (fixed.normal(0, 0.6, (120, 3)) @ fixed.normal(0, 0.6, (3, 80)))[genre, audience]
    X = {"genre": category("g", genre, 120), "audience": category("a", audience, 80)} | columns("x", x)
    return draw(rng, X, 0.05 + 0.9 * expit(suits + 0.3 * x[0] - 0.5), 0.5 * suits + 0.4 * x[0], 0.1)


def thresholds_by_age(n, seed):
    """A drug is given above a blood pressure that rises with age, unless two other readings are both low."""
    rng = np.random.default_rng(seed)
    age, x = rng.integers(30, 90, n), rng.standard_normal((12, n))
    pressure = (115 + 0.4 * age + 14 * x[0]).round()
    due = (pressure > 110 + 0.6 * age) * ~((x[1] < 0) & (x[2] < -0.3))
    X = {"age": age, "pressure": pressure} | columns("x", x[1:])
    return draw(rng, X, 0.1 + 0.6 * due, 0.7 * due + 0.01 * age + 0.2 * x[1], -0.1)


def _simulated(name, n, seed):
    table = DESIGNS[name].table(n, seed).to_pandas()
    return Draw(table, {"covariates": list(table)[2:]}, DESIGNS[name].effect)


def customers(n, seed):
    return _simulated("customers", n, seed)


def wide(n, seed):
    return _simulated("wide", n, seed)


EASY = [engagement, customers, wide]
HARD = [decline, rules, scored, towns, stores_by_segment]
OTHERS = [calendar, lookalikes, checklist, discounts, volatility]
UNSEEN = [plans, tastes, thresholds_by_age]
