"""Fit the curve of the whole population and of each group, as finely as each needs."""

import math
from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.data.places import EVERYONE
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.errors import InputError, quoted
from paribus.inference.family import adjust_for_family, sidak
from paribus.inference.intervals import Interval, t_intervals
from paribus.inference.own_outcome import inflation
from paribus.inference.regression import Spread, measure_spread
from paribus.numerics.arrays import Array, Several
from paribus.numerics.histogram import Histogram
from paribus.questions.doses.basis import Atoms, DoseBasis
from paribus.questions.doses.ranges import Ranges, is_atom
from paribus.questions.doses.regression import Design, Fit
from paribus.questions.doses.units import DosedUnits, PlaceSums
from paribus.questions.effects import Effect
from paribus.results.doses import Curve, Point

_POINTS, _OUTERMOST = 21, 0.025  # and the share of the units beyond each end
_BEYOND = 1.5  # times √n units lie beyond each end of a small table's, since the spline is loose there
_FEWEST_AT_A_POINT = 10
_MOST_DOUBLINGS = 2
# The chances that a curve which is fine enough is doubled all the same, and that it is warned of.
_DOUBLED, _ROUGH = 0.02, 0.005
_LEAST_EVENTS, _LEAST_AMOUNTS = 10, 25  # as for two arms


def choose_points(doses: Histogram, asked: tuple[float, ...], clusters: int) -> Array:
    """Each atom, and round doses at even steps through the other units. Where doses are few, only those are taken."""
    atoms, others = _split(doses)
    basis = DoseBasis.of(atoms, others, 0)
    if asked:
        if unknown := [dose for dose, known in zip(asked, basis.reaches(np.array(asked)), strict=True) if not known]:
            given = (
                f"and those from {basis.spline.knots[0]:g} to {basis.spline.knots[-1]:g}" if basis.spline else "only"
            )
            raise InputError(
                f"doses lists {quoted(unknown)}, which no unit was given or came near. The curve is known at "
                f"{quoted(np.sort(basis.atoms.low).tolist(), 20)} {given}. List some of those."
            )
        return np.array(asked)
    of_atoms = [min(ends, key=lambda end: len(repr(end))) for ends in np.column_stack([atoms.low, atoms.high]).tolist()]
    if basis.spline is None or len(others.counts) <= _POINTS:
        return np.unique([*of_atoms, *others.low[others.counts >= min(_FEWEST_AT_A_POINT, doses.counts.max())]])
    if others.total < 3 * _FEWEST_AT_A_POINT:
        return np.array(of_atoms)
    # Where each cluster has one dose, the clusters count and not their units.
    independent = min(max(clusters, len(others.counts)), others.total) if clusters else others.total
    outermost = np.clip(_BEYOND / independent**0.5, _OUTERMOST, 0.25)
    points = np.unique([others.quantile(share) for share in np.linspace(outermost, 1 - outermost, _POINTS)])
    steps = np.gradient(points) if len(points) > 1 else np.ptp(others.values)[None]
    rounded = np.array([round(own, -math.floor(math.log10(step / 2))) for own, step in zip(points, steps, strict=True)])
    return np.unique([*of_atoms, *np.where(basis.reaches(rounded), rounded, points)]) + 0.0


def _split(doses: Histogram) -> tuple[Atoms, Histogram]:
    at = is_atom(doses)
    return Atoms(doses.low[at], doses.high[at]), Histogram(
        doses.low[~at], doses.high[~at], doses.counts[~at], doses.most
    )


