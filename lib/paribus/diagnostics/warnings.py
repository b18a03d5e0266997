"""The warnings, by their codes. A serious one says not to trust an interval, and the rest are notes."""

from collections.abc import Callable, Collection, Iterable

from paribus.data.roles import Kind
from paribus.diagnostics.rules import confounding, covariates, overlap, rows, size, table, weights
from paribus.diagnostics.rules.evidence import Evidence, Warnings
from paribus.errors import refuse, suggestion
from paribus.results.verdicts import OF_CURVES
from paribus.results.warnings import StudyWarning, gravest_first

OF_PANELS = ("pre-trend", "moved-starts")  # the codes that only an event study gives
RULES: dict[str, Callable[[Evidence], Warnings]] = {
    "leaky-covariate": covariates.leaky_covariate,
    "after-treatment": covariates.after_treatment,
    "uneven-loss": rows.uneven_loss,
    "outliers": table.outliers,
    "repeated-rows": rows.repeated_rows,
    "small-population": rows.small_population,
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
    "dropped-rows": rows.dropped_rows,
    "dropped-groups": rows.dropped_groups,
    "filled-values": covariates.filled_values,
    "constant-covariate": covariates.constant_covariate,
    "distant-donors": weights.distant_donors,
    "widened-bandwidth": weights.widened_bandwidth,
    "singular-fit": weights.singular_fit,
}
CODES = (*RULES, *OF_PANELS, *OF_CURVES, "small-denominator", "not-estimated")


def find_warnings(evidence: Evidence) -> list[StudyWarning]:
    kinds = {measure.name: measure.kind for measure in evidence.study.roles.measures}
    found = []
    for warning in (warning for rule in RULES.values() for warning in rule(evidence)):
        match kinds.get(warning.outcome or ""):
            case Kind.PLACEBO:  # nobody acts on its own interval
                found.append(warning.changed(serious=False))
            case Kind.TAKE_UP:  # every effect is divided by the one on it
                found.append(warning.changed(outcome=None))
            case Kind.OUTCOME | None:
                found.append(warning)
    return found


def check_accepted(accept: Iterable[str]) -> None:
    codes = [entry.partition(":")[0] for entry in accept]
    refuse([f"accept names no warning {code!r}. {suggestion(code, CODES)}" for code in codes if code not in CODES])


def with_accepted(warnings: Iterable[StudyWarning], accept: Collection[str]) -> list[StudyWarning]:
    """In their final grades and order."""
    return gravest_first(
        warning.changed(serious=False, accepted=True) if warning.is_accepted_by(accept) else warning
        for warning in warnings
    )
