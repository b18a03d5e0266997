"""The stack: a sum of learners of different kinds, each of which has to earn its place on held-out units.

No one kind is enough. Rules find thresholds, tables find places and levels, the network finds ratios and scores, and
trees take what is left. A stack grows in stages, each on more units than the last, from where it stands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paribus.learners.boosted import BoostedTrees
from paribus.learners.inputs import Inputs
from paribus.learners.learner import Learner, Quadratic, Training
from paribus.learners.network import Network
from paribus.learners.rules import Rules
from paribus.learners.tables import Tables
from paribus.numerics.arrays import Array

TIERS: tuple[tuple[type[Learner], ...], ...] = ((Rules, Tables, Network), (BoostedTrees,))
_ENTRY = 1.5  # standard errors of held-out gain, for a new learner
_SETBACK = 0.05  # a refit that loses more than this has failed. One that is guided may lose a little, by design.
_FEWEST_CLUSTERS = 8  # among the held-out units, for a standard error that heeds them


@dataclass(frozen=True)
class Gain:
    """Twice the mean held-out loss that a step removes, over the noise's. It is about the squared error removed."""

    mean: float
    std_error: float

    @classmethod
    def of(cls, steps: Array, held: Training) -> "Gain":
        """By the trapezoid rule, which is exact for squared error."""
        after = Quadratic.of(held.loss.moved(steps))
        gains = steps * (held.loss.residuals + after.residuals) / max(after.dispersion, 1e-300)
        sums = np.bincount(np.unique(held.lot, return_inverse=True)[1], gains - gains.mean())
        sums = sums if len(sums) >= _FEWEST_CLUSTERS else gains - gains.mean()
        return cls(float(gains.mean()), math.sqrt(sums @ sums) / len(gains))


@dataclass(frozen=True)
class Stack:
    learners: tuple[Learner, ...] = ()
    settled: int = 0  # the first so many were fitted to other units, and stay as they are
    gain: float = 0.0  # of the last stage, less its standard error

    def predict(self, inputs: Inputs) -> Array:
        return sum((learner.predict(inputs) for learner in self.learners), np.zeros(len(inputs)))

    def for_other_units(self) -> "Stack":
        """A network trains on. The others would forget their units if they were refitted, so new ones add to them."""
        networks = [learner for learner in self.learners if isinstance(learner, Network)]
        others = [learner for learner in self.learners if not isinstance(learner, Network)]
        return Stack((*others, *networks), len(others))

    def guided_by(self, guides: Sequence["Stack"]) -> "Stack":
        """With the structure that the propensities' stacks found. It needn't earn its place: it is the confounding."""
        learners, theirs = list(self.learners), [each for guide in guides for each in guide.learners[guide.settled :]]
        for kind in dict.fromkeys(type(learner) for learner in theirs if isinstance(learner, Rules | Tables | Network)):
            own = [place for place in range(self.settled, len(learners)) if isinstance(learners[place], kind)]
            if not own:
                learners.append(kind())
            place = own[0] if own else -1
            learners[place] = learners[place].guided_by([learner for learner in theirs if isinstance(learner, kind)])
        return replace(self, learners=tuple(learners))

    def improved(
        self, training: Training, held: Training, tiers: Sequence[Sequence[type[Learner]]], least_gain: float = 0
    ) -> "Stack":
        """Backfit the present learners. Then, from each tier of kinds, add the best for as long as one gains."""
        growth = _Growth(self, training, held)
        for place in range(self.settled, len(self.learners)):
            growth.refit(place)
        present = {type(learner) for learner in self.learners[self.settled :]}
        for kinds in tiers:
            waiting = [kind for kind in kinds if kind not in present]
            while waiting:
                waiting = growth.add_best(waiting, least_gain)
        gain = Gain.of(sum(growth.held_parts, np.zeros(len(held))) - growth.held_start, held.moved(growth.held_start))
        return replace(self, learners=tuple(growth.learners), gain=gain.mean - gain.std_error)


class _Growth:
    """A stack in training, with the losses at its present fit."""

    def __init__(self, stack: Stack, training: Training, held: Training) -> None:
        self.learners = list(stack.learners)
        self._parts = [
            learner.predict(training.inputs).astype(np.float32) for learner in stack.learners[stack.settled :]
        ]
        self._first = stack.settled
        self.held_parts = [learner.predict(held.inputs) for learner in stack.learners]
        self.held_start = sum(self.held_parts, np.zeros(len(held)))
        settled = Stack(stack.learners[: stack.settled]).predict(training.inputs)
        self._training, self._held = training.moved(sum(self._parts, settled)), held.moved(self.held_start)

    def refit(self, place: int) -> None:
        without = self._training.moved(-self._parts[place - self._first])
        learner = self.learners[place].improved(without)
        held_part = learner.predict(self._held.inputs)
        steps = held_part - self.held_parts[place]
        gain = Gain.of(steps, self._held)
        if gain.mean > -_SETBACK - 2 * gain.std_error:
            self.learners[place], self.held_parts[place] = learner, held_part
            self._parts[place - self._first] = part = learner.predict(without.inputs).astype(np.float32)
            self._training, self._held = without.moved(part), self._held.moved(steps)

    def add_best(self, kinds: Sequence[type[Learner]], least_gain: float) -> list[type[Learner]]:
        """Returns the other kinds that gained too."""
        trials = []
        for kind in kinds:
            learner = kind().improved(self._training)
            steps = learner.predict(self._held.inputs)
            gain = Gain.of(steps, self._held)
            if gain.mean > max(_ENTRY * gain.std_error, least_gain):
                trials.append((gain.mean, learner, steps))
        if not trials:
            return []
        _, best, steps = max(trials, key=lambda trial: trial[0])
        self.learners.append(best)
        self.held_parts.append(steps)
        self._parts.append(best.predict(self._training.inputs).astype(np.float32))
        self._training, self._held = self._training.moved(self._parts[-1]), self._held.moved(steps)
        return [type(learner) for _, learner, _ in trials if learner is not best]
