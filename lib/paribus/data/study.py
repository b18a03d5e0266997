"""The study: all that is known of a table before the heavy work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.places import Places
from paribus.data.roles import Roles
from paribus.data.rows import Losses
from paribus.data.schema import Schema
from paribus.data.sentinels import Sentinel
from paribus.data.treatment import plain_value
from paribus.numerics.arrays import Array
from paribus.numerics.sketch import Sketch
from paribus.settings import Settings

_CELL_POINTS = 1 << 18
_CELL_NUMBERS = 1 << 22


@dataclass(frozen=True)
class CovariateRead:
    name: str
    kind: str
    levels: int | None
    missing: int


@dataclass(frozen=True)
class ColumnsRead:
    """How the table was read, for the user to check."""

    treated: str
    control: str
    arms: tuple[str, ...]
    covariates: list[CovariateRead]


@dataclass(frozen=True, kw_only=True)
class Study:
    """All that is known of the table before the heavy work. It is small."""

    settings: Settings
    elements: dict[str, tuple[str, ...]]  # of each vector
    positions: dict[str, int]
    schema: Schema
    encoding: Encoding  # of what is adjusted for
    modifiers: Encoding
    dropped: dict[str, int]
    arms: tuple[int, ...]  # their units, the control's first. Any arms of units without an outcome come last.
    losses: Losses  # among all the rows
    mean_weights: Array | None  # by arm, if the weights vary
    mean_weight: float
    folds: int
    groups: Array  # the numbers of those that occur
    middles: Array  # of the measures
    lowest: Array
    highest: Array
    yes_no: Array  # whether an outcome is 0 or 1 throughout
    missing_placebos: dict[str, int]
    sentinels: dict[str, Sentinel]  # by measure
    most_alike: int  # a bound on the units that are equal in covariates, stratum and arm
    strata: int  # this count and the next are estimates past a few thousand
    absorbed_levels: list[int]
    clusters: list[Sketch]  # of each arm, if there are clusters
    strata_together: bool = False  # whether each stratum lies whole in one partition
    place: int = 0  # among the run's studies, each of which has the outcomes that share their rows
    family_share: float = 1.0  # its share of all their outcomes
    unlisted_parts: tuple[str, ...] = ()  # outcomes that are scored only for the sake of a ratio metric
    fingerprint: str = ""  # of the values that are used
    is_cohort: bool = False  # of an event study, which takes fewer settings

    @property
    def roles(self) -> Roles:
        return self.schema.roles

    @property
    def arm_names(self) -> tuple[str, ...]:
        return self.schema.arms.names

    @property
    def metrics(self) -> list[str]:
        """Those that it reports an effect on."""
        return [name for name in self.settings.metrics if name not in self.unlisted_parts]

    def width_with(self, outcomes: int) -> int:
        """About how many numbers a unit brings into a task."""
        further_arms = len(self.arms) - 2
        return (
            len(self.encoding.features) + len(self.schema.absorbed) + 3 * outcomes + further_arms * (2 * outcomes + 2)
        )

    @property
    def treated_arms(self) -> range:
        """Each is compared with the control, which is arm 0."""
        return range(1, len(self.donors))

    @property
    def donors(self) -> tuple[int, ...]:
        """The units that have an outcome, by arm."""
        return self.arms[: len(self.arms) - len(self.schema.imputed_arms)]

    @property
    def assigned(self) -> Array:
        """For each arm, the one that its units were given."""
        return np.array([*range(len(self.donors)), *self.schema.imputed_arms])

    @property
    def membership(self) -> Array:
        """Whether an arm's units are in the population, by comparison and arm."""
        sides = self.settings.population_sides
        if sides == (1,):
            return np.equal.outer(self.treated_arms, self.assigned)
        return np.tile((self.assigned == 0) | (1 in sides), (len(self.treated_arms), 1))

    @property
    def needed_donors(self) -> Array:
        """Whether a unit of the population needs donors of an arm, by its own arm and that one."""
        compared = np.eye(len(self.arms), dtype=bool)[list(self.treated_arms)] | (np.arange(len(self.arms)) == 0)
        return np.asarray(self.membership.T @ compared)

    @property
    def weight_totals(self) -> Array:
        """Σ v of each arm, on the scale where the weights' mean is 1."""
        if self.mean_weights is None:
            return np.array(self.arms, dtype=float)
        return self.mean_weights / np.average(self.mean_weights, weights=self.arms) * self.arms

    def comparing(self, arm: int) -> "Study":
        """The study as if it had only the control and this arm."""
        return replace(
            self,
            schema=replace(self.schema, imputed_arms=()),
            arms=(self.arms[0], self.arms[arm]),
            mean_weights=None if self.mean_weights is None else self.mean_weights[[0, arm]],
            clusters=self.clusters and [self.clusters[0], self.clusters[arm]],
        )

    def observed(self) -> "Study":
        """Without the units that lack an outcome."""
        means = None if self.mean_weights is None else self.mean_weights[: len(self.donors)]
        return replace(self, schema=replace(self.schema, imputed_arms=()), arms=self.donors, mean_weights=means)

    def reseeded(self, step: int) -> "Study":
        return replace(self, settings=replace(self.settings, seed=(self.settings.seed + step) % 2**63))

    @property
    def cell_size(self) -> int:
        return self.settings.cell_size or self._units_in_task(len(self.roles.measures))

    @property
    def usual_task(self) -> int:
        """The units of a task, with one outcome and by default. What it decides depends on neither."""
        return self._units_in_task(1)

    def _units_in_task(self, outcomes: int) -> int:
        return min(_CELL_POINTS, _CELL_NUMBERS // self.width_with(outcomes))

    @cached_property
    def places(self) -> Places:
        return Places.of(self.schema.groups, self.groups, bool(self.settings.margins))

    @cached_property
    def group_names(self) -> list[str]:
        """Of every place but the whole."""
        return [group.name for group in self.places.described()]

    @property
    def filled(self) -> dict[str, int]:
        """The covariates that have missing values, with their number."""
        absorbed = self.schema.absorbed if self.settings.missing == "fill" else {}
        return self.encoding.filled | {name: missing for name, missing in absorbed.items() if missing}

    def understood(self) -> ColumnsRead:
        read: dict[str, tuple[str, int | None]] = {}
        for variable in self.schema.variables:
            kind = "constant" if variable.name in self.encoding.constant else variable.kind
            levels = sum(f.variable == variable.name and f.level not in (None, -1) for f in self.encoding.features)
            read[variable.name] = kind, levels or None
        for (name, missing), levels in zip(self.schema.absorbed.items(), self.absorbed_levels, strict=True):
            read[name] = "category", levels - (missing > 0 and name in self.filled)
        covariates = [
            CovariateRead(name, *read.get(name, ("category", None)), missing=self.filled.get(name, 0))
            for name in self.roles.covariates
        ]
        control, *treated = self.arm_names if len(self.arm_names) > 2 else map(plain_value, self.arm_names)
        return ColumnsRead(", ".join(treated), control, self.arm_names, covariates)
