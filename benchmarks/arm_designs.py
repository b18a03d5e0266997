"""Several confounded arms, with each unit's true effects. Each design takes a size and a seed, and returns one draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass
class Draw:
    data: pd.DataFrame  # with the arm d, from 0, and the outcome y
    settings: dict
    gains: np.ndarray  # each unit's effects less the costs, by unit and arm


def draw(x, arm, outcome, effects, costs, structure=(), **settings):
    columns = {f"x{at}": column for at, column in enumerate(x)}
    data = pd.DataFrame(dict(d=arm, y=outcome, **columns, **dict(structure)))
    roles = {"covariates": list(columns), "modifiers": ["x0", "x1"], "control": 0, "cost": dict(enumerate(costs))}
    return Draw(data, roles | settings, effects - costs)


def arms_by(rng, *leanings):
    leanings = np.column_stack([np.zeros(len(leanings[0])), *leanings])
    return (leanings + rng.gumbel(size=leanings.shape)).argmax(axis=1)


def given(effects, arm):
    return effects[np.arange(len(arm)), arm]


def crossing(n, seed):
    """Each of two offers suits another kind of unit, and tends to go to it."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((3, n))
    arm = arms_by(rng, 0.4 * x[0] + 0.3 * x[2], 0.4 * x[1] - 0.3 * x[2])
    effects = np.column_stack([0 * x[0], 0.5 + x[0], 0.8 - 0.5 * x[0] + np.tanh(x[1])])
    outcome = x[0] + np.abs(x[2]) + 0.5 * x[1] * x[2] + given(effects, arm) + rng.standard_normal(n)
    return draw(x, arm, outcome, effects, [0, 0.2, 0.6])


def tied(n, seed):
    """Two offers gain the same for everyone once they are paid for, so there is nothing to learn."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (3, n))
    arm = arms_by(rng, x[0] - 0.5 * x[2], 0.8 * x[2] + (x[1] > 0) - 0.5)
    effects = np.tile([0, 0.15, 0.25], (n, 1))
    chance = 0.1 + 0.55 * expit(2 * x[0] + 2 * x[2] * (x[1] > 0)) + given(effects, arm)
    return draw(x, arm, (rng.random(n) < chance).astype(int), effects, [0, 0.05, 0.15])


def in_schools(n, seed):
    """Three programmes with steps in their effects. Schools of ten share luck, and lean to a programme."""
    rng = np.random.default_rng(seed)
    school = np.arange(n) // 10
    luck, *tastes = rng.standard_normal((4, school[-1] + 1))[:, school]
    x = rng.standard_normal((3, n))
    arm = arms_by(rng, *(0.4 * taste + 0.3 * own for taste, own in zip(tastes, x, strict=True)))
    effects = np.column_stack([0 * x[0], 2.0 * (x[0] > 0), 2.0 * (x[1] < 0), 0.8 + 0 * x[0]])
    outcome = x.sum(axis=0) + 0.5 * luck + given(effects, arm) + rng.standard_normal(n)
    return draw(x, arm, outcome, effects, [0, 0.5, 0.5, 0.3], {"school": school}, cluster="school")


def scored(n, seed):
    """For a large table: the arms follow another team's model of the outcome, whose score wasn't kept."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(4)
    x, weights = rng.standard_normal((16, n)), fixed.normal(0, 1, (12, 16)) * (fixed.random((12, 16)) < 0.2)
    score = fixed.normal(0, 0.45, 12) @ np.maximum(weights @ x + fixed.normal(0, 0.7, (12, 1)), 0)
    score = (score - score.mean()) / score.std()
    arm = arms_by(rng, np.tanh(score), -0.7 * np.tanh(score) + 0.3 * x[1])
    effects = np.column_stack([0 * x[0], 0.1 + 0.3 * x[0], 0.3 * (x[1] > 0)])
    return draw(
        x, arm, 0.7 * score + 0.3 * x[0] + given(effects, arm) + rng.standard_normal(n), effects, [0, 0.05, 0.1]
    )


SMALL = {own.__name__: own for own in (crossing, tied, in_schools)}
