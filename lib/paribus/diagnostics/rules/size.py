"""Signs that an interval rests on too little: few clusters, few units, a few heavy weights or few events."""

import numpy as np

from paribus.diagnostics.rules.evidence import Doubt, Doubts, Evidence
from paribus.diagnostics.tallies import ARMS
from paribus.errors import counted

_LEAST_DF = 5  # with fewer, the interval holds only if the noise is normal and alike in both arms
_LEAST_CLUSTERS = 5  # in each arm
_LEAST_CLUSTER_DF = 3  # where each arm has several clusters, but of very unequal weight
_SMALL = 30  # units of an arm, or clusters
_LEAST_F = 10
_LEAST_EVENTS = 10
_LEAST_AMOUNTS = 25  # events that differ in size, such as purchases


def _too_few_df(df: float) -> str:
    return f"The interval has {df:.1f} degrees of freedom. It is widened to allow for that, but may still miss."


def _small_groups(evidence: Evidence, of: str) -> Doubts:
    for row in evidence.record["effects"][1 : len(evidence.groups) + 1]:
        if row["df"] < _LEAST_DF:
            message = f"Group {row['group']!r} has too few {of} in one arm. {_too_few_df(row['df'])} Merge groups."
            yield Doubt(message, serious=True, group=row["group"])


def few_clusters(evidence: Evidence) -> Doubts:
    if not evidence.study.clusters:
        return
    (control, treated), df = (arm.count for arm in evidence.study.clusters), evidence.overall[0]["df"]
    sizes = f"The treated lie in {counted(treated, 'cluster')}, and the controls in {control:,}."
    if df < _LEAST_CLUSTER_DF or min(control, treated) < _LEAST_CLUSTERS:
        yield Doubt(f"{sizes} Too few of them carry the weight. {_too_few_df(df)}", serious=True)
        return
    if min(control, treated) < _SMALL or df < 2 * _LEAST_DF:
        yield Doubt(f"{sizes} The interval is widened for so few, with {df:.0f} degrees of freedom.")
    yield from _small_groups(evidence, "clusters")


def small_arm(evidence: Evidence) -> Doubts:
    sizes, wanted = evidence.study.arms, evidence.record["settings"].get("neighbors", 0)
    df, clustered = evidence.overall[0]["df"], bool(evidence.study.clusters)
    if min(sizes) < max(_SMALL, wanted):
        short = f", fewer than the {wanted} neighbors asked for" if min(sizes) < wanted else ""
        size = f"The {ARMS[sizes.index(min(sizes))]} arm has only {counted(min(sizes), 'unit')}{short}."
        serious = df < _LEAST_DF and not clustered
        yield Doubt(f"{size} {_too_few_df(df) if serious else 'The interval is widened for that.'}", serious)
    if not clustered:
        yield from _small_groups(evidence, "units")


def heavy_weights(evidence: Evidence) -> Doubts:
    overall, study = evidence.overall[0], evidence.study
    serious = overall["df"] < _LEAST_DF and not study.clusters and min(study.arms) >= _SMALL
    arms, is_weighted = evidence.record["diagnostics"]["arms"], study.mean_weights is not None
    for name in sorted(
        arms if is_weighted else (name for _, name, _ in evidence.donor_arms()),
        key=lambda name: arms[name]["effective_size"],
    ):
        facts = arms[name]
        size = min(facts["units"], overall["n"])
        if serious or facts["effective_size"] < 0.25 * size or (size >= 100 and facts["heaviest_unit_share"] > 0.05):
            yield Doubt(
                f"A few {name} units carry much of the weight: the {facts['units']:,} count as "
                f"{facts['effective_size']:,.0f}, and the heaviest alone has {facts['heaviest_unit_share']:.1%}. "
                + f"{_too_few_df(overall['df'])} " * serious
                + "Check those units for errors. More neighbors spread the weight."
                + " Check the sampling weights too." * is_weighted,
                serious,
            )
            return


def weak_instrument(evidence: Evidence) -> Doubts:
    settings = evidence.study.settings
    rows = [row for row in evidence.record["effects"] if row["outcome"] == settings.taken_up]
    for place, row in enumerate(rows):
        if row["estimate"] ** 2 < _LEAST_F * row["std_error"] ** 2:
            yield Doubt(
                f"The instrument {settings.instrument!r} moves {row['outcome']!r} by only {row['estimate']:.2g}"
                + f" in group {row['group']!r}" * bool(place)
                + f" (F = {(row['estimate'] / row['std_error']) ** 2:.1f}). The interval allows for that, and may be "
                "unbounded. The estimate and its standard error don't, so ignore them.",
                serious=True,
                group=row["group"] if place else None,
            )
            if not place:
                return


def few_events(evidence: Evidence) -> Doubts:
    events, outcomes = evidence.events, evidence.study.settings.outcome
    counts = events.counts
    scarce = counts.min(axis=1) < np.where(events.two_valued, _LEAST_EVENTS, _LEAST_AMOUNTS)
    scarce[1:] &= ~scarce[0]  # what is said of the whole holds for its groups
    for place, group in {0: None, **evidence.groups}.items():
        for column in np.flatnonzero(scarce[place]):
            arm, count = ARMS[counts[place, :, column].argmin()], round(counts[place, :, column].min())
            seen = f"only about {counted(count, 'event')}" if count else "no events"
            sign = f"{outcomes[column]!r} has {seen} among the {arm} units"
            if not events.sizes[1, column]:
                sign = f"{outcomes[column]!r} is {evidence.study.middles[column]:g} for every unit"
            yield Doubt(
                f"The outcome {sign}{f' of group {group!r}' * bool(place)}. An event is a value other than the usual "
                "one. The interval is widened, but is only rough. Use more data, a longer period or a commoner "
                "outcome.",
                serious=True,
                group=group,
                outcome=outcomes[column],
            )
