"""One diagnosis from those of several repeats, and one list of warnings from those of several arms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from paribus.diagnostics.findings import Diagnosis
from paribus.errors import quoted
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
    """For each code and group, the warnings of the repeat whose are of median gravity, or just above it."""

    def gravity(warnings: list[StudyWarning]) -> tuple[bool, int, int]:
        serious = [warning for warning in warnings if warning.serious]
        return any(warning.outcome is None for warning in serious), len(serious), len(warnings)

    alike = defaultdict[object, list[list[StudyWarning]]](lambda: [[] for _ in repeats])
    for number, own in enumerate(repeats):
        for warning in own.warnings:
            alike[warning.code, warning.group][number].append(warning)
    for by_repeat in alike.values():
        yield from sorted(by_repeat, key=gravity)[len(repeats) // 2]


def join_arms(diagnoses: Sequence[Diagnosis], arms: Sequence[str]) -> tuple[Diagnostics | ByArm, list[StudyWarning]]:
    """A warning that every comparison has, word for word, is about the whole. `arms` begins with the control."""
    by_arm = dict(zip(arms[1:], diagnoses, strict=True))
    common = set.intersection(*({warning.wording for warning in own.warnings} for own in diagnoses))
    warnings = [warning for warning in diagnoses[0].warnings if warning.wording in common] + [
        warning.changed(arm=arm, message=f"For {quoted([arm])} against {quoted(arms[:1])}: {warning.message}")
        for arm, own in by_arm.items()
        for warning in own.warnings
        if warning.wording not in common
    ]
    if len(diagnoses) == 1:
        return diagnoses[0].diagnostics, gravest_first(warnings)
    return ByArm({arm: own.diagnostics for arm, own in by_arm.items()}), gravest_first(warnings)