@dataclass(frozen=True)
class Curves:
    """What every place's curve is made from."""

    units: Blocks[DosedUnits]
    study: Study
    doses: Histogram
    ranges: Ranges
    stretches: Ranges
    points: Array
    biases: Array  # that the learners of a large table may have left, by range

    def fit(self) -> list[Curve]:
        """A group has none if it has no population, or lies in one cluster."""
        atoms, middle = _split(self.doses)[0], self.doses.quantile(0.5)
        places = range(len(self.study.group_names) + 1)
        sums = self.units.map(lambda own: Several(PlaceSums.of(own.of_place(at), atoms, middle) for at in places))
        whole, *groups = sums.total(add, fan_in=16)
        of_groups = {place: own for place, own in enumerate(groups, 1) if np.count_nonzero(own.shares) > 1}
        if np.count_nonzero(whole.shares) < 2:
            raise InputError("The units that are left all lie in one range of the dose. Leave out fewer.")
        curves = self._refined({0: whole}, atoms, middle) + self._refined(of_groups, atoms, middle)
        return [own for own in sorted(curves, key=lambda own: own.place) if own.independent > 1]

    def _refined(self, sums: dict[int, PlaceSums], atoms: Atoms, middle: float, doublings: int = 0) -> list[Curve]:
        """The knots are doubled for as long as that changes the curve by more than chance."""
        if not sums:
            return []
        designs = []
        for place, own in sums.items():
            seen = Atoms(atoms.low[own.in_atoms > 0], atoms.high[own.in_atoms > 0])
            basis, finer = (DoseBasis.of(seen, own.others, doublings + more) for more in (0, 1))
            designs.append(Design(place, own, self.ranges, basis, finer, middle))
        equations = self.units.map(lambda units: Several(own.equations(units.of_place(own.place)) for own in designs))
        fits = [Fit.of(*each, self.points) for each in zip(designs, equations.total(add, fan_in=8), strict=True)]
        spreads = measure_spread(
            self.units,
            lambda units, at: map(fits[at].parts, units.of_place(designs[at].place).in_pieces()),
            widths=[len(own.coefficients) for own in fits],
            quantities=len(fits[0].estimates),
            clustered=bool(self.study.clusters),
        )
        curves = list(map(self._curve, fits, spreads))
        again = {
            design.place: design.sums
            for design, curve in zip(designs, curves, strict=True)
            if curve.needs_knots and doublings < _MOST_DOUBLINGS
            if (design.finer.reaches(self.points) >= design.basis.reaches(self.points)).all()
        }
        return [own for own in curves if own.place not in again] + self._refined(again, atoms, middle, doublings + 1)

    def _curve(self, fit: Fit, spread: Spread) -> Curve:
        design, settings = fit.design, self.study.settings
        group = [EVERYONE, *self.study.group_names][design.place]
        reached = np.flatnonzero(design.basis.reaches(self.points))
        at_points, at_departures = 1 + reached, 1 + len(self.points) + reached

        bias = (self.biases - self.biases @ design.sums.shares / design.sums.size) @ fit.on_ranges
        covariance = spread.covariance * inflation(0, design.sums.units, None, self.study) + np.outer(bias, bias)
        estimates = fit.estimates.copy()
        estimates[at_points] += self.study.middles[0]
        errors = np.sqrt(covariance.diagonal() + spread.pseudo_events)
        intervals = t_intervals(estimates, errors, spread.df, settings.level)

        family = [intervals[at] for at in at_points]
        band = _band(family, covariance[np.ix_(at_points, at_points)], settings.level, settings.seed)
        doses = self.points[reached]
        stretches = np.array(self.stretches.names)[self.stretches.place_of(doses)].tolist()
        described = zip(doses.tolist(), family, band, stretches, design.basis.atoms.hold(doses).tolist(), strict=True)
        # A departure that is lost in rounding, or far within the interval, is none.
        matters = np.abs(estimates[at_departures]) > np.maximum(errors[at_points] / 2, 1e-9 * np.abs(estimates).max())
        is_clear = sidak(np.array([intervals[at].p_value for at in at_departures]), len(reached)) < _ROUGH
        p_of_finer = spread.test_of_zero(estimates, at_departures, len(design.finer) - len(design.basis))
        least = _LEAST_EVENTS if spread.events.sizes.two_valued[0] else _LEAST_AMOUNTS
        lacks_events = spread.events.counts[:, 0, 0] < least
        return Curve(
            place=design.place,
            group=group,
            n=design.sums.units,
            independent=spread.count,
            slope=intervals[0],
            points=[
                Point(dose, own.estimate, own.std_error, own.lower, own.upper, *joint, own.df, group, stretch, is_atom)
                for dose, own, joint, stretch, is_atom in described
            ],
            terms=len(design.basis),
            needs_knots=bool((matters & (is_clear | (p_of_finer < _DOUBLED))).any()),
            is_rough=(matters & is_clear).tolist(),
            lacks_events=lacks_events[at_points].tolist(),
            slope_lacks_events=bool(lacks_events[0]),
        )


def _band(points: list[Interval], covariance: Array, level: float, seed: int) -> list[tuple[float, float]]:
    """The draws are ordered by the estimates' size. The points' ranks stand in, so that no shift changes the band."""
    ranked = [Interval(own.std_error * (at + 1), own.std_error, 0, 0, 1, own.df) for at, own in enumerate(points)]
    if len(points) < 2:
        return [(own.lower, own.upper) for own in points]
    halves = [(own.upper_joint - own.lower_joint) / 2 for own in adjust_for_family(ranked, covariance, level, seed)]
    return [(own.estimate - half, own.estimate + half) for own, half in zip(points, halves, strict=True)]


def slopes(curves: list[Curve], dose: str, study: Study) -> list[Effect]:
    """As rows of `effects`. Their joint intervals take them for independent, which errs wide."""
    settings = study.settings
    joint = adjust_for_family([own.slope for own in curves], None, settings.level, settings.seed)
    return [
        Effect(settings.outcome[0], own.group, "slope", **vars(own.slope), n=own.n, arm=dose, joint=adjusted)
        for own, adjusted in zip(curves, joint, strict=True)
    ]
