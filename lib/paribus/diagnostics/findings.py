"""Diagnose each comparison: its balance, overlap and fit, and the warnings that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.diagnostics import overlap
from paribus.diagnostics.balance import describe_balance, describe_outcomes, describe_trimming
from paribus.diagnostics.duplicates import RepeatedIds
from paribus.diagnostics.outliers import Outliers
from paribus.diagnostics.rules.evidence import Evidence
from paribus.diagnostics.rules.overlap import unsupported_in
from paribus.diagnostics.sample import DiagnosticSample
from paribus.diagnostics.support import BEYOND_CHANCE, SHORT_GAP, Support, Unsupported, pooled
from paribus.diagnostics.tallies import TableTallies
from paribus.diagnostics.warnings import find_warnings
from paribus.errors import InputError, quoted
from paribus.estimator.population import CAUSES
from paribus.estimator.tilting import Tilting, forecast_trimming
from paribus.estimator.times_used import IndexFacts
from paribus.inference.intervals import Interval
from paribus.inference.means import Means
from paribus.inference.settling import Settling
from paribus.inference.totals import Totals
from paribus.numerics.arrays import Array
from paribus.results.analysis import Lost, RowCounts
from paribus.results.diagnostics import Balance, Diagnostics, Trimming
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

_NOBODY_LEFT = {
    "caliper": "No unit{} has a donor within the caliper. Widen it.",
    "trim": "Trimming leaves no unit{}: each has too low a propensity for some arm. Lower trim, or set it to auto.",
    "no_donor": "No unit{} has a donor in its stratum. Use fewer columns.",
}


def check_population(totals: Sequence[Totals], tallies: TableTallies, study: Study) -> None:
    has_population = {arm: bool(own.places.shares[0]) for arm, own in zip(study.treated_arms, totals, strict=True)}
    for arm, tally in zip(study.treated_arms, tallies.comparisons, strict=True):
        others_have = any(has for other, has in has_population.items() if other != arm)
        which = f" in the comparison of {study.arm_names[arm]!r}" if others_have else ""
        if not has_population[arm]:
            lost = (cause for cause in _NOBODY_LEFT if tallies.left_out_for(cause) @ study.membership[arm - 1])
            raise InputError(_NOBODY_LEFT[next(lost, "no_donor")].format(which))
        if tally.incomparable >= (1 - 1e-12) * tally.population:
            raise InputError(
                f"No level of {quoted(study.schema.absorbed)} holds both arms{which}, so the treatment can't be told "
                "from it. If whole levels were treated, name the column as the cluster, and not as a covariate."
            )


@dataclass(frozen=True)
class Diagnosis:
    """Of one comparison."""

    seed: int
    effects: list[Interval]  # on each reported measure, over all groups
    balance: list[Balance]
    diagnostics: Diagnostics
    warnings: list[StudyWarning]
    unsupported: list[Unsupported]  # of a cohort, for their average to pool


@dataclass(frozen=True)
class Findings:
    """What all the comparisons of one run share."""

    means: Means
    settings: Settings  # with what was chosen for those that were left open
    index: IndexFacts
    tallies: TableTallies
    sample: Sample
    tilting: Tilting | None
    outliers: list[Outliers]
    repeated_ids: RepeatedIds
    excess_loss: list[list[Interval]]  # by treated arm and place, if rows are incomplete

    @property
    def rows(self) -> RowCounts:
        return count_rows(self.means.study, self.tallies)

    def of_comparison(self, arm: int, settling: Settling) -> Diagnosis:
        whole, tallies = self.means.study, self.tallies.comparisons[arm - 1]
        study, sizes = whole.comparing(arm), whole.membership[arm - 1] * whole.arms
        effects = {name: self.means.intervals(self.means.effect(arm, name)) for name in study.roles.reported}
        overall, balance = [rows[0].interval for rows in effects.values()], describe_balance(tallies.arms, arm, study)
        diagnostics = Diagnostics(
            arms=overlap.describe_weights(tallies.arms),
            propensity=overlap.propensity_histograms(tallies.arms),
            weights=overlap.weight_histograms(tallies.arms),
            distances=overlap.describe_distances(tallies.arms),
            outcomes=describe_outcomes(overall, tallies, settling, study),
            trimming=self._trimming(arm),
        )
        sample, members = DiagnosticSample.of(self.sample, arm, self.tilting, whole), whole.membership[arm - 1]
        donor_sides = [side for side in (0, 1) if np.delete(members, side * arm).any()]
        unsupported = self._unsupported(sample, donor_sides, arm)
        evidence = Evidence(
            study=study,
            arm=arm,
            settings=self.settings,
            index=self.index,
            rows=self.rows,
            effects=effects,
            groups=self.means.groups(arm),
            balance=balance,
            diagnostics=diagnostics,
            table=self.tallies,
            events=self.means.repeats[0].totals[arm - 1].events,
            sample=sample,
            larger_sample=cache(lambda: DiagnosticSample.of(self.sample, arm, None, whole, len(self.sample.rows))),
            population=self.means.repeats[0].totals[arm - 1].places.units,
            membership=members,
            shares_lost=(whole.losses.incomplete / (whole.losses.incomplete + whole.donors))[[0, arm]],
            donor_sides=donor_sides,
            excess_loss=self.excess_loss[arm - 1] if self.excess_loss else [],
            unsupported=unsupported,
            outliers=self.outliers,
            repeated_ids=self.repeated_ids,
            kept_by_trimming=lambda: float(self._kept_by_trimming @ sizes / sizes.sum()),
        )
        return Diagnosis(
            study.settings.seed,
            overall,
            balance,
            diagnostics,
            find_warnings(evidence),
            unsupported_in(evidence) if whole.is_cohort else [],
        )

    def _unsupported(self, sample: DiagnosticSample, sides: list[int], arm: int) -> dict[int, list[Unsupported]]:
        """By place. The whole and a margin have their groups' too, where those are more, since they average them."""
        study, places = self.means.study, self.means.repeats[0].totals[arm - 1].places
        left_out = (
            sum(self.tallies.left_out_for(cause) for cause in ("caliper", "no_donor")) @ study.membership[arm - 1]
        )
        by_caliper = left_out / (left_out + places.units[0]) * (study.settings.caliper is not None)

        tallies, centres = self.tallies.comparisons[arm - 1], [feature.mean for feature in study.encoding.features]
        table_means = {side: tallies.arms[side].features.means + centres for side in sides}

        def gaps(own: DiagnosticSample) -> list[Unsupported]:
            means = table_means if own is sample else {}  # the tallies aren't kept by group
            found = (gap for side in sides for gap in Support(own, side, tallies.noise, means.get(side)).gaps())
            return [gap.scaled(1 - by_caliper / gap.share) for gap in found if gap.share > by_caliper]

        groups = {place: gaps(own) for place, own in sample.of_groups(2 * SHORT_GAP)} if len(study.groups) > 1 else {}

        def of_average(place: int, members: Array, own: DiagnosticSample) -> list[Unsupported]:
            of_groups = pooled(
                gap.scaled(places.shares[at] / places.shares[place])
                for at, found in groups.items()
                for gap in found
                if members[at - 1] and places.shares[at]
            )
            found = [*(gaps(own) if not place or len(own.side) >= 2 * SHORT_GAP else ()), *of_groups]
            found.sort(key=lambda gap: (gap.surprise > BEYOND_CHANCE, gap.share))
            return list({gap.what: gap for gap in found}.values())

        averages = {0: of_average(0, np.ones(len(study.groups)), sample)}
        for span, of_groups in zip(study.places.spans[1:], study.places.of_groups[1:], strict=True):
            for place in span:
                members = of_groups == place
                own = sample.take(np.flatnonzero(members[sample.covariates.rows.group]))
                averages[place] = of_average(place, members, own)
        return averages | groups

    def _trimming(self, arm: int) -> Trimming | None:
        study = self.means.study
        if not (self.tilting and study.settings.trim):
            return None
        kept = int(self.means.repeats[0].totals[arm - 1].places.units[0])
        trimmed = int(self.tallies.left_out_for("trim") @ study.membership[arm - 1])
        return describe_trimming(self.tallies.comparisons[arm - 1], self.tilting.least, kept, trimmed, study)

    @cached_property
    def _kept_by_trimming(self) -> Array:
        return forecast_trimming(self.sample, self.means.study)


def count_rows(study: Study, tallies: TableTallies | None = None) -> RowCounts:
    causes = dict(study.dropped)
    if tallies:
        causes |= {cause: count for cause in CAUSES if (count := int(tallies.left_out_for(cause).sum()))}
    read, dropped, arms = study.schema.rows, sum(causes.values()), np.bincount(study.assigned, study.arms).astype(int)
    usable = study.donors + study.losses.by_arm
    lost = [
        Lost(outcome, arm, int(rows), float(rows / of))
        for outcome, by_arm in zip(study.settings.outcome, study.losses.by_outcome, strict=True)
        for arm, rows, of in zip(study.arm_names, by_arm, usable, strict=True)
        if by_arm.any()
    ]
    return RowCounts(
        read=read,
        dropped=dropped,
        used=read - dropped,
        control=int(arms[0]),
        treated=int(arms[1:].sum()),
        by_arm=dict(zip(study.arm_names, arms.tolist(), strict=True)) if len(arms) > 2 else None,
        dropped_for=causes,
        lost=lost or None,
    )
