"""Fill the page's template."""

from html import escape

from paribus.diagnostics.rules.weights import IMBALANCE
from paribus.report import curve_plots, curves, event_study, facts, summary
from paribus.report.config import to_toml
from paribus.report.figures import draw_all, draw_arms
from paribus.report.findings import gather, has_propensity_model
from paribus.report.methods import describe_methods
from paribus.report.tables import shown_tables
from paribus.report.templates import drawing, template
from paribus.report.verdict import Verdict
from paribus.results.record import Record, as_reduced_form, has_several_arms, is_event_study, split_comparisons
from paribus.results.verdicts import with_verdicts
from paribus.settings.declared import OUTCOME_MODELS


def render(record: Record) -> str:
    record = {"methods": describe_methods(record)} | with_verdicts(record)
    with drawing():
        return event_study.fill(record) if is_event_study(record) else _fill(record)


def _fill(record: Record) -> str:
    settings, several = record["settings"], has_several_arms(record)
    comparisons = split_comparisons(as_reduced_form(record))
    return template("page.html").render(
        record,
        verdict=Verdict.of(record),
        several=several,
        comparisons=[_comparison(own, f"-{number}" if several else "") for number, own in enumerate(comparisons, 1)],
        by_arm=draw_arms(record),
        family=facts.family(record),
        shown_tables=list(shown_tables(record)),
        curve_tables={name: curves.page_table(record, name) for name in ("quantiles", "survival") if record.get(name)},
        measured=curves.measured,
        population=summary.title(record),
        level=f"{100 * settings['level']:g}%",
        is_plain=settings.get("covariates") == [],
        lost=facts.lost(record),
        covariates=facts.covariates(record),
        config=to_toml(settings),
        own_model=settings["outcome_model"] not in OUTCOME_MODELS or "(" in settings.get("propensity_model", ""),
    )


def _comparison(record: Record, suffix: str) -> Record:
    """What the page shows of one treated arm. The suffix keeps its ids apart from the other arms'."""
    findings = gather(record)
    return record | {
        "suffix": suffix,
        "drawn": draw_all(record),
        "findings": findings,
        "quantile_plots": curve_plots.of_outcomes(record),
        "extrapolates": record["settings"]["smoother"] == "local-linear",
        "modelled": has_propensity_model(record),
        "imbalanced": sum(abs(row["after"]) > IMBALANCE for row in record["balance"]),
        "sensitivity_facts": facts.sensitivity(record),
        "benchmark_facts": facts.benchmarks(record),
        "slope_facts": facts.slopes(record),
        "covariate_facts": facts.means(record),
        "arm_facts": facts.arms(record),
        "run_facts": facts.run(record),
        "model_facts": facts.models(findings),
    }


def embed(page: str) -> str:
    """The page in a frame, so that its style and a notebook's leave each other alone."""
    style = "width: 100%; height: 760px; border: 1px solid #d8dde3; resize: vertical"
    return f'<iframe title="paribus report" style="{style}" srcdoc="{escape(page)}"></iframe>'
