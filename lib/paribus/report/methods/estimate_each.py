"""The methods of `estimate_each`."""

from paribus.errors import counted, quoted, sentences
from paribus.report.methods.shared import listed
from paribus.results.record import Record
from paribus.results.treatments import is_placebo


def describe(record: Record) -> str:
    each, failed = record["treatments"], record["failures"]
    family = [row for row in record["effects"] if not is_placebo(row, each[row["treatment"]])]
    adjusted = any(other in own["settings"].get("covariates", ()) for own in each.values() for other in each)
    return sentences(
        f"We estimated the average effect of each of {listed(list(each))} on "
        f"{listed(list(dict.fromkeys(row['outcome'] for row in family)))}, as in a study of that treatment alone, by "
        "regression-adjusted imputation (Lin and Han 2022, arXiv:2212.05424).",
        f"{quoted(failed)} couldn't be estimated." if failed else None,
        "Treatments that are among another's covariates are held fixed in its effect."
        if adjusted
        else "No treatment was adjusted for the others, so an effect includes theirs where they tend to come with it.",
        f"Joint intervals and adjusted p-values control the chance of any error among the "
        f"{counted(len(family), 'effect')}, by Šidák's correction.",
        "Each treatment's own report gives its method in full.",
    )
