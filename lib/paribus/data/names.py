"""Find the columns that the settings name, and check the part that each is to play."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from paribus.errors import InputError, counted, suggestion
from paribus.settings import Settings


def folded(name: str) -> str:
    """A name without what files and people vary: letter case, outer spaces and the form of accents."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def positions_of(name: str, names: Sequence[str]) -> list[int]:
    exact = [position for position, other in enumerate(names) if other == name]
    return exact or [position for position, other in enumerate(names) if folded(other) == folded(name)]


def with_every_role(settings: Settings) -> Settings:
    """A placebo is an outcome too, and a modifier is adjusted for. One column then has one spelling.

    An instrument takes the treatment's place, and the treatment becomes the last outcome before the placebos.
    """
    if settings.before and len(settings.before) != len(settings.outcome):
        counts = f"{counted(len(settings.before), 'column')} for {counted(len(settings.outcome), 'outcome')}"
        raise InputError(f"before has {counts}. Give one for each, in their order.")
    spelling = {folded(name): name for name in (*settings.modifiers, *settings.strata, *settings.covariates)}
    adjusted = settings.covariates + settings.strata

    def respelt(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name if name in adjusted else spelling.get(folded(name), name) for name in names))

    modifiers = respelt(settings.modifiers)
    return replace(
        settings,
        treatment=settings.instrument or settings.treatment,
        outcome=settings.outcome + (settings.treatment,) * bool(settings.instrument) + settings.placebo,
        covariates=settings.covariates + tuple(name for name in modifiers if name not in adjusted),
        modifiers=modifiers,
        benchmarks=respelt(settings.benchmarks),
    )


def find_columns(available: Sequence[str], settings: Settings) -> tuple[dict[str, int], list[str]]:
    """The position of each column that was found, and the problems."""
    positions, problems = locate(settings.columns, available)
    return positions, problems + _role_problems(positions, settings)


def locate(names: Sequence[str], available: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    positions, problems = {}, []
    for name in names:
        found = positions_of(name, available)
        if len(found) == 1:
            positions[name] = found[0]
        elif found:
            problems.append(f"The table has {len(found)} columns named {name!r}. Rename all but one.")
        else:
            problems.append(f"The table has no column {name!r}. {suggestion(name, available)}")
    return positions, problems


def out_of_the_way(names: Sequence[str], added: Iterable[str]) -> list[str]:
    """The user's names beside some that are added. One that clashes gets `input_` in front."""
    clashing, labels = {name.casefold() for name in added}, []
    taken = clashing | {name.casefold() for name in names}
    for name in names:
        label = name
        while label.casefold() in (clashing if label == name else taken):
            label = f"input_{label}"
        taken.add(label.casefold())
        labels.append(label)
    return labels


def _role_problems(positions: dict[str, int], settings: Settings) -> list[str]:
    problems, assigned = [], "the instrument" if settings.instrument else "the treatment"
    measured = "an outcome" + " or the treatment" * bool(settings.instrument) + " or a placebo" * bool(settings.placebo)
    adjusted = "a covariate" + " or a modifier" * bool(settings.modifiers)
    roles = {
        assigned: (settings.treatment,),
        measured: settings.outcome,
        adjusted: settings.covariates,
        "matched exactly": settings.strata,
    }
    taken: dict[object, str] = {}
    for role, names in roles.items():
        for column, times in Counter(positions.get(name, name) for name in names).items():
            name = next(name for name in names if positions.get(name, name) == column)
            if times > 1:
                problems.append(f"Column {name!r} is listed {times} times as {role}. List it once.")
            if taken.setdefault(column, role) not in (role, adjusted):
                problems.append(f"Column {name!r} is {taken[column]}, so it can't also be {role}. Take it out there.")
    for name, role in [(settings.weights or "", "the weights"), *((name, "before") for name in settings.before)]:
        used_as = taken.get(positions.get(name))
        if used_as in (assigned, measured) and not (role == "before" and name in settings.placebo):
            problems.append(f"Column {name!r} is {used_as}, so it can't also be {role}.")
    for name in settings.benchmarks:
        if name in settings.strata:
            problems.append(f"benchmarks lists {name!r}, which is matched exactly. Name a covariate that isn't.")
        elif name not in settings.covariates:
            problems.append(
                f"benchmarks lists {name!r}, which isn't a covariate. {suggestion(name, settings.covariates)}"
            )
    for name in settings.categorical:
        if name not in settings.covariates + settings.strata:
            problems.append(
                f"categorical lists {name!r}, which isn't a covariate. {suggestion(name, settings.covariates)}"
            )
    return problems
