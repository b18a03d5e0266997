"""Simulated panels with a known effect, for the benchmarks of event studies."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import paribus
from harness import sized

X = ["x1", "x2", "x3"]
ROLES = "unit", "time", "start", "y"
SMALL, LARGE = (6, (4, 5)), (12, (4, 6, 8, 10))  # times and starts


def panel(seed, units, times, starts):
    """Trends bend with the covariates, which also decide the start. The effect is 1, and grows by a half."""
    random = np.random.default_rng([4, seed])
    x = random.normal(size=(3, units))
    leanings = [0 * x[0], *((0.6 - 0.3 * place) * x[0] + 0.3 * x[1] - 0.7 for place in range(len(starts)))]
    chances = softmax(np.column_stack(leanings), axis=1)
    start = np.array([0, *starts])[(np.log(chances) + random.gumbel(size=chances.shape)).argmax(axis=1)]
    at = np.arange(1, times + 1)
    trend = np.outer(0.4 * x[0] + 0.2 * x[0] ** 2 + 0.4 * np.sin(x[1]), at) + np.outer(x[2], np.sqrt(at))
    effect = (start[:, None] > 0) * (at >= start[:, None]) * (1 + (at - start[:, None]) / 2)
    y = random.normal(size=(units, 1)) + trend + effect + random.normal(size=(units, times))
    columns = {"unit": np.arange(units), "start": start, **dict(zip(X, x, strict=True))}
    table = pd.DataFrame({name: np.repeat(values, times) for name, values in columns.items()})
    return table.assign(time=np.tile(at, units), y=y.ravel()), chances.mean(axis=0)[1:]


@cache
def overall_truth():
    times, starts = SMALL
    return np.average([1 + (times - start) / 4 for start in starts], weights=panel(0, sized(400_000), *SMALL)[1])


def growing(since):
    return (since >= 0) * (1 + since / 2)


def walks(seed, starts, times, **columns):
    """Random walks, with an effect of 1."""
    random, unit = np.random.default_rng([6, seed]), np.repeat(np.arange(len(starts)), times)
    table = pd.DataFrame({"unit": unit, "time": np.arange(len(unit)) % times + 1, "start": starts[unit]})
    y = random.normal(0, 0.5, (len(starts), times)).cumsum(axis=1).ravel() + table.start.between(1, table.time)
    return table.assign(y=y, **{name: values[unit] for name, values in columns.items()})


# Each design gives a table, its settings, the overall effect, and the effect at an event time.
def balanced(seed, **settings):
    return panel(seed, sized(1_500), *SMALL)[0], {"covariates": X} | settings, overall_truth(), growing


def ragged(seed, **settings):
    """A seventh of the rows are missing at random, and a fifth of the units enter late."""
    table, *rest = balanced(seed, **settings)
    table = table.sample(frac=6 / 7, random_state=seed)
    return table[(table.unit % 5 > 0) | (table.time > table.unit % 3 + 1)], *rest


def anticipated(seed):
    """Half of the effect comes one time early."""
    table, settings, truth, _ = balanced(seed, anticipation=1, comparison="not-yet")
    table["y"] += 0.5 * (table.time == table.start - 1)
    return table, settings, truth, lambda since: growing(since) + 0.5 * (since == -1)


def cross_sections(seed):
    table = panel(seed, sized(9_000, 3_000), *SMALL)[0]
    return table[table.unit % 6 == table.time - 1], {"unit": None, "covariates": X}, overall_truth(), growing


def surveys(seed):
    """People in 60 states, which start together and have shocks of their own. Older people are sampled less."""
    random, state = np.random.default_rng([7, seed]), np.arange(7_200) // 120
    time, start = np.arange(len(state)) % 6 + 1, np.array([0, 0, 4, 5])[state % 4]
    age = random.normal(size=len(state)) + 0.1 * time * (start > 0)
    y = np.abs(age) + age * time / 4 + random.normal(0, 0.3, (60, 7))[state, time] + random.normal(size=len(state))
    table = pd.DataFrame({"state": state, "time": time, "start": start, "age": age, "v": 1 + expit(2 * age)})
    settings = {"unit": None, "covariates": "age", "weights": "v", "cluster": "state"}
    return table.assign(y=y + table.start.between(1, time)), settings, 1, lambda since: since >= 0


def three_late_controls(seed):
    table = walks(seed, np.append(np.repeat([3, 4, 5], 100), [12] * 3), 12)
    return table, {"comparison": "not-yet"}, 1, lambda since: since >= 0


def fifty_states(seed):
    """Cohorts of 1 to 13 units, whose trends follow three covariates."""
    starts = np.repeat([0, 6, 7, 8, 9, 10], [29, 1, 13, 4, 2, 1])
    x = np.random.default_rng([8, seed]).normal(size=(3, 50)) + 0.4 * (starts > 0)
    table = walks(seed, starts, 11, **dict(zip(X, x, strict=True)))
    table["y"] += table.time * (table.x1 - table.x2 / 2) / 5
    return table, {"covariates": X}, 1, lambda since: since >= 0


def counties(seed):
    """Twelve in each of 48 states, which start together and share a covariate and a walk."""
    random, state = np.random.default_rng([9, seed]), np.arange(576) // 12
    starts = np.array([0, 0, 0, 3, 4, 5])[state % 6]
    x1, x2 = random.normal(size=48)[state] + 0.4 * (starts > 0), random.normal(size=len(state))
    table = walks(seed, starts, 6, state=state, x1=x1, x2=x2)
    table["y"] += random.normal(0, 0.3, (48, 7)).cumsum(axis=1)[table.state, table.time]
    table["y"] += table.time * (table.x1 + table.x2) / 5
    return table, {"covariates": X[:2], "cluster": "state"}, 1, lambda since: since >= 0


def regions(seed):
    """Each of 12 is too small for the curved terms."""
    table, *rest = balanced(seed, by="region", window=(-2, 2))
    return table.assign(region=table.unit % 12), *rest


DESIGNS = {
    "ragged": ragged,
    "ragged-not-yet": partial(ragged, comparison="not-yet", base="varying"),
    "cross-sections": cross_sections,
    "anticipation": anticipated,
    "three-late-controls": three_late_controls,
    "surveys": surveys,
    "fifty-states": fifty_states,
    "counties": counties,
    "regions": regions,
}


def run(table, **settings):
    return paribus.event_study(table, settings.pop("unit", "unit"), *ROLES[1:], **settings)
