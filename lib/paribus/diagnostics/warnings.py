"""The warnings, by their codes. A serious one says not to trust an interval, and the rest are notes."""

from collections.abc import Callable

from paribus.data.roles import Kind
from paribus.diagnostics.rules import confounding, overlap, size, table, weights
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.results.warnings import StudyWarning

OF_PANELS = ("pre-trend", "moved-starts")  # the codes that only an event study gives
SERIOUS = "serious"  # stands for every serious warning, where codes are listed
RULES: dict[str, Callable[[Evidence], Warnings]] = {
    "leaky-covariate": table.leaky_covariate,
    "outliers": table.outliers,
    "repeated-rows": table.repeated_rows,
    "placebo-effect": confounding.placebo_effect,
    "poor-overlap": overlap.poor_overlap,
    "model-dependent": confounding.model_dependent,
    "imbalance": weights.imbalance,
    "informative-weights": weights.informative_weights,
    "small-strata": weights.small_strata,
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
    "distant-donors": weights.distant_donors,
    "widened-bandwidth": weights.widened_bandwidth,
    "singular-fit": weights.singular_fit,
}


def find_warnings(evidence: Evidence) -> list[StudyWarning]:
    """One about a placebo's own interval is only a note. A derived measure has no row to warn about."""
    placebos, derived = evidence.settings.placebo, evidence.study.roles.named(Kind.DERIVED)
    found = (warning for rule in RULES.values() for warning in rule(evidence) if warning.outcome not in derived)
    return [warning.changed(serious=False) if warning.outcome in placebos else warning for warning in found]
