"""The terms of the linear and the series model: products of up to four simple functions of single features."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, islice
from typing import NamedTuple, Protocol

import numpy as np

from paribus.data.encoding import Feature
from paribus.data.study import Study
from paribus.numerics.arrays import Array
from paribus.numerics.compiling import compiled
from paribus.settings.limits import MOST_SUMS

_FACTORS = 4
_HEAVY_TAIL = 4.5  # standard deviations from the mean to the last thousandth
_SOME_TAIL = 2.0  # a uniform feature has 1.7, and its ranks serve as well as its values
_MOST_TERMS = 800
_UNITS_PER_TERM = 4  # of the smaller arm, whose model has to extrapolate
_BORROWED_UNITS = 400  # a smaller arm than this leans on the slopes that it shares with the other
_LINEAR, _TAMED, _ABSOLUTE, _POLYNOMIAL, _TENT = range(5)


class Atom(NamedTuple):
    """A function of one feature.

    Linear is (x − a) / b. Tamed is that with x held between c and d, and absolute is the size of that.
    Polynomial is Legendre's, of degree a in the rank. A tent is a linear spline of the rank, with its peak at a and
    its feet b away.
    """

    kind: int
    feature: int
    a: float
    b: float = 1.0
    c: float = 0.0
    d: float = 0.0


Term = tuple[Atom, ...]


class Described(Protocol):
    """Rows as a basis sees them. Each array has one row for each feature."""

    @property
    def features(self) -> Array: ...

    @property
    def ranks(self) -> Array: ...


@dataclass(frozen=True)
class Basis:
    """Term 0 is the constant. The terms of one `family` share a penalty."""

    atoms: Array
    terms: Array  # the atoms of each, where 0 is the constant
    family: Array

    @classmethod
    def linear(cls, features: Sequence[Feature]) -> "Basis":
        return cls.of([_linear(features)])

    @classmethod
    def series(cls, features: Sequence[Feature], budget: int, screened: Sequence[Term] = ()) -> "Basis":
        """The linear terms, and then each family of splines or interactions that fits within the budget whole."""
        families = [_linear(features)]
        for size, terms in _families(features):
            if 0 < size <= budget - sum(map(len, families)):
                families.append(list(terms))
        return cls.of([*families, list(screened)] if screened else families)

    @classmethod
    def of(cls, families: list[list[Term]]) -> "Basis":
        terms: list[Term] = [(), *(term for family in families for term in family)]
        numbers = {atom: i + 1 for i, atom in enumerate(dict.fromkeys(atom for term in terms for atom in term))}
        factors = [[numbers[atom] for atom in term] + [0] * (_FACTORS - len(term)) for term in terms]
        family = np.repeat(np.arange(len(families)), [len(family) for family in families])
        return cls(np.array(list(numbers), dtype=float).reshape(-1, 6), np.array(factors, dtype=np.intp), family)

    def __len__(self) -> int:
        return len(self.terms)

    def values(self, covariates: Described) -> Array:
        """One row for each term."""
        return np.hstack([values for _, values in self.chunks(covariates, np.arange(covariates.features.shape[1]))])

    def chunks(self, covariates: Described, rows: Array, step: int = 512) -> Iterator[tuple[Array, Array]]:
        """Some of the rows at a time, with the terms' values: one row for each term."""
        features = covariates.features
        ranks = covariates.ranks if (self.atoms[:, 0] >= _POLYNOMIAL).any() else features
        for start in range(0, len(rows), step):
            chosen = rows[start : start + step]
            values = np.empty((len(self.terms), len(chosen)))
            atoms = np.empty((len(self.atoms) + 1, len(chosen)))
            _evaluate(features.take(chosen, axis=1), ranks.take(chosen, axis=1), self.atoms, self.terms, atoms, values)
            yield chosen, values


