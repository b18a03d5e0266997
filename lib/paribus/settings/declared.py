"""Each setting, declared once, and what follows from them directly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from paribus.estimator.smoothers import SMOOTHERS
from paribus.neighbors import INDICES
from paribus.options import (
    amounts,
    names,
    number_or_word,
    numbers,
    option,
    quotients,
    switch,
)

ESTIMANDS = {"ate": (0, 1), "att": (1,), "atc": (0,), "overlap": (0, 1)}  # the sides that each is averaged over
METRICS = ("auto", "propensity", "rank", "standardized", "mahalanobis", "euclidean")
MISSING_OUTCOMES = ("drop", "impute", "common")
OUTCOME_MODELS = ("auto", "series", "boosting", "linear", "none")

CHOSEN: dict[str, Mapping[str, type]] = {"smoother": SMOOTHERS, "index": INDICES}


@dataclass(frozen=True)
class Declared:
    LISTS: ClassVar = (
        "outcome", "covariates", "categorical", "exact", "by", "benchmarks", "placebo", "modifiers", "before"
    )  # fmt: skip

    treatment: str = option(None, "the column that says who was treated")
    outcome: tuple[str, ...] = option((), "the outcome's column, or several", names)
    covariates: tuple[str, ...] = option(None, "the columns to adjust for; none is a plain comparison", names)
    estimand: str = option(
        None, "ate for all units (the default), att for the treated, atc for the controls, or overlap"
    )
    target: str = option("population", "population, or sample for the effect on these very units")
    smoother: Any = option("neighbors", ", ".join(SMOOTHERS))
    metric: str = option("auto", ", ".join(METRICS))
    outcome_model: Any = option("auto", ", ".join(OUTCOME_MODELS))
    calibrate: bool | str = option(
        "auto", "balance what matching leaves: true, false, or auto for the auto model", switch
    )
    index: Any = option("auto", ", ".join(["auto", *INDICES]))
    folds: int | str = option(5, "folds for cross-fitting; 1 is none", int)
    seed: int = option(0, "decides the folds and every sample", int)
    repeats: int = option(1, "runs with successive seeds, of which the median is reported", int)
    treated: Any = option(None, "the treatment's value that means treated, where that isn't evident")
    control: Any = option(None, "the treatment's value that every other one is compared with")
    weights: str | None = option(None, "the column of sampling weights")
    trim: float | str | None = option(None, "leave out units with a propensity below this, or auto", number_or_word)
    categorical: tuple[str, ...] = option((), "covariates whose numbers are codes", names)
    missing: str = option("fill", "for a missing covariate: fill, drop or error")
    exact: tuple[str, ...] = option((), "columns that donors must match exactly", names)
    caliper: float | None = option(None, "drop recipients whose nearest donor is farther than this", float)
    by: tuple[str, ...] = option((), "columns whose groups each get an effect", names)
    margins: bool | None = option(None, "also give an effect for each level of each column of by, alone", bool)
    ratio_metrics: Mapping[str, tuple[str, str]] | None = option(
        None, "quotients of two columns' means, such as order_value=revenue/orders", quotients
    )
    cluster: str | None = option(None, "the column of clusters, for cluster-robust standard errors")
    id: str | None = option(None, "the column that names each row in the table of units")
    matches: bool | None = option(None, "also give who was matched with whom; a job writes it to matches/", bool)
    sensitivity: bool = option(False, "say how strong a missing confounder would have to be", bool)
    benchmarks: tuple[str, ...] = option((), "covariates to compare a missing confounder with", names)
    placebo: tuple[str, ...] = option((), "outcomes that the treatment can't have moved", names)
    modifiers: tuple[str, ...] = option((), "columns that the effect may vary with, to learn who gains", names)
    cost: float | dict[str, float] | None = option(
        None, "of treating one unit, in the outcome's units (default: 0); or each arm's, as mail=0.1,call=2", amounts
    )
    before: tuple[str, ...] = option(
        (), "each outcome's column from before the treatment; the default estimand is then att", names
    )
    instrument: str | None = option(None, "a yes/no column that moves the treatment, for the effect on compliers")
    level: float = option(0.95, "of the intervals", float)
    decimal: str | None = option(None, "the decimal mark of numbers in text, . or , (default: detected)")
    dates: str | None = option(None, "day-first or month-first, for dates such as 01/02/2026 (default: detected)")
    cell_size: int | None = option(None, "points in one task (default: up to 262,144, by the columns)", int)
    propensity_model: Any = option(
        None,
        "auto, or a scikit-learn classifier: in a flag or a file, its import path, such as lightgbm.LGBMClassifier",
    )
    missing_outcomes: str = option(
        "drop", "for a row without an outcome: drop it for that outcome, impute it, or common to drop it for all"
    )
    accept: tuple[str, ...] = option((), "warnings that are to be only notes, each as code or code:subject", names)
    period: str | None = option(None, "the time that the data cover, such as 2026-W45, for the report and the history")
    title: str | None = option(None, "of the report")
    quantiles: tuple[float, ...] = option((), "shares between 0 and 1, at whose quantiles to compare the arms", numbers)
    event: str | None = option(None, "a yes/no column: the outcome is then a time, which is censored where this is no")
    horizons: tuple[float, ...] = option((), "with event, the times at which to compare the arms' survival", numbers)

    @property
    def ratios(self) -> Mapping[str, tuple[str, str]]:
        return self.ratio_metrics or {}

    @property
    def ratio_parts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part for parts in self.ratios.values() for part in parts))

    @property
    def is_plain(self) -> bool:
        """Whether the arms are compared as they are."""
        return not (self.covariates or self.strata or self.modifiers or self.before or self.instrument)

    @property
    def calibrates(self) -> bool:
        return self.outcome_model == "auto" if self.calibrate == "auto" else bool(self.calibrate)

    @property
    def population_sides(self) -> tuple[int, ...]:
        """In a comparison, the controls are side 0 and the treated are side 1."""
        return ESTIMANDS[self.estimand]

    @property
    def is_tilted(self) -> bool:
        """Whether the propensities shape the population."""
        return bool(self.trim) or self.estimand == "overlap"

    @property
    def needs_propensities(self) -> bool:
        return self.is_tilted or self.sensitivity

    @property
    def strata(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.exact + self.by))

    @property
    def fold_column(self) -> str | None:
        return self.folds if isinstance(self.folds, str) else None

    @property
    def single_columns(self) -> list[str]:
        """Those that a setting names alone, and not in a list."""
        named = self.treatment, self.fold_column, self.cluster, self.id, self.weights, self.instrument, self.event
        return [name for name in named if name is not None]

    @property
    def columns(self) -> list[str]:
        """Every column that the run reads."""
        listed = (*self.outcome, *self.covariates, *self.strata, *self.placebo, *self.modifiers, *self.before)
        return list(dict.fromkeys([*self.single_columns, *listed, *self.ratio_parts]))

    @property
    def metrics(self) -> tuple[str, ...]:
        """All that an effect is asked on: the outcomes, and then the ratio metrics."""
        return (*self.outcome, *self.ratios)
