"""The part that each column plays in a run. The settings stay as the user gave them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from paribus.data.names import folded
from paribus.errors import InputError, counted, refuse, suggestion
from paribus.numerics.arrays import Array
from paribus.settings import Settings
from paribus.settings.limits import MOST_OUTCOMES

Formula = Callable[[Mapping[str, Array]], Array]  # from the outcomes by their names, a number for each unit


class Kind(Enum):
    OUTCOME = auto()
    TAKE_UP = auto()  # the treatment, where an instrument makes the arms
    PLACEBO = auto()
    DERIVED = auto()  # made from the outcomes for a question. Only that question reports on it.


@dataclass(frozen=True)
class Measure:
    """A column whose mean is estimated under each arm."""

    name: str
    kind: Kind
    before: str | None = None  # the column that is subtracted from it
    formula: Formula | None = None


@dataclass(frozen=True)
class Needs:
    """What the questions need of a run, beyond the outcomes' means."""

    derived: Mapping[str, Formula] = field(default_factory=dict)
    joins_columns: bool = False  # the covariance between different measures


@dataclass(frozen=True)
class Roles:
    assignment: str  # whose values are the arms: the treatment, or the instrument
    measures: tuple[Measure, ...]  # in the order of their kinds
    covariates: tuple[str, ...]  # that are adjusted for: those given, and then the modifiers
    unadjusted: tuple[str, ...]  # modifiers that are an earlier outcome. Adjusting for it would change the design.
    modifiers: tuple[str, ...]
    benchmarks: tuple[str, ...]
    structure: tuple[str, ...]  # the columns of the strata, folds, clusters, ids and weights
    joins_columns: bool
    event: tuple[str, ...] = ()  # the column that says whether the outcome, a time, ended with the event

    @classmethod
    def of(cls, settings: Settings, needs: Needs) -> "Roles":
        """A column that is named in several roles gets one spelling."""
        spelling = {folded(name): name for name in (*settings.modifiers, *settings.strata, *settings.covariates)}
        adjusted = settings.covariates + settings.strata

        def respelt(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(
                dict.fromkeys(name if name in adjusted else spelling.get(folded(name), name) for name in names)
            )

        modifiers, earlier = respelt(settings.modifiers), set(map(folded, settings.before))
        further = [name for name in modifiers if name not in adjusted]
        structure = (*settings.strata, settings.fold_column, settings.cluster, settings.id, settings.weights)
        return cls(
            assignment=settings.instrument or settings.treatment,
            measures=_measures(settings, needs.derived),
            covariates=(*settings.covariates, *(name for name in further if folded(name) not in earlier)),
            unadjusted=tuple(name for name in further if folded(name) in earlier),
            modifiers=modifiers,
            benchmarks=respelt(settings.benchmarks),
            structure=tuple(name for name in structure if name is not None),
            joins_columns=needs.joins_columns,
            event=(settings.event,) if settings.event else (),
        )

    def with_elements(self, elements: Mapping[str, tuple[str, ...]]) -> "Roles":
        """With each vector's elements in its place."""

        def unpacked(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(each for name in names for each in elements.get(name, [name]))

        return replace(self, covariates=unpacked(self.covariates), modifiers=unpacked(self.modifiers))

    def named(self, *kinds: Kind) -> tuple[str, ...]:
        return tuple(measure.name for measure in self.measures if measure.kind in kinds)

    @property
    def reported(self) -> tuple[str, ...]:
        """The measures that the table holds. They are the first, so each has the same position among all."""
        return self.named(Kind.OUTCOME, Kind.TAKE_UP, Kind.PLACEBO)

    def column_of(self, measure: str) -> int:
        return [own.name for own in self.measures].index(measure)

    @property
    def columns(self) -> list[str]:
        """Every column that the run reads."""
        before = (measure.before for measure in self.measures if measure.before)
        named = (self.assignment, *self.reported, *self.covariates, *self.unadjusted, *self.structure, *before)
        return list(dict.fromkeys(named + self.event))


def _measures(settings: Settings, derived: Mapping[str, Formula]) -> tuple[Measure, ...]:
    if settings.before and len(settings.before) != len(settings.outcome):
        counts = f"{counted(len(settings.before), 'column')} for {counted(len(settings.outcome), 'outcome')}"
        raise InputError(f"before has {counts}. Give one for each, in their order.")
    earlier = settings.before or [None] * len(settings.outcome)
    measures = [Measure(name, Kind.OUTCOME, before) for name, before in zip(settings.outcome, earlier, strict=True)]
    if settings.instrument:
        measures.append(Measure(settings.treatment, Kind.TAKE_UP))
    measures += [Measure(name, Kind.PLACEBO) for name in settings.placebo]
    if len(measures) > MOST_OUTCOMES:
        raise InputError(
            f"The outcomes, the placebos and an instrument's treatment make {len(measures):,} columns. The limit is "
            f"{MOST_OUTCOMES:,}; use fewer."
        )
    clashing = [measure.name for measure in measures if measure.name in derived]
    refuse([f"Column {name!r} has the name of one that paribus makes for this run. Rename it." for name in clashing])
    return (*measures, *(Measure(name, Kind.DERIVED, formula=formula) for name, formula in derived.items()))


def role_problems(positions: Mapping[str, int], roles: Roles, settings: Settings) -> list[str]:
    """Of columns that were given parts that don't go together. `positions` has those that the table holds."""
    assigned = "the instrument" if settings.instrument else "the treatment"
    measured = _any_of("an outcome", settings.instrument and "the treatment", settings.placebo and "a placebo")
    adjusted = _any_of("a covariate", settings.modifiers and "a modifier")
    named = {
        assigned: (roles.assignment,),
        measured: roles.reported,
        "the event": roles.event,
        adjusted: roles.covariates + roles.unadjusted,
        "matched exactly": settings.strata,
    }
    problems, taken = [], dict[object, str]()
    for role, names in named.items():
        for column, times in Counter(positions.get(name, name) for name in names).items():
            name = next(name for name in names if positions.get(name, name) == column)
            if times > 1:
                problems.append(f"Column {name!r} is listed {times} times as {role}. List it once.")
            if taken.setdefault(column, role) not in (role, adjusted):
                problems.append(f"Column {name!r} is {taken[column]}, so it can't also be {role}. Take it out there.")
    for name, role in [(settings.weights or "", "the weights"), *((name, "before") for name in settings.before)]:
        used_as = taken.get(positions.get(name))
        if used_as in (assigned, measured, "the event") and not (role == "before" and name in settings.placebo):
            problems.append(f"Column {name!r} is {used_as}, so it can't also be {role}.")
    for name in roles.benchmarks:
        if name in settings.strata:
            problems.append(f"benchmarks lists {name!r}, which is matched exactly. Name a covariate that isn't.")
        elif name not in roles.covariates:
            problems.append(f"benchmarks lists {name!r}, which isn't a covariate. {suggestion(name, roles.covariates)}")
    for name in settings.categorical:
        if name not in roles.covariates + roles.unadjusted + settings.strata:
            problems.append(
                f"categorical lists {name!r}, which isn't a covariate. {suggestion(name, roles.covariates)}"
            )
    return problems


def _any_of(*parts: object) -> str:
    return " or ".join(str(part) for part in parts if part)
