"""Which of several treated arms does better? Each is compared with every one before it."""

from dataclasses import dataclass
from itertools import combinations, product

from paribus.data.roles import Kind
from paribus.inference.family import Joint
from paribus.inference.intervals import Interval
from paribus.inference.means import Means
from paribus.questions.question import Question, Shown, UnitScores
from paribus.results.analysis import Tables
from paribus.settings.limits import MOST_EFFECTS


@dataclass(frozen=True)
class Difference:
    arm: str
    reference: str
    outcome: str
    group: str
    interval: Interval
    n: int
    joint: Joint


class BetweenArms(Question):
    shown = Shown(
        "between_arms",
        "Between the treated arms",
        f"two treated arms or more, an estimand other than att, and at most {MOST_EFFECTS:,} differences",
    )

    def is_asked(self) -> bool:
        """Under the ATT each arm has a population of its own, so a difference of effects compares nothing."""
        return self.settings.estimand != "att"

    def answer(self, means: Means, units: UnitScores) -> Tables:
        study, names = means.study, means.study.arm_names
        pairs = list(product(combinations(study.treated_arms, 2), study.roles.named(Kind.OUTCOME)))
        if not 0 < len(pairs) * max(len(study.group_names), 1) <= MOST_EFFECTS:
            return {}
        differences = [means.effect(arm, outcome) - means.effect(other, outcome) for (other, arm), outcome in pairs]
        return {
            "between_arms": [
                Difference(names[arm], names[other], outcome, row.group, row.interval, row.n, joint)
                for ((other, arm), outcome), rows in zip(pairs, means.family(differences), strict=True)
                for row, joint in rows
            ]
        }