def affordable_terms(study: Study) -> int:
    supported = max(min(study.donors), min(sum(study.donors) // 4, _BORROWED_UNITS)) // _UNITS_PER_TERM
    return min(supported, _MOST_TERMS, int((MOST_SUMS / len(study.arms) / study.folds) ** 0.5))


def holds_all_pairs(features: Sequence[Feature], budget: int) -> bool:
    """Whether the series has room for the product of every two features."""
    return len(features) + sum(size for size, _ in islice(_families(features), 4)) <= budget


def _tail(feature: Feature) -> float:
    low, high = feature.extremes
    return max(high - feature.mean, feature.mean - low) / feature.spread


def tamed(features: Sequence[Feature], j: int) -> Atom:
    """The feature in a form that is safe to multiply: its far tails are cut off, or it is ranked."""
    feature, (low, high) = features[j], features[j].extremes
    if len(feature.knots) <= 2:
        return Atom(_LINEAR, j, feature.mean, np.ptp(feature.knots))
    if _tail(feature) > _HEAVY_TAIL or low == high:
        return Atom(_POLYNOMIAL, j, 1)
    return Atom(_TAMED, j, feature.mean, feature.spread, low, high)


def absolute(features: Sequence[Feature], j: int) -> Atom:
    """The feature's distance from its median."""
    return Atom(_ABSOLUTE, j, features[j].median, features[j].spread, *features[j].extremes)


def _linear(features: Sequence[Feature]) -> list[Term]:
    return [
        (Atom(_LINEAR, j, f.mean, f.spread if len(f.knots) > 2 else np.ptp(f.knots)),) for j, f in enumerate(features)
    ]


def _families(features: Sequence[Feature]) -> Iterator[tuple[int, Iterator[Term]]]:
    """The families in order of use, each with its size, so that one which is too large is never listed."""
    every = range(len(features))
    graded = [j for j in every if len(features[j].knots) > 2]
    fine = [j for j in graded if len(features[j].knots) > 16]

    def tents(level: int) -> list[Term]:
        width = 0.5 ** (level + 1)
        fine_enough = [j for j in graded if len(features[j].knots) > 2**level + 1]
        return [(Atom(_TENT, j, peak, width),) for j in fine_enough for peak in np.arange(width, 1, 2 * width)]

    def pairs(among: Sequence[int]) -> tuple[int, Iterator[Term]]:
        distinct = ((i, j) for i, j in combinations(among, 2) if features[i].source != features[j].source)
        return math.comb(len(among), 2), ((tamed(features, i), tamed(features, j)) for i, j in distinct)

    def products(degree: int) -> tuple[int, Iterator[Term]]:
        mixed = (js for js in combinations_with_replacement(graded, degree) if js[0] != js[-1])
        terms = (tuple(Atom(_POLYNOMIAL, j, js.count(j)) for j in dict.fromkeys(js)) for js in mixed)
        return math.comb(len(graded) + degree - 1, degree) - len(graded), terms

    # Products of the values themselves follow the outcome into tails that ranks squeeze together.
    tailed = [
        Atom(_TAMED, j, features[j].mean, features[j].spread * math.sqrt(_tail(features[j])), *features[j].extremes)
        for j in fine
        if _tail(features[j]) > _SOME_TAIL
    ]

    def monomials(degree: int) -> tuple[int, Iterator[Term]]:
        mixed = (term for term in combinations_with_replacement(tailed, degree) if term[0] != term[-1])
        return math.comb(len(tailed) + degree - 1, degree) - len(tailed), mixed

    def listed(terms: list[Term]) -> tuple[int, Iterator[Term]]:
        return len(terms), iter(terms)

    ends = [(j, peak, width) for j in fine for peak in (0, 1) for width in (0.06, 0.015)]
    yield listed(
        [(Atom(_POLYNOMIAL, j, 1),) for j in graded]
        + [(tamed(features, j), tamed(features, j)) for j in graded]
        + tents(0)
    )
    yield listed([(atom,) * power for atom in tailed for power in (2, 3)])
    yield listed(tents(1))
    yield pairs(every)
    yield listed(tents(2))
    yield listed([(Atom(_TENT, *end),) for end in ends])
    yield products(3)
    yield listed(tents(3))
    yield products(4)
    yield monomials(2)
    yield monomials(3)


@compiled
def _evaluate(features: Array, ranks: Array, atoms: Array, terms: Array, factors: Array, values: Array) -> None:
    rows = features.shape[1]
    for i in range(rows):
        factors[0, i] = 1.0
    for atom in range(len(atoms)):
        kind, j, a, b = atoms[atom, 0], int(atoms[atom, 1]), atoms[atom, 2], 1 / atoms[atom, 3]
        low, high = (atoms[atom, 4], atoms[atom, 5]) if _TAMED <= kind <= _ABSOLUTE else (-np.inf, np.inf)
        into, x, rank = factors[atom + 1], features[j], ranks[j]
        if kind <= _TAMED:
            for i in range(rows):
                into[i] = (min(max(x[i], low), high) - a) * b
        elif kind == _ABSOLUTE:
            for i in range(rows):
                into[i] = abs(min(max(x[i], low), high) - a) * b
        elif kind == _TENT:
            for i in range(rows):
                into[i] = max(0.0, 1 - abs(rank[i] - a) * b)
        else:
            for i in range(rows):
                u = 2 * rank[i] - 1
                into[i] = 1.732 * u if a == 1 else 1.118 * (3 * u * u - 1) if a == 2 else 1.323 * (5 * u * u - 3) * u
    for term in range(len(terms)):
        p, q, r, s = factors[terms[term, 0]], factors[terms[term, 1]], factors[terms[term, 2]], factors[terms[term, 3]]
        into = values[term]
        for i in range(rows):
            into[i] = p[i] * q[i] * r[i] * s[i]
