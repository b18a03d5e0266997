"""One diagnosis from those of several repeats, and one list of warnings from those of several arms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from paribus.diagnostics.findings import Diagnosis
from paribus.inference.intervals import Interval
from paribus.inference.means import Means
from paribus.results.diagnostics import ByArm, Diagnostics, OutcomeFit, RepeatedEffect, Settled
from paribus.results.warnings import StudyWarning, gravest_first


def pool_repeats(repeats: Sequence[Diagnosis], arm: int, means: Means) -> Diagnosis:
    """The first lends its diagnostics."""
    first, outcomes = repeats[0], means.study.roles.reported
    if len(repeats) == 1:
        return first
    effects = [means.intervals(means.effect(arm, outcome))[0].interval for outcome in outcomes]
    fits = zip(*(own.diagnostics.outcomes for own in repeats), strict=True)
    spread = [
        RepeatedEffect(own.seed, outcome, effect.estimate, effect.std_error, effect.lower, effect.upper)
        for own in repeats
        for outcome, effect in zip(outcomes, own.effects, strict=True)
    ]
    diagnostics = replace(first.diagnostics, outcomes=list(map(_pooled_fit, fits, effects)), repeats=spread)
    return replace(first, effects=effects, diagnostics=diagnostics, warnings=list(_in_most(repeats)))


def _pooled_fit(repeats: Sequence[OutcomeFit], effect: Interval) -> OutcomeFit:
    """The first one's path and stages, which end at the pooled estimate, and the median allowance."""
    first = replace(repeats[0], path=replace(repeats[0].path, adjusted=effect.estimate))
    if not first.settling:
        return first
    allowance = float(np.median([own.settling.bias_allowance for own in repeats if own.settling]))
    changes = {stage.units: stage.estimate - first.settling.stages[-1].estimate for stage in first.settling.stages}
    return replace(first, settling=Settled.of(changes, allowance, effect))


def _in_most(repeats: Sequence[Diagnosis]) -> Iterator[StudyWarning]:
    """The warnings that at least half of the repeats gave. Each is serious if it was so in as many."""
    alike = defaultdict(list)
    for warning in (warning for own in repeats for warning in own.warnings):
        alike[warning.topic].append(warning)
    for warnings in alike.values():
        if 2 * len(warnings) >= len(repeats):
            serious = 2 * sum(warning.serious for warning in warnings) >= len(repeats)
            yield next(warning for warning in warnings if warning.serious == serious)


def join_arms(diagnoses: Sequence[Diagnosis], arms: Sequence[str]) -> tuple[Diagnostics | ByArm, list[StudyWarning]]:
    """A warning that every comparison has, word for word, is about the whole. `arms` begins with the control."""

    def wording(warning: StudyWarning) -> tuple[object, ...]:
        return warning.topic, warning.message, warning.serious

    by_arm = dict(zip(arms[1:], diagnoses, strict=True))
    common = set.intersection(*(set(map(wording, own.warnings)) for own in diagnoses))
    warnings = [warning for warning in diagnoses[0].warnings if wording(warning) in common] + [
        warning.changed(arm=arm, message=f"For {arm!r} against {arms[0]!r}: {warning.message}")
        for arm, own in by_arm.items()
        for warning in own.warnings
        if wording(warning) not in common
    ]
    if len(diagnoses) == 1:
        return diagnoses[0].diagnostics, gravest_first(warnings)
    return ByArm({arm: own.diagnostics for arm, own in by_arm.items()}), gravest_first(warnings)
