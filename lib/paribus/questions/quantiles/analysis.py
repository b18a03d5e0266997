"""The differences between the arms' quantiles, and both distributions with a band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from paribus.data.roles import Kind
from paribus.data.study import Study
from paribus.errors import quoted
from paribus.inference.family import Joint
from paribus.inference.intervals import Interval
from paribus.inference.means import Means
from paribus.inference.quantiles import compare_quantiles
from paribus.questions.curves import SIDES, Band, bands, check_groups, where
from paribus.questions.quantiles.measuring import Measured, measure_outcome
from paribus.questions.question import Question, Shown, UnitScores
from paribus.results.analysis import Tables
from paribus.results.verdicts import label
from paribus.results.warnings import StudyWarning

_LEAST_BEYOND = 10  # effective units
Key = tuple[int, str, int]  # an arm, an outcome and a place


@dataclass(frozen=True)
class QuantileEffect:
    outcome: str
    arm: str
    group: str
    quantile: float
    control: float
    treated: float
    interval: Interval
    n: int
    joint: Joint


@dataclass(frozen=True)
class SharesUpTo:
    outcome: str
    arm: str
    group: str
    value: float
    figures: Band


class Quantiles(Question):
    shown = Shown("quantiles", "Effects on the quantiles", "quantiles, such as [0.5, 0.9]")

    def is_asked(self) -> bool:
        return bool(self.settings.quantiles)

    def check(self, study: Study) -> None:
        check_groups("quantiles", study)

    def measure(self, means: Means, units: UnitScores) -> dict[Key, Measured]:
        units.progress.stage("finding the quantiles")
        found = {
            (arm, outcome, own.place.number): own
            for outcome in means.study.roles.named(Kind.OUTCOME)
            if outcome not in means.study.unlisted_parts
            for arm, places in enumerate(measure_outcome(means, units, outcome), 1)
            for own in places
        }
        return dict(sorted(found.items(), key=lambda item: item[0][0]))

    def answer(self, means: Means, units: UnitScores) -> Tables:
        """Each arm, outcome and group has its share of the joint intervals' chance of an error."""
        study, settings, repeats = means.study, self.settings, units.measured[type(self)]
        effects, warnings = [], list[StudyWarning]()
        for (arm, outcome, number), given in repeats[0].items():
            pairs = [own[arm, outcome, number].pair for own in repeats if (arm, outcome, number) in own]
            place, middle = given.place, study.middles[study.roles.column_of(outcome)]
            labels = outcome, study.arm_names[arm], place.group
            rows = compare_quantiles(
                pairs, place.df, settings.level, settings.seed, study.family_share / len(repeats[0])
            )
            sides = (np.median([own.quantiles for own in pairs], axis=0) + middle).T.tolist()
            effects += [
                QuantileEffect(*labels, share, control, treated, interval, place.n, joint)
                for share, (control, treated), (interval, joint) in zip(settings.quantiles, sides, rows, strict=True)
            ]
            warnings += _extreme(settings.quantiles, given, outcome, arm, study)
        return {"quantiles": effects, "warnings": warnings}


class Distributions(Question):
    shown = Shown("distributions", "Each arm's distribution", "quantiles, such as [0.5, 0.9]")

    def is_asked(self) -> bool:
        return bool(self.settings.quantiles)

    def answer(self, means: Means, units: UnitScores) -> Tables:
        """They are those of the given seed, since each repeat chooses its own values."""
        study, rows = means.study, []
        for (arm, outcome, _), given in units.measured[Quantiles][0].items():
            values = given.values + study.middles[study.roles.column_of(outcome)]
            found = zip(
                values.tolist(), bands(given.curves, given.sizes, given.place.df, study, rising=True), strict=True
            )
            rows += [SharesUpTo(outcome, study.arm_names[arm], given.place.group, *row) for row in found]
        return {"distributions": rows}


def _extreme(shares: Sequence[float], given: Measured, outcome: str, arm: int, study: Study) -> Iterator[StudyWarning]:
    size, side = given.sizes.min(), SIDES[given.sizes.argmin()]
    if few := [share for share in shares if size * min(share, 1 - share) < _LEAST_BEYOND]:
        least = float(f"{1.05 * _LEAST_BEYOND / size:.2g}")  # rounded up
        advice = f"Ask for quantiles from {label(least)} to {label(1 - least)}, or use" if least < 0.4 else "Use"
        yield StudyWarning(
            "extreme-quantile",
            f"With their weights, the {side} units{where(given.place, arm, study)} count as {size:,.0f}. So fewer "
            f"than {_LEAST_BEYOND} lie beyond the quantile{'s' * bool(few[1:])} {', '.join(map(label, few))} of "
            f"{quoted([outcome])}, and the truth may lie beyond all of them. {advice} more data.",
            serious=True,
            group=given.place.group if given.place.number else None,
            outcome=outcome,
            arm=study.arm_names[arm] if study.arm_names[2:] else None,
            subjects=map(label, few),
        )
