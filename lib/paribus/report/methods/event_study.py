"""The methods of an event study."""

from collections.abc import Iterator

from paribus.errors import counted
from paribus.report.methods.shared import adjustment, intervals, listed, paragraph, population
from paribus.results.record import Record

_SOURCES = {
    "Kline 2011": "Oaxaca-Blinder as a reweighting estimator. American Economic Review 101",
    "Sant'Anna and Zhao 2020": "Doubly robust difference-in-differences estimators. Journal of Econometrics 219",
}


def describe(record: Record) -> str:
    return paragraph(record, _of_event_study(record), _SOURCES)


def _of_event_study(record: Record) -> Iterator[str]:
    settings, others = record["settings"], "never" if record["settings"]["comparison"] == "never" else "not yet"
    cohorts, covariates = (
        counted(len({row["cohort"] for row in record["by_cohort"]}), "cohort"),
        settings.get("covariates", []),
    )
    treated, compared = record["units"]["treated"], record["overall"]["n"]
    if "unit" not in settings:
        started = f"started in {cohorts}"
    elif compared == treated:
        started = f"{counted(treated, 'unit')} started in {cohorts}"
    else:
        started = (
            f"{counted(treated, 'unit')} started. At an average time, {compared:,} of them could be compared, in "
            f"{cohorts}"
        )
    yield (
        f"We estimated the effect on {listed(settings['outcome'])} of a treatment that {started}. Each "
        f"cohort's change since its last untreated time was compared with that of the units {others} treated (Callaway "
        "and Sant'Anna 2021). The overall effect is the mean of the cohorts' effects, weighed by their size."
    )
    if "unit" not in settings:
        yield (
            "The data were repeated cross-sections (Sant'Anna and Zhao 2020), and each effect is for the cohort's "
            "people at that time."
        )
    yield from _timing(settings)
    if covariates and "smoother" not in settings:
        yield from _regression(settings, covariates)
    else:
        yield from adjustment(settings, covariates)
    if covariates and "unit" in settings:
        yield "Covariates were taken from before the start."
    if covariates and "smoother" in settings:
        yield "A cohort too small for so many folds had fewer."
    if settings.get("repeats", 1) > 1 and "smoother" in settings:
        yield f"Each estimate is the median of {settings['repeats']} runs (Chernozhukov and others 2018)."
    yield from population(settings)
    yield intervals(settings, settings.get("cluster", settings.get("unit")))


def _timing(settings: Record) -> Iterator[str]:
    if lead := settings.get("anticipation"):
        yield f"Units were allowed to react {counted(lead, 'time')} before their start, and were no controls from then."
    if settings.get("base") == "varying":
        yield "Before the start, each time was compared with the one before it."
    if "window" in settings:
        yield "Only event times from {:g} to {:g} were estimated and averaged.".format(*settings["window"])


def _regression(settings: Record, covariates: list[str]) -> Iterator[str]:
    terms = (
        "linear in them"
        if settings["outcome_model"] == "linear"
        else ("linear in them, with as many splines and interactions as the number of comparison units allowed")
    )
    within = f", within each group of {listed(settings['by'])}" if "by" in settings else ""
    yield f"We adjusted for {counted(len(covariates), 'covariate')}: {listed(covariates)}."
    yield (
        f"The untreated outcomes were imputed by regressions that were {terms}{within}. That equals weighting the "
        "comparison units to balance those terms (Kline 2011)."
    )
