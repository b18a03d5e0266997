"""What a question is: which columns to score, and which functions of their means to report."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple

from paribus.data.roles import Formula
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.progress import Progress
from paribus.estimator.censoring.completing import Hazards
from paribus.estimator.matcher import Matcher
from paribus.estimator.scores import Scored
from paribus.estimator.tilting import Tilting
from paribus.inference.means import Means
from paribus.numerics.arrays import Array, Several
from paribus.results.analysis import Tables
from paribus.settings import Settings


@dataclass(frozen=True)
class UnitScores:
    """Those of the given seed, for a question that the means can't answer."""

    blocks: Blocks[Several[Scored]]
    tilting: Tilting | None
    cross_fitted_weights: bool
    progress: Progress
    matcher: Matcher
    sample: Sample
    allowances: Sequence[Array]  # for bias: each comparison's, by place, part and column
    hazards: Hazards | None  # of a censored outcome
    measured: Mapping[type, Sequence[Any]] = field(default_factory=dict)  # by each question, in each repeat

    def of_arm(self, arm: int) -> Blocks[Scored]:
        return self.blocks.map(itemgetter(arm - 1))


class Shown(NamedTuple):
    """A table that becomes an attribute of the result and a section of the report, with no further code."""

    name: str
    title: str
    needs: str  # completes "Estimate again, with ..."


@dataclass(frozen=True)
class Question(ABC):
    settings: Settings
    shown: ClassVar[Shown | None] = None
    of_first_outcome: ClassVar[bool] = False  # Else it is put to each set of outcomes that have the same rows.

    @abstractmethod
    def is_asked(self) -> bool: ...

    @property
    def joins_columns(self) -> bool:
        """Whether one of its estimates is a function of several measures' means."""
        return False

    def columns(self) -> Mapping[str, Formula]:
        """Further measures to score, by their names."""
        return {}

    def check(self, study: Study) -> None:
        """Refuse a study that it can't be put to, before the heavy work."""
        return

    def measure(self, means: Means, units: UnitScores) -> object:
        """What it needs of each repeat's units, which aren't kept. `answer` finds that in `units.measured`."""
        return None

    @abstractmethod
    def answer(self, means: Means, units: UnitScores) -> Tables:
        """Its own warnings go under the name "warnings"."""
