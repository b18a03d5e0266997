"""Signs that an interval rests on too little: few clusters, few units, a few heavy weights or few events."""

import numpy as np

from paribus.data.roles import Kind
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.diagnostics.tallies import ARMS
from paribus.errors import counted, quoted, sentences
from paribus.estimator.smoothers import Neighbors
from paribus.results.warnings import StudyWarning

_LEAST_DF = 5  # with fewer, the interval holds only if the noise is normal and alike in both arms
_LEAST_CLUSTERS = 5  # in each arm
_LEAST_CLUSTER_DF = 3  # where each arm has several clusters, but of very unequal weight
_SMALL = 30  # units of an arm, or clusters
_LEAST_F = 10
_LEAST_EVENTS = 10
_LEAST_AMOUNTS = 25  # events that differ in size, such as purchases


def _too_few_df(df: float) -> str:
    return f"The interval has {df:.1f} degrees of freedom. It is widened to allow for that, but may still miss."


def _small_groups(code: str, evidence: Evidence, of: str) -> Warnings:
    for row in evidence.first_outcome[1:]:
        if row.interval.df < _LEAST_DF:
            message = (
                f"Group {quoted([row.group])} has too few {of} in one arm. {_too_few_df(row.interval.df)} Merge groups."
            )
            yield StudyWarning(code, message, serious=True, group=row.group)


def few_clusters(evidence: Evidence) -> Warnings:
    if not evidence.study.clusters:
        return
    (control, treated), df = (arm.count for arm in evidence.study.clusters), evidence.first_outcome[0].interval.df
    sizes = f"The treated lie in {counted(treated, 'cluster')}, and the controls in {control:,}."
    if df < _LEAST_CLUSTER_DF or min(control, treated) < _LEAST_CLUSTERS:
        yield StudyWarning("few-clusters", f"{sizes} Too few of them carry the weight. {_too_few_df(df)}", serious=True)
        return
    if min(control, treated) < _SMALL or df < 2 * _LEAST_DF:
        yield StudyWarning(
            "few-clusters", f"{sizes} The interval is widened for so few, with {df:.0f} degrees of freedom."
        )
    yield from _small_groups("few-clusters", evidence, "clusters")


def small_arm(evidence: Evidence) -> Warnings:
    sizes, smoother = evidence.study.arms, evidence.settings.smoother
    wanted = (smoother.count or 0) if isinstance(smoother, Neighbors) else 0
    df, clustered = evidence.first_outcome[0].interval.df, bool(evidence.study.clusters)
    if min(sizes) < max(_SMALL, wanted):
        short = f", fewer than the {wanted} neighbors asked for" if min(sizes) < wanted else ""
        size = f"The {ARMS[sizes.index(min(sizes))]} arm has only {counted(min(sizes), 'unit')}{short}."
        serious = df < _LEAST_DF and not clustered
        consequence = _too_few_df(df) if serious else "The interval is widened for that."
        yield StudyWarning("small-arm", f"{size} {consequence}", serious)
    if not clustered:
        yield from _small_groups("small-arm", evidence, "units")


def heavy_weights(evidence: Evidence) -> Warnings:
    overall, study, arms = evidence.first_outcome[0], evidence.study, evidence.diagnostics.arms
    serious = overall.interval.df < _LEAST_DF and not study.clusters and min(study.arms) >= _SMALL
    is_weighted = study.mean_weights is not None
    for side in sorted((0, 1) if is_weighted else evidence.donor_sides, key=lambda side: arms[side].effective_size):
        own, size = arms[side], min(arms[side].units, overall.n)
        if serious or own.effective_size < 0.25 * size or (size >= 100 and own.heaviest_unit_share > 0.05):
            message = sentences(
                f"A few {ARMS[side]} units carry much of the weight: the {own.units:,} count as "
                f"{own.effective_size:,.0f}, and the heaviest alone has {own.heaviest_unit_share:.1%}.",
                _too_few_df(overall.interval.df) if serious else None,
                "Check those units for errors. More neighbors spread the weight.",
                "Check the sampling weights too." if is_weighted else None,
            )
            yield StudyWarning("heavy-weights", message, serious)
            return


def weak_instrument(evidence: Evidence) -> Warnings:
    """What is said of the whole holds for its groups."""
    for treatment in evidence.study.roles.named(Kind.TAKE_UP):
        for row in evidence.effects[treatment]:
            f = (row.interval.estimate / max(row.interval.std_error, 1e-150)) ** 2
            if f < _LEAST_F:
                where = f" in group {quoted([row.group])}" if row.place else ""
                yield StudyWarning(
                    "weak-instrument",
                    f"The instrument {evidence.settings.instrument!r} moves {treatment!r} by only "
                    f"{row.interval.estimate:.2g}{where} (F = {f:.1f}). The interval allows for that, and may be "
                    "unbounded. The estimate and its standard error don't, so ignore them.",
                    serious=True,
                    group=row.group if row.place else None,
                )
                if not row.place:
                    return


def few_events(evidence: Evidence) -> Warnings:
    """Take-up may well be rare, and the weak instrument's rule judges that."""
    sizes, counts, measures = evidence.events.sizes, evidence.events.counts, evidence.study.roles.measures
    are_alike = sizes.two_valued | (sizes.squares == sizes.events)  # as the changes of a yes/no outcome are
    scarce = counts.min(axis=1) < np.where(are_alike, _LEAST_EVENTS, _LEAST_AMOUNTS)
    scarce &= np.array([measure.kind != Kind.TAKE_UP for measure in measures])
    scarce[1:] &= ~scarce[0]  # what is said of the whole holds for its groups
    for place, group in {0: None, **evidence.groups}.items():
        for column in np.flatnonzero(scarce[place]):
            outcome, by_side = measures[column].name, counts[place, :, column]
            seen = f"only about {counted(round(by_side.min()), 'event')}" if round(by_side.min()) else "no events"
            sign = f"{outcome!r} has {seen} among the {ARMS[by_side.argmin()]} units"
            if not sizes.events[column]:
                sign = f"{outcome!r} is {evidence.study.middles[column]:g} for every unit"
            where = f" of group {quoted([group])}" if place else ""
            yield StudyWarning(
                "few-events",
                f"The outcome {sign}{where}. An event is a value other than the usual one. The interval is widened, "
                "but is only rough. Use more data, a longer period or a commoner outcome.",
                serious=True,
                group=group,
                outcome=outcome,
            )
