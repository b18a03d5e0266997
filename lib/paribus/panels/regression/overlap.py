"""The treated units that have no like donors, whose trends a regression can only extrapolate."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from paribus.diagnostics.sample import DiagnosticSample
from paribus.diagnostics.support import BEYOND_CHANCE, Support, Unsupported, pooled
from paribus.errors import quoted
from paribus.inference.averages import CONTROLS
from paribus.numerics.arrays import Array
from paribus.panels.design import Design
from paribus.panels.regression.arms import COHORT, OTHERS, OTHERS_AT_BASE, Units, arms_of
from paribus.panels.regression.covariates import Adjustment
from paribus.panels.regression.sample import Sampling, in_chunks

_MANY = 0.25  # of the treated


def find_unsupported(
    sample: Units, sampling: Sampling, design: Design, adjustment: Adjustment, noise: Mapping[int, float]
) -> dict[int, list[Unsupported]]:
    """For the effects of these numbers, whose extrapolated trends could be wrong by so much."""
    wanted = np.isin(np.arange(design.effects), list(noise))
    members = defaultdict[int, dict[int, tuple[Array, ...]]](dict)  # by effect and role
    for units in in_chunks(sample, design):
        for arms in arms_of(units, design, adjustment, wanted, np.zeros(len(design.settings.outcomes))):
            for effect, weight, outcome in zip(arms.effects.tolist(), arms.weight, arms.outcome, strict=True):
                columns = arms.values, outcome, weight, units.cluster, sampling.chances[units.cohort]
                members[effect][arms.role] = tuple(own[weight > 0] for own in columns)

    def gaps(treated: tuple[Array, ...], donors: tuple[Array, ...], spread: float) -> list[Unsupported]:
        values, outcome, weight, cluster, chance = map(np.concatenate, zip(donors, treated, strict=True))
        side = (np.arange(len(values)) >= len(donors[0])).astype(np.uint8)
        own = DiagnosticSample(
            covariates=adjustment.covariates(values),
            outcomes=outcome[:, None],
            cluster=cluster if design.settings.method.cluster else None,
            side=side,
            stands_for=1 / chance,
            share=side * weight / chance,
            is_whole=bool((chance == 1).all()),
            imputes=False,
        )
        support = Support(own, CONTROLS, np.array([spread]))
        return [*_with_rare_levels_joined(support.gaps()), *filter(None, [support.long_odds(1)])]

    found = {}
    for effect, spread in noise.items():
        arms_here = members[effect]
        donors = [arms_here[role] for role in (OTHERS_AT_BASE, OTHERS) if {role, COHORT} <= arms_here.keys()]
        found[effect] = list({gap.what: gap for own in donors for gap in gaps(arms_here[COHORT], own, spread)}.values())
    return found


def _with_rare_levels_joined(gaps: list[Unsupported]) -> list[Unsupported]:
    """Each may lack donors by chance. If they hold many of the treated, their covariate is still not adjusted for."""
    rare = (gap for gap in gaps if gap.level_without is not None and gap.surprise <= BEYOND_CHANCE)
    joined = pooled(replace(gap, what=f"have a level of {quoted(gap.covariates)} that no control has") for gap in rare)
    many = {gap.covariates: gap for gap in joined if gap.share > _MANY and gap.surprise > BEYOND_CHANCE}
    return [*many.values(), *(gap for gap in gaps if gap.covariates not in many or gap.surprise > BEYOND_CHANCE)]
