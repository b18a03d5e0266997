"""A sum of rules, each of which adds a value within a box. It finds thresholds, and the rules that aim campaigns.

Boosted trees approach a rule in many small steps, each with its own error in the cuts. Here a rule is one term of a
regression, as in Friedman's MARS. Each round splits the present boxes, selects among old and new, and moves the cuts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from paribus.learners.boxes import FEWEST_UNITS, MOST_CONDITIONS, Box, Splitter, inside, move_cuts, parents_of
from paribus.learners.inputs import Inputs
from paribus.learners.learner import Learner, Quadratic, Training
from paribus.learners.linear import normal_equations, solve_with_ridge
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled

_MOST_RULES = 200
_NEW_SPLITS = 40  # in one round
_MOST_PARENTS = 250
_LEAST_SPLIT = 14  # t², to be tried
_LEAST_RULE = 20  # t², to be kept: the best of thousands of idle splits comes near it
_VISITS = 500_000  # units times rounds, within the next limit
_MOST_ROUNDS = 8
Shape = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Rules(Learner):
    """The regression also has a slope for each axis of its boxes, or steps would stand in for those."""

    boxes: tuple[Box, ...] = ()
    inherited: int = 0  # the first so many are neither dropped nor moved
    sloped: tuple[int, ...] = ()
    coefficients: Array = field(default_factory=lambda: np.zeros(2))  # the regressors', and then the boxes'

    @property
    def _values(self) -> Array:
        return self.coefficients[len(self.coefficients) - len(self.boxes) :]

    def predict(self, inputs: Inputs) -> Array:
        regressors = inputs.regressors(self.sloped)
        predicted = regressors.times(self.coefficients[: len(regressors)])
        for box, value in zip(self.boxes, self._values, strict=True):
            _add_within(inside(box, inputs.codes), value, predicted)
        return predicted

    def guided_by(self, guides: Sequence["Rules"]) -> "Rules":
        theirs = list(dict.fromkeys(box for guide in guides for box in guide.boxes))[:_MOST_RULES]
        coefficients = np.insert(self.coefficients, len(self.coefficients) - len(self.boxes), np.zeros(len(theirs)))
        return Rules((*theirs, *self.boxes), len(theirs), self.sloped, coefficients)

    def improved(self, training: Training) -> "Rules":
        inputs, splitter = training.inputs, Splitter(training.inputs)
        rules, searched = self._selected(self.boxes, training) if self.inherited else self, set[Shape]()
        rounds = min(max(_VISITS // len(training), 1), _MOST_ROUNDS)
        starts = [(), *(splitter.halves()[: _MOST_PARENTS // 2] if rounds > 1 or not self.boxes else ())]
        for _ in range(rounds):
            near = [parent for box in rules.boxes for parent in (box, *parents_of(box))]
            parents = [box for box in dict.fromkeys([*near, *starts]) if len(box) < MOST_CONDITIONS]
            parents = [box for box in parents if _shape(box) not in searched][:_MOST_PARENTS]
            loss = Quadratic.of(training.loss.moved(rules.predict(inputs)))
            splits = sorted(
                (split for split in splitter.splits(parents, loss) if split.gain > _LEAST_SPLIT), reverse=True
            )
            searched |= set(map(_shape, parents)) - {_shape(split.parent) for split in splits}
            new = [box for split in splits[:_NEW_SPLITS] for box in (split.parent, *split.children) if box]
            known = set(map(_shape, rules.boxes))
            rules = rules._selected([*rules.boxes, *new], training)
            loss = Quadratic.of(training.loss.moved(rules.predict(inputs)))
            moved = move_cuts(rules.boxes[self.inherited :], rules._values[self.inherited :], inputs, loss)
            rules = replace(rules, boxes=(*rules.boxes[: self.inherited], *moved))
            if known.issuperset(map(_shape, moved)):
                break
        return rules._selected(rules.boxes, training) if rules.boxes else Rules()

    def _selected(self, boxes: Sequence[Box], training: Training) -> "Rules":
        """The regression on those of the boxes that matter, by one of Newton's steps from the present fit."""
        inputs, present = training.inputs, self.predict(training.inputs)
        at_present = Quadratic.of(training.loss.moved(present))
        boxes = [*boxes[: self.inherited], *dict.fromkeys(boxes[self.inherited :])]
        sloped = tuple(sorted({condition.axis for box in boxes for condition in box}))
        slopes, squares = len(inputs.regressors(sloped)), (at_present.residuals**2).astype(np.float32)
        units, noise = np.zeros((2, len(boxes) + slopes))

        def chunks() -> Iterator[tuple[slice, Array]]:
            for chunk, regressors in inputs.regressors(sloped).chunks():
                values = np.empty((slopes + len(boxes), regressors.shape[1]), dtype=np.float32)
                values[:slopes] = regressors
                values[slopes:] = np.unpackbits(
                    packed[:, chunk.start // 8 :][:, : -(-values.shape[1] // 8)], axis=1, count=values.shape[1]
                )
                units[:] += values @ values[0]
                noise[:] += values @ squares[chunk]
                yield chunk, values

        packed = np.array([np.packbits(inside(box, inputs.codes)) for box in boxes], np.uint8).reshape(
            len(boxes), -(-len(inputs) // 8)
        )
        gram, cross = normal_equations(chunks(), at_present.moved(-present))
        # A box is judged by its own noise where that is more than usual, and one that is too small never passes.
        dispersion = np.maximum(noise / np.maximum(gram.diagonal(), 1e-9), at_present.dispersion)
        chosen = select(gram, cross, np.where(units >= FEWEST_UNITS, dispersion, np.inf), slopes + self.inherited)
        kept = tuple(boxes[place - slopes] for place in chosen[slopes:])
        return Rules(kept, self.inherited, sloped, solve_with_ridge(gram[np.ix_(chosen, chosen)], cross[chosen]))


def _shape(box: Box) -> Shape:
    """A box but for small moves of its cuts."""
    return tuple((axis, low, high) if low == high else (axis, int(low > 0), -1) for axis, low, high in box)


def select(gram: Array, cross: Array, dispersion: Array, forced: int) -> Array:
    """Stepwise regression by the sweep operator. The first so many terms are in it throughout."""
    terms = len(cross)
    swept = np.block([[gram + np.diag(1e-5 * gram.diagonal() + 1e-3), cross[:, None]], [cross[None], np.zeros((1, 1))]])
    is_in, is_free = np.zeros(terms, dtype=bool), np.arange(terms) >= forced

    def sweep(term: int) -> None:
        """Take a term in, or out again."""
        pivot, column = swept[term, term], swept[:, term].copy()
        swept[:] -= np.outer(column, column / pivot)
        swept[term] = swept[:, term] = column / abs(pivot)
        swept[term, term], is_in[term] = -1 / pivot, not is_in[term]

    for term in range(forced):
        sweep(term)
    for _ in range(3 * _MOST_RULES):
        pivots = np.abs(swept.diagonal()[:-1])
        squared_t = swept[:-1, -1] ** 2 / pivots / dispersion
        to_leave = np.where(is_in & is_free, squared_t, np.inf)
        to_enter = np.where(~is_in & (pivots > 1e-3 * gram.diagonal()), squared_t, 0)
        if to_leave.min() < 0.95 * _LEAST_RULE:
            sweep(int(to_leave.argmin()))
        elif to_enter.max() > _LEAST_RULE and (is_in & is_free).sum() < _MOST_RULES:
            sweep(int(to_enter.argmax()))
        else:
            break
    return np.flatnonzero(is_in)


@compiled
def _add_within(mask: Array, value: float, total: Array) -> None:
    for unit in range(len(mask)):
        total[unit] += value * mask[unit]
