"""Decide from the survey how each column is read, or refuse the table with all of its problems."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from paribus.data.dates import ORDERS
from paribus.data.roles import Kind, Roles
from paribus.data.spelling import in_order, merged
from paribus.data.survey import LARGEST, ColumnSurvey, Notation, Survey
from paribus.data.text import ANSWER, MISSING_MARKS
from paribus.data.treatment import OTHER_ARM, Arms, costs_by_arm, find_arms, plain_value
from paribus.errors import InputError, counted, quoted
from paribus.settings import Settings
from paribus.settings.limits import MOST_COLUMNS, MOST_FOLDS, MOST_GROUPS

T = TypeVar("T")
# A category with more levels than these gets no indicators. It is absorbed: weights and fixed effects allow for it.
FEW_LEVELS = 32
_LEVELS_OF_NAMED_MODELS = 200
_MOST_COMBINATIONS = 2**53  # A group's number is a float, whose digits are the places of its levels.
_KINDS = {".": "numeric", ",": "numeric", "number": "numeric", "boolean": "boolean"} | dict.fromkeys(ORDERS, "time")


@dataclass(frozen=True)
class Variable:
    name: str
    kind: str  # numeric, boolean, time or category
    reading: str | None = None  # of text that holds numbers
    levels: tuple[str, ...] = ()
    matched: bool = True  # False if only the outcome model sees it
    numbers: tuple[int, ...] = ()  # that the levels stand for, in a treatment that serves as an outcome


@dataclass(frozen=True)
class Schema:
    rows: int
    roles: Roles
    arms: Arms
    measures: dict[str, Variable]  # those that the table holds, and the columns that are subtracted from them
    weights: Variable | None
    variables: tuple[Variable, ...]
    absorbed: dict[str, int]  # the absorbed categories, and the missing cells of each
    groups: tuple[Variable, ...]
    fold_levels: tuple[str, ...]
    variants: dict[str, list[tuple[tuple[str, ...], bool]]]  # like spellings in a column, and whether they were merged
    short_years: tuple[str, ...] = ()  # the columns whose dates have years of two digits
    imputed_arms: tuple[int, ...] = ()  # Their units without an outcome are kept, as further arms that have no donors.
    keeps_incomplete: bool = False  # whether those arms also take the rows that lack a weight or a covariate

    def with_roles(self, roles: Roles) -> "Schema":
        """For some of the measures."""
        used = {name for measure in roles.measures for name in (measure.name, measure.before)}
        return replace(self, roles=roles, measures={name: own for name, own in self.measures.items() if name in used})


def columns_with_levels(settings: Settings) -> frozenset[str]:
    named = (settings.treatment, settings.instrument, settings.fold_column, settings.cluster, settings.event)
    return frozenset(name for name in (*named, *settings.categorical, *settings.strata) if name)


def _is_a_dose(column: ColumnSurvey) -> bool:
    is_numeric = column.storage == "number" or column.quantities == column.rows - column.blank - column.marked
    return is_numeric and (column.levels is None or len(set(map(plain_value, column.levels)) - set(MISSING_MARKS)) > 2)


class ColumnChecks:
    """Collects the problems of every column, so that the user sees them at once."""

    def __init__(self, survey: Survey, settings: Settings, roles: Roles, usual_decimal: str | None) -> None:
        self.problems: list[str] = []
        self._survey, self._settings, self._roles = survey, settings, roles
        shown = {
            mark
            for name, column in survey.items()
            for mark, other in (".,", ",.")
            if name in (*roles.reported, *roles.covariates, *settings.before, settings.weights)
            and name not in settings.categorical
            if column.misfits and column.misfits[other] and not column.misfits[mark]
        }
        self._notation = Notation(
            settings.decimal, settings.dates, usual_decimal, shown.pop() if len(shown) == 1 else None
        )

    def schema(self, *, whole_table: bool = True) -> Schema:
        settings, roles = self._settings, self._roles
        arms = self._each([roles.assignment] if whole_table else [], self._arms)
        measures = self._each(dict.fromkeys(roles.reported + settings.before), self._outcome)
        weights = self._each([settings.weights], self._weights)
        measures += self._each(roles.event, self._event)
        self._each(settings.outcome if roles.event else (), self._duration)
        variables = self._each(roles.covariates + roles.unadjusted, self._covariate)
        absorbed = sorted(variable.name for variable in variables if self._is_absorbed(variable))
        variables = [
            variable
            for variable in variables
            if variable.levels or variable.kind != "category" or self._is_empty(variable)
        ]
        strata = self._each(settings.strata, self._stratum)
        variables += [v for v in strata if v.name not in roles.covariates and 0 < len(v.levels) <= FEW_LEVELS]
        groups = [variable for variable in strata if variable.name in settings.by]
        folds = self._each([settings.fold_column], self._folds)
        self._each([settings.cluster], self._complete)
        self._each([settings.id], self._complete if settings.matches else self._flat)
        self._check_sizes(variables, groups)
        return Schema(
            rows=next(iter(self._survey.values())).rows,
            roles=roles,
            arms=arms[0] if arms else Arms(),
            measures={variable.name: variable for variable in measures},
            weights=weights[0] if weights else None,
            variables=tuple(variables),
            absorbed={name: self._survey[name].blank for name in absorbed},
            groups=tuple(sorted(groups, key=lambda variable: settings.by.index(variable.name))),
            fold_levels=folds[0] if folds else (),
            variants=self._variants([*absorbed, *(v.name for v in variables if v.levels), *settings.strata]),
            short_years=self.with_short_years([*measures, *variables]),
        )

    def with_short_years(self, variables: Iterable[Variable]) -> tuple[str, ...]:
        return tuple(own.name for own in variables if own.kind == "time" and self._survey[own.name].has_short_years)

    def _variants(self, categories: list[str]) -> dict[str, list[tuple[tuple[str, ...], bool]]]:
        cluster, named = self._settings.cluster, (*categories, self._settings.cluster, self._settings.id)
        found = {
            name: self._survey[name].spellings.variants(merge=name in categories and name != cluster)
            for name in named
            if name in self._survey
        }
        return {name: variants for name, variants in found.items() if variants}

    def _each(self, names: Iterable[str | None], check: Callable[[str, ColumnSurvey], T]) -> list[T]:
        verdicts = []
        for name in names:
            if name is not None and name in self._survey:
                try:
                    verdicts.append(check(name, self._survey[name]))
                except InputError as error:
                    self.problems.append(str(error))
        return verdicts

    def _flat(self, name: str, column: ColumnSurvey) -> None:
        if not column.is_flat:
            raise InputError(f"Column {name!r} holds {column.storage}, not single values. Unpack it, or leave it out.")

    def _arms(self, name: str, column: ColumnSurvey) -> Arms:
        self._flat(name, column)
        if not self._settings.instrument:
            arms = find_arms(name, column, self._settings.treated, self._settings.control)
            costs_by_arm(self._settings.cost, name, arms)  # refuses a cost that fits no arm
            return arms
        try:
            return find_arms(name, column, None, None)
        except InputError:
            raise InputError(
                f"The instrument {name!r} must hold both 0 and 1, or no and yes, and nothing else. Recode it."
            ) from None

    def quantity(self, name: str) -> Variable:
        """How to read a column that must hold numbers or dates."""
        self._flat(name, self._survey[name])
        return self._outcome(name, self._survey[name])

    def _weights(self, name: str, column: ColumnSurvey) -> Variable:
        variable = self._number(name, column, ". Weights are numbers of zero or more")
        if variable.kind == "time":
            raise InputError(f"Column {name!r} holds dates or times, so it can't be the weights.")
        return variable

    def _event(self, name: str, column: ColumnSurvey) -> Variable:
        self._flat(name, column)
        values = set(map(plain_value, column.levels or ())) - set(MISSING_MARKS)
        if (missing := column.blank + column.marked) and values and values <= {"1", "true", "yes"}:
            raise InputError(
                f"The event {name!r} is missing in {counted(missing, 'row')}, and is never 0. If those times are "
                "censored, fill in 0. If they are unknown, leave those rows out."
            )
        with suppress(InputError):
            if (variable := self._outcome(name, column)).kind != "time":
                return variable
        raise InputError(
            f"The event {name!r} must be yes or no. Make it 1 where the event happened, and 0 where the time is "
            "censored."
        )

    def _duration(self, name: str, column: ColumnSurvey) -> None:
        with suppress(InputError):  # it has been said of the outcome
            if self._outcome(name, column).kind == "time":
                self.problems.append(
                    f"Column {name!r} holds dates or times. With event, the outcome is how long each unit was "
                    "followed: give that as a number, such as the days since its start."
                )

    def _outcome(self, name: str, column: ColumnSurvey) -> Variable:
        named = self._settings.treated, self._settings.control
        if name in self._roles.named(Kind.TAKE_UP) and (named != (None, None) or not _is_a_dose(column)):
            self._flat(name, column)
            arms = find_arms(name, column, *named)
            if len(arms.names) > 2 or OTHER_ARM in arms.of_level.values():
                raise InputError(f"With an instrument, the treatment {name!r} must have two values, or be an amount.")
            return Variable(name, "boolean", levels=tuple(arms.of_level), numbers=tuple(arms.of_level.values()))
        words = {level.strip().lower() for level in column.levels or ()} - set(MISSING_MARKS)
        if words and words <= {"yes", "no"}:
            return Variable(name, "boolean", ANSWER)
        return self._number(name, column, "")

    def _levels(self, name: str, column: ColumnSurvey) -> tuple[str, ...]:
        """They are none if they were too many to count."""
        levels = column.levels or Counter()
        return in_order(levels if name == self._settings.cluster else merged(levels), column.order)

    def _number(self, name: str, column: ColumnSurvey, other_way: str) -> Variable:
        if column.storage not in ("number", "boolean", "time", "text", "category"):
            raise InputError(f"Column {name!r} holds {column.storage}. Turn it into numbers or text, or leave it out.")
        reading = self._reading(name, column, other_way) if column.misfits else None
        if column.infinite:
            raise InputError(
                f"Column {name!r} has an infinite value, or one beyond {LARGEST:g}, in "
                f"{counted(column.infinite, 'row')}. Replace it, or make it missing."
            )
        return Variable(name, _KINDS.get(reading or column.storage, "numeric"), reading)

    def _reading(self, name: str, column: ColumnSurvey, other_way: str) -> str:
        best = self._notation.reading(name, column)
        if cases := column.misfits[best]:
            if cases.count < column.rows - column.blank - column.marked:
                kind = "dates" if best in ORDERS else _KINDS[best]
                raise InputError(
                    f"Column {name!r} is {kind}, but {counted(cases.count, 'row')} "
                    f"{'holds' if cases.count == 1 else 'hold'} other text, such as {quoted([cases.example])}. "
                    f"Fix them{other_way}."
                )
            raise InputError(
                f"Column {name!r} must be numeric, but holds text such as {quoted([cases.example])}. Write numbers "
                f"without units, and dates as 2024-01-31{other_way}."
            )
        return best

    def _covariate(self, name: str, column: ColumnSurvey) -> Variable:
        filled = column.rows - column.blank - column.marked
        is_words = column.storage == "text" and column.misfits["boolean"] and 2 * column.quantities < filled
        if not (name in self._settings.categorical or column.storage == "category" or is_words):
            variable = self._number(name, column, ", or list it in --categorical")
            self._check_missing(name, column.blank + column.marked)
            return variable
        self._flat(name, column)
        self._check_missing(name, column.blank)
        most = FEW_LEVELS if self._settings.outcome_model == "auto" else _LEVELS_OF_NAMED_MODELS
        levels = self._levels(name, column)
        return Variable(name, "category", levels=levels if len(levels) <= most else ())

    def _is_empty(self, variable: Variable) -> bool:
        return self._survey[variable.name].levels == {}

    def _is_absorbed(self, variable: Variable) -> bool:
        """Also a category whose levels may each lie in a cluster or two, since a model can't learn those elsewhere."""
        if variable.kind != "category" or variable.name in self._settings.strata or self._is_empty(variable):
            return False
        clusters = self._survey.get(self._settings.cluster or "")
        if clusters is None or not variable.levels:
            return not variable.levels
        return len(variable.levels) > max(2, min(FEW_LEVELS, len(clusters.levels or range(1000)) / 3 - 1))

    def _stratum(self, name: str, column: ColumnSurvey) -> Variable:
        self._flat(name, column)
        if name not in self._roles.covariates:
            self._check_missing(name, column.blank)
        if name in self._settings.by and column.levels is None:
            raise InputError(f"Column {name!r} has more than {MOST_GROUPS:,} groups. Merge some, or use --exact.")
        return Variable(name, "category", levels=self._levels(name, column), matched=False)

    def _check_missing(self, name: str, missing: int) -> None:
        if missing and self._settings.missing == "error":
            raise InputError(f"Column {name!r} is missing in {counted(missing, 'row')}. Set missing to fill or drop.")

    def _complete(self, name: str, column: ColumnSurvey) -> tuple[str, ...] | None:
        self._flat(name, column)
        if column.blank:
            raise InputError(f"Column {name!r} is missing in {counted(column.blank, 'row')}. Every row needs a value.")
        return None if column.levels is None else in_order(column.levels)

    def _folds(self, name: str, column: ColumnSurvey) -> tuple[str, ...]:
        levels = self._complete(name, column)
        if levels is None or len(levels) > MOST_FOLDS:
            raise InputError(f"The fold column {name!r} has more than {MOST_FOLDS} values. Use fewer folds.")
        return levels

    def _check_sizes(self, variables: list[Variable], groups: list[Variable]) -> None:
        width = sum(len(variable.levels) or 1 for variable in variables if variable.matched)
        if width > MOST_COLUMNS:
            self.problems.append(
                f"The covariates make {width:,} columns, with one for each level of a category. The limit is "
                f"{MOST_COLUMNS:,}. Use fewer."
            )
        if math.prod(len(variable.levels) + 1 for variable in groups) > _MOST_COMBINATIONS:
            self.problems.append("The columns of by have too many levels together. Join them into one column.")
