"""The methods of an event study."""

from collections.abc import Iterator

from paribus.errors import counted
from paribus.report.methods.shared import adjustment, intervals, listed, paragraph, population
from paribus.results.record import Record


def describe(record: Record) -> str:
    return paragraph(record, _of_event_study(record))


def _of_event_study(record: Record) -> Iterator[str]:
    settings, others = record["settings"], "never" if record["settings"]["comparison"] == "never" else "not yet"
    yield (
        f"We estimated the effect on {listed(settings['outcome'])} of a treatment that "
        f"{counted(record['overall']['n'], 'unit')} started in {counted(len(record['by_cohort']), 'cohort')}. Each "
        "cohort's "
        f"change since its last untreated time was compared with that of the units {others} treated (Callaway and "
        "Sant'Anna 2021). The overall effect is the mean of the cohorts' effects, weighed by their size."
    )
    yield from adjustment(settings, settings.get("covariates", []))
    if settings.get("covariates"):
        yield "Covariates were taken from before the start. A cohort too small for so many folds had fewer."
    yield from population(settings)
    yield intervals(settings, settings.get("cluster", settings["unit"]))
