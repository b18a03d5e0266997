"""Signs that some units have no like ones in the other arm."""

import math

from paribus.diagnostics.rules.covariates import after_treatment_in
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.support import Support, Unsupported, worst
from paribus.diagnostics.tallies import ARMS
from paribus.errors import percentage, quoted, sentences
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

_APART = 1.25  # arms that only touch are still about 1.7 standard deviations apart after weighting
_STRAINED_SHARE = 0.3
REMEDY_IN_PANELS = "Leave those units out. Listing a category in exact does that."


def poor_overlap(evidence: Evidence) -> Warnings:
    """A covariate from after the treatment has its own warning, and trimming would only hide it."""
    if any(own.members.mean() > 0.01 for own in after_treatment_in(evidence)):
        return
    yield from _graded(worst(unsupported_in(evidence)), evidence)
    for place in sorted(evidence.groups.keys() & evidence.unsupported.keys()):
        yield from (own for own in _graded(worst(evidence.unsupported[place]), evidence, place) if own.serious)


def unsupported_in(evidence: Evidence) -> list[Unsupported]:
    return [*evidence.unsupported[0], *_scarce_donors(evidence), *_arms_apart(evidence)]


def sign_of(found: Unsupported, settings: Settings, where: str = "") -> str:
    units = {"att": "the treated", "atc": "the controls"}.get(settings.estimand, "the units")
    return f"About {percentage(found.share)} of {units}{where} {found.what}."


def _graded(found: Unsupported | None, evidence: Evidence, place: int = 0) -> Warnings:
    if found is None:
        return
    group = evidence.groups.get(place)
    sign = sign_of(found, evidence.settings, f" in group {quoted([group])}" if place else "")
    warning = StudyWarning(
        "poor-overlap", f"{sign} The estimate extrapolates there.", group=group, subjects=found.covariates
    )
    yield from evidence.graded(warning, found.shift, _remedy(evidence), place)


def _remedy(evidence: Evidence) -> str:
    settings = evidence.settings
    if evidence.study.is_cohort:
        return REMEDY_IN_PANELS
    remedies = [
        None
        if settings.is_tilted
        else f"set trim to auto, which would keep about {evidence.kept_by_trimming():.0%} of the population",
        None if settings.estimand == "overlap" else "set the estimand to overlap",
        "use a caliper or a filter",
    ]
    return sentences(
        "If the outcome is what those units lack, set missing_outcomes to drop." * evidence.sample.imputes,
        "If such a covariate came after the treatment, leave it out.",
        f"Else {'; or '.join(filter(None, remedies))}.",
    )


def _scarce_donors(evidence: Evidence) -> list[Unsupported]:
    found, noise = [], evidence.tallies.noise
    for side in evidence.donor_sides if evidence.study.encoding.matched else ():
        support, strained = Support(evidence.sample, side, noise), evidence.diagnostics.arms[side].strained_share
        if strained > _STRAINED_SHARE:
            names = support.telling_covariates()
            share = (
                strained
                * evidence.sample.share[evidence.sample.side != side].sum()
                / max(evidence.sample.share.sum(), 1e-100)
            )
            what = f"lie where {ARMS[side]} units are scarce, chiefly by {quoted(names)}"
            found.append(Unsupported(names, what, share, math.inf, share * noise))
        elif evidence.settings.caliper is None and (long_odds := support.long_odds(evidence.arm)):
            found.append(long_odds)
    return found


def _arms_apart(evidence: Evidence) -> list[Unsupported]:
    least, features = max(_APART, imbalance_by_chance(evidence)), evidence.study.encoding.matched
    apart = {row.covariate for row in evidence.balance if abs(row.after) > least}
    names = tuple(dict.fromkeys(feature.variable for feature in features if feature.name in apart))
    what = f"are compared with units that no weighting makes like them on {quoted(names)}"
    return [Unsupported(names, what, 1, math.inf, evidence.tallies.noise + math.inf)] if names else []


def imbalance_by_chance(evidence: Evidence) -> float:
    """The largest standardized difference that chance alone leaves among so many covariates, in all but 1 run of 20."""
    sizes = [evidence.diagnostics.arms[side].effective_size for side in (0, 1)]
    if evidence.study.clusters:
        sizes = [min(size, arm.count) for size, arm in zip(sizes, evidence.study.clusters, strict=True)]
    covariates = max(len(evidence.balance), 1)
    return math.sqrt(2 * math.log(8 * covariates) * sum(1 / max(size, 1) for size in sizes))
