"""The warnings, by their codes. A serious one says not to trust an interval, and the rest are notes."""

from collections.abc import Callable

from paribus.diagnostics.rules import confounding, size, table
from paribus.diagnostics.rules.evidence import Doubts, Evidence
from paribus.estimator.record import Record

OF_PANELS = ("pre-trend", "moved-starts")  # the codes that only an event study gives
SERIOUS = "serious"  # stands for every serious warning, where codes are listed
RULES: dict[str, Callable[[Evidence], Doubts]] = {
    "leaky-covariate": table.leaky_covariate,
    "outliers": table.outliers,
    "repeated-rows": table.repeated_rows,
    "placebo-effect": confounding.placebo_effect,
    "poor-overlap": confounding.poor_overlap,
    "model-dependent": confounding.model_dependent,
    "imbalance": confounding.imbalance,
    "informative-weights": confounding.informative_weights,
    "small-strata": confounding.small_strata,
    "weak-instrument": size.weak_instrument,
    "few-events": size.few_events,
    "few-clusters": size.few_clusters,
    "small-arm": size.small_arm,
    "heavy-weights": size.heavy_weights,
    "spellings": table.spellings,
    "dropped-rows": table.dropped_rows,
    "dropped-groups": table.dropped_groups,
    "filled-values": table.filled_values,
    "constant-covariate": table.constant_covariate,
    "distant-donors": confounding.distant_donors,
    "widened-bandwidth": confounding.widened_bandwidth,
    "singular-fit": confounding.singular_fit,
}


def find_warnings(evidence: Evidence) -> list[Record]:
    """A doubt about a placebo's own interval is only a note. Take-up may well be rare, or easy to predict."""
    placebo, taken_up = evidence.study.settings.placebo, evidence.study.settings.taken_up
    return [
        {"code": code, **doubt._asdict(), "serious": bool(doubt.serious) and doubt.outcome not in placebo}
        for code, rule in RULES.items()
        for doubt in rule(evidence)
        if not (taken_up and doubt.outcome == taken_up and code in ("few-events", "leaky-covariate"))
    ]
