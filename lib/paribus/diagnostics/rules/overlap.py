"""Signs that some units have no like ones in the other arm."""

import math

from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.sample import DiagnosticSample
from paribus.diagnostics.tallies import ARMS
from paribus.errors import quoted
from paribus.estimator.scores import NEITHER
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

_APART = 1.25  # arms that only touch are still about 1.7 standard deviations apart after weighting
_STRAINED_SHARE = 0.3
_LONG_GAP = 60  # chance leaves such a gap only where the odds are worse than 20 to 1
_UNSUPPORTED_SHARE = 0.03
_SHORT_GAP, _MOST_OF_AN_ARM = 15, 0.6  # a small table can't have a long one


def poor_overlap(evidence: Evidence) -> Warnings:
    if sign := _gap(evidence.sample, evidence) or _scarce_donors(evidence) or _arms_apart(evidence):
        yield StudyWarning("poor-overlap", f"The arms overlap poorly: {sign}. {_remedy(evidence)}", serious=True)
        return
    for place, sample in evidence.sample.of_groups(2 * _SHORT_GAP) if len(evidence.groups) > 1 else ():
        if (group := evidence.groups.get(place)) is not None and (sign := _gap(sample, evidence)):
            message = f"The arms overlap poorly in group {group!r}: {sign}. {_remedy(evidence)}"
            yield StudyWarning("poor-overlap", message, serious=True, group=group)


def _remedy(evidence: Evidence) -> str:
    if evidence.settings.is_tilted:
        return f"The estimate extrapolates there. {_further_remedy(evidence.settings)}"
    return (
        f"The estimate extrapolates there. Set trim to auto, which would keep about {evidence.kept_by_trimming():.0%} "
        "of the population, or set the estimand to overlap. A caliper or a filter also narrows the population."
    )


def _further_remedy(settings: Settings) -> str:
    if settings.estimand == "overlap":
        return "Use a caliper or a filter."
    return "Use a caliper or a filter, or set the estimand to overlap."


def _gap(sample: DiagnosticSample, evidence: Evidence) -> str | None:
    dropped = sum(evidence.table.left_out_for(cause)[[0, evidence.arm]].sum() for cause in ("caliper", "no_donor"))
    for side in evidence.settings.population_sides:
        length, share, covariate = sample.longest_gap(side)
        kept = share - dropped / evidence.study.arms[side]
        if (length > _LONG_GAP and kept > _UNSUPPORTED_SHARE) or (length > _SHORT_GAP and kept > _MOST_OF_AN_ARM):
            where = f"values of {covariate!r}" if covariate else "a mix of covariates"
            units = "other" if (sample.side == NEITHER).any() else ARMS[side]
            return f"about {share:.0%} of the {units} units have {where} that no {ARMS[1 - side]} unit comes near"
    return None


def _scarce_donors(evidence: Evidence) -> str | None:
    for side in evidence.donor_sides:
        if (share := evidence.diagnostics.arms[side].strained_share) > _STRAINED_SHARE:
            return f"about {share:.0%} of the {ARMS[1 - side]} units lie where {ARMS[side]} units are scarce"
    return None


def _arms_apart(evidence: Evidence) -> str | None:
    least = max(_APART, imbalance_by_chance(evidence))
    apart = [row.covariate for row in evidence.balance if abs(row.after) > least]
    return f"no weighting brings them together on {quoted(apart)}" if apart else None


def imbalance_by_chance(evidence: Evidence) -> float:
    """The largest standardized difference that chance alone leaves among so many covariates, in all but 1 run of 20."""
    sizes = [evidence.diagnostics.arms[side].effective_size for side in (0, 1)]
    if evidence.study.clusters:
        sizes = [min(size, arm.count) for size, arm in zip(sizes, evidence.study.clusters, strict=True)]
    covariates = max(len(evidence.balance), 1)
    return math.sqrt(2 * math.log(8 * covariates) * sum(1 / max(size, 1) for size in sizes))
