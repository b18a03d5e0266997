"""Make the record of each comparison: its effects, with their diagnostics and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.diagnostics.balance import describe_balance, describe_outcomes, describe_trimming
from paribus.diagnostics.duplicates import RepeatedIds
from paribus.diagnostics.glance import Glance
from paribus.diagnostics.outliers import Outliers
from paribus.diagnostics.overlap import describe_overlap
from paribus.diagnostics.rules.evidence import Evidence
from paribus.diagnostics.tallies import TableTallies
from paribus.diagnostics.warnings import find_warnings
from paribus.errors import InputError, quoted
from paribus.estimator.effects import estimate_contrasts, groups_with_effects
from paribus.estimator.matcher import Matcher
from paribus.estimator.population import CAUSES
from paribus.estimator.record import Record
from paribus.estimator.scores import Totals
from paribus.estimator.settling import Settling
from paribus.estimator.tilting import Tilting, forecast_trimming
from paribus.estimator.variance import Variance
from paribus.numerics.arrays import Array

_NOBODY_LEFT = {
    "caliper": "No unit{} has a donor within the caliper. Widen it.",
    "trim": "Trimming leaves no unit{}: each has too low a propensity for some arm. Lower trim, or set it to auto.",
    "no_donor": "No unit{} has a donor in its stratum. Use fewer columns.",
}


def check_population(totals: Sequence[Totals], tallies: TableTallies, study: Study) -> None:
    for arm, own, tally in zip(study.treated_arms, totals, tallies.comparisons, strict=True):
        which = f" in the comparison of {study.schema.arms.names[arm]!r}" * any(
            each.sizes[0] for each in totals if each is not own
        )
        if not own.sizes[0]:
            lost = (cause for cause in _NOBODY_LEFT if tallies.left_out_for(cause) @ study.membership[arm - 1])
            raise InputError(_NOBODY_LEFT[next(lost, "no_donor")].format(which))
        if tally.incomparable >= (1 - 1e-12) * tally.population:
            raise InputError(
                f"No level of {quoted(study.schema.absorbed)} holds both arms{which}, so the treatment can't be told "
                "from it. If whole levels were treated, name the column as the cluster, and not as a covariate."
            )


def describe_method(matcher: Matcher, index: Record, study: Study) -> Record:
    settings = replace(study.given, seed=study.settings.seed, smoother=matcher.smoother, metric=matcher.metric.name)
    return {"settings": settings.to_keys(), "index": index}


@dataclass(frozen=True)
class Findings:
    """What all the comparisons share."""

    study: Study
    method: Record
    tallies: TableTallies
    sample: Sample
    tilting: Tilting | None
    outliers: list[Outliers]
    repeated_ids: RepeatedIds

    def of_comparison(self, arm: int, totals: Totals, variance: Variance, settling: Settling) -> Record:
        study, tallies = self.study.comparing(arm), self.tallies.comparisons[arm - 1]
        estimates, members = estimate_contrasts(totals, variance, study), self.study.membership[arm - 1]
        diagnostics = describe_overlap(tallies.arms) | {
            "outcomes": describe_outcomes(estimates, tallies, settling, study)
        }
        if self.tilting and study.settings.trim:
            counts = int(totals.units[0]), int(self.tallies.left_out_for("trim") @ members)
            diagnostics["trimming"] = describe_trimming(tallies, self.tilting.least, *counts, study)
        record = estimates | self.method
        record |= {"rows": count_rows(self.study, self.tallies), "columns": study.understood()}
        record |= {"balance": describe_balance(tallies.arms, study), "diagnostics": diagnostics}
        sizes = members * self.study.arms
        evidence = Evidence(
            record,
            study,
            arm,
            self.tallies,
            totals.events,
            groups_with_effects(totals, variance, study),
            Glance.of(self.sample, arm, self.tilting, self.study),
            self.outliers,
            self.repeated_ids,
            lambda: float(self._kept_by_trimming @ sizes / sizes.sum()),
        )
        return record | {"warnings": find_warnings(evidence)}

    @cached_property
    def _kept_by_trimming(self) -> Array:
        return forecast_trimming(self.sample, self.study)


def count_rows(study: Study, tallies: TableTallies | None = None) -> Record:
    """Rows that are read are either dropped or used. The sizes of the arms are from before matching."""
    causes = dict(study.dropped)
    if tallies:
        causes |= {cause: lost for cause in CAUSES if (lost := int(tallies.left_out_for(cause).sum()))}
    read, dropped, (control, *treated) = study.schema.rows, sum(causes.values()), study.arms
    sizes: Record = {"control": control, "treated": sum(treated)}
    if len(treated) > 1:
        sizes["by_arm"] = dict(zip(study.schema.arms.names, study.arms, strict=True))
    return {"read": read, "dropped": dropped, "used": read - dropped, **sizes, "dropped_for": causes}
