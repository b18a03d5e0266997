"""From one repeat's scores to both sides' survival curves and restricted means."""

from dataclasses import dataclass
from operator import add

import numpy as np

from paribus.estimator.curves.regression import fit_regression
from paribus.estimator.curves.units import CurveUnits, Piece, indices_of
from paribus.estimator.scores import NEITHER, Scored
from paribus.inference.bands import Place, places_with_answers
from paribus.inference.curves import Curves, estimate_curves, places_of, with_clusters
from paribus.inference.means import Means
from paribus.numerics.arrays import Array, quotient
from paribus.questions.question import UnitScores


@dataclass(frozen=True)
class Support:
    """What one place's figures rest on, by side and horizon. The first two are Kish's effective numbers."""

    events: Array  # up to the horizon
    reached: Array  # units that were followed until it
    unseen: Array  # the share without the event when next to no like unit is followed any more


@dataclass(frozen=True)
class Measured:
    """Of one comparison and place."""

    place: Place
    curves: Curves  # the survival at each of the curve's times, and then the restricted mean over each horizon
    sizes: Array  # effective, by side
    support: Support


def measure_arm(means: Means, units: UnitScores, arm: int) -> list[Measured]:
    study, hazards = means.study, units.hazards
    assert hazards is not None
    horizons, places = np.array(study.settings.horizons), 1 + len(study.group_names)
    columns = len(hazards.times) + len(horizons)

    def reduced(scored: Scored, cluster: Array | None) -> CurveUnits:
        """What is observed: the stand-ins, and then the three parts of the support for each horizon."""
        partition, follow_up = scored.partition, scored.partition.units.follow_up
        assert follow_up is not None and follow_up.indices is not None
        observed = np.zeros((len(follow_up), columns + 3 * len(horizons)), dtype=np.float32)
        compared = np.where(scored.side == NEITHER, len(study.arms), partition.arm[partition.units.row])
        for _, members, own in hazards.stand_ins(follow_up, compared):
            time, event = follow_up.time[members, None], follow_up.event[members, None]
            support = event & (time <= horizons), time >= horizons, own.unseen(horizons)
            observed[members] = np.hstack([own.survived(hazards.times), own.restricted(horizons) / horizons, *support])
        return CurveUnits.of(scored, indices_of(scored, 0, [follow_up.indices[:, [0, arm]]], study), observed, cluster)

    def stand_ins(piece: Piece, place: int) -> Array:
        return np.ascontiguousarray(piece.units.observed[:, :columns].T, dtype=float)

    def support_of(block: CurveUnits) -> Array:
        """Σ q and Σ q² over each part of the support, and last over all units: by place and side."""
        sums = np.zeros((places, 2, 2, 3 * len(horizons) + 1))
        for piece in (own for own in block.pieces() if own.side != NEITHER):
            parts = np.column_stack([piece.units.observed[:, columns:], np.ones(len(piece.units))])
            sums[list(places_of(piece, study)), piece.side] += np.abs(piece.units.weight) ** [[1], [2]] @ parts
        return sums

    scores = with_clusters(units.of_arm(arm), units.cross_fitted_weights, study)
    blocks = scores.map(lambda pair: reduced(*pair)).keep()
    regression, _ = fit_regression(blocks, study)
    curves, sums = estimate_curves(blocks, regression, stand_ins, columns, study), blocks.map(support_of).total(add)
    blocks.release()
    return [
        Measured(
            own, curves[own.number].inflated(own.inflation), regression.sizes[own.number], _support(sums[own.number])
        )
        for own in places_with_answers(means, arm, study.settings.outcome[0], units.allowances[arm - 1])
        if regression.sizes[own.number].all()
    ]


def _support(sums: Array) -> Support:
    totals, squares = sums[:, 0, :-1], sums[:, 1, :-1]
    events, reached, _ = np.split(quotient(totals**2, squares), 3, axis=1)
    return Support(events, reached, np.split(totals, 3, axis=1)[2] / sums[:, 0, -1:])
