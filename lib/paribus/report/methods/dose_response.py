"""The methods of a dose-response study."""

from collections.abc import Iterator

from paribus.errors import counted
from paribus.report.methods.shared import adjustment, intervals, listed, paragraph, population
from paribus.results.doses import whole_curve
from paribus.results.record import Record

_SOURCES = {
    "Kennedy and others 2017": "Non-parametric methods for doubly robust estimation of continuous treatment effects. "
    "Journal of the Royal Statistical Society B 79"
}
_STACKS = "a ridge regression on a series of the covariates, with a stack of learners for what it left"


def describe(record: Record) -> str:
    return paragraph(record, _of_dose_response(record), _SOURCES)


def _of_dose_response(record: Record) -> Iterator[str]:
    settings, points = record["settings"], whole_curve(record)
    yield (
        f"We estimated the mean of {listed(settings['outcome'])} that {counted(record['effects'][0]['n'], 'unit')} "
        f"would have at each dose of {listed([settings['dose']])}. The dose was cut into {len(record['ranges'])} "
        "ranges, which served as arms."
    )
    covariates = [own["name"] for own in record["columns"]["covariates"]]
    yield from adjustment(settings, covariates, _STACKS if record["columns"]["is_stacked"] else None)
    yield from population(settings)
    atoms = [f"{row['dose']:g}" for row in points if row["is_atom"]]
    terms = "a cubic spline of the dose" + f", with a level of its own at {', '.join(atoms)}" * bool(atoms)
    terms = "a level for each dose" if len(atoms) == len(points) else terms
    yield (
        "The doubly robust pseudo-outcomes (Kennedy and others 2017) were regressed, with the units' weights, on "
        f"{terms} ({counted(record['columns']['terms'], 'term')}). "
        "Within each range, that regression also adjusted for the outcome and the dose that the covariates predict. "
        "The slope is that of the curve's least-squares line, over the doses that were given."
    )
    if settings.get("by"):
        yield f"Each group of {listed(settings['by'])} had its own curve."
    yield intervals(settings, settings.get("cluster"))
    yield "The joint band comes from the largest t among a curve's points."
