"""All that `estimate` found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from paribus.data.places import Group
from paribus.data.source import TableSource
from paribus.data.study import ColumnsRead
from paribus.estimator.times_used import IndexFacts
from paribus.results.diagnostics import Balance, ByArm, Diagnostics
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

Tables = Mapping[str, Sequence[object]]  # rows, which are dataclasses, by the table's name in result.json


@dataclass(frozen=True)
class Lost:
    """The rows of an arm that lack an outcome, and could otherwise be used."""

    outcome: str
    arm: str
    rows: int
    share: float


@dataclass(frozen=True, kw_only=True)
class RowCounts:
    """Rows that are read are either dropped or used. The sizes of the arms are from before matching."""

    read: int
    dropped: int
    used: int
    control: int
    treated: int
    by_arm: dict[str, int] | None = None
    dropped_for: dict[str, int]
    lost: list[Lost] | None = None
    dropped_by_outcome: dict[str, int] | None = None  # where they differ; the other counts are the first's


@dataclass(frozen=True)
class RunFacts:
    engine: str
    seconds: Mapping[str, float]
    versions: dict[str, str]
    finished: str


@dataclass(frozen=True)
class Analysis:
    tables: Tables  # the questions' answers
    settings: Settings  # with what the run chose for those that were left open
    index: IndexFacts
    rows: RowCounts
    columns: ColumnsRead
    balance: list[Balance]
    diagnostics: Diagnostics | ByArm
    warnings: list[StudyWarning]
    groups: list[Group] | None = None
    source: TableSource | None = None
    run: RunFacts | None = None
