"""The methods of `estimate`."""

from collections import Counter
from collections.abc import Iterator

from paribus.errors import counted, quoted
from paribus.report import curves
from paribus.report.methods.shared import MOST_NAMES, adjustment, intervals, listed, paragraph, population
from paribus.results.record import Record, has_several_arms, split_comparisons

_POPULATIONS = {
    "ate": "over all units",
    "att": "over the treated",
    "atc": "over the controls",
    "overlap": "over the overlap population (Li, Morgan and Zaslavsky 2018)",
}
_STACKS = "a ridge regression on a series of the covariates, with a stack of learners for what it left"


def describe(record: Record) -> str:
    return paragraph(record, _of_estimate(record), curves.SOURCES)


def _of_estimate(record: Record) -> Iterator[str]:
    settings, rows, columns = record["settings"], record["rows"], record["columns"]
    outcomes = ("the change in " if "before" in settings else "") + listed(settings["outcome"])
    outcomes += f" since {listed(settings['before'])}" if "before" in settings else ""
    if "event" in settings:
        outcomes = f"the time {outcomes} until {quoted([settings['event']])}, up to {settings['horizons'][-1]:.12g}"
    yield f"We estimated the average effect of {quoted([settings['treatment']])} on {outcomes}, " + (
        f"among the units that the instrument {quoted([settings['instrument']])} moves (Imbens and Angrist 1994)."
        if "instrument" in settings
        else f"{_POPULATIONS[settings['estimand']]}{', as far as they were kept' * bool(rows['dropped'])}."
    )
    arms = quoted(columns["arms"][1:], MOST_NAMES) if has_several_arms(record) else quoted([columns["treated"]])
    yield (
        f"It compares {counted(rows['treated'], 'unit')} with "
        f"{quoted([settings.get('instrument', settings['treatment'])])} "
        f"of {arms} and {rows['control']:,} with {quoted([columns['control']])}."
    )
    if rows["dropped"]:
        causes = ", ".join(f"{cause.replace('_', ' ')} {count:,}" for cause, count in rows["dropped_for"].items())
        which = f" for {quoted(settings['outcome'][:1])}" * (len(settings["outcome"]) > 1)
        yield f"Of {counted(rows['read'], 'row')}, {rows['dropped']:,} were left out{which} ({causes})."
    if rows.get("lost"):
        lost = Counter[str]()
        for own in rows["lost"]:
            lost[own["outcome"]] += own["rows"]
        counts = [f"{quoted([outcome])} in {counted(count, 'row')}" for outcome, count in lost.items()]
        yield f"Values were missing: {', '.join(counts[:MOST_NAMES])}{', and others' * bool(counts[MOST_NAMES:])}."
        yield {
            "drop": "Each outcome was studied on the rows that have it." * (len(settings["outcome"]) > 1),
            "common": "A row that lacks any outcome was left out for all.",
            "impute": "Units without an outcome stayed in the population, and theirs was taken to be missing at "
            "random.",
        }[settings["missing_outcomes"]] or "Outcomes were taken to be missing at random."
    diagnostics = split_comparisons(record)[0]["diagnostics"]
    is_large = any("settling" in fit for fit in diagnostics["outcomes"])
    yield from adjustment(settings, [own["name"] for own in columns["covariates"]], _STACKS if is_large else None)
    if record["index"].get("recall") is not None:
        yield f"An approximate index found {record['index']['recall']:.0%} of the nearest donors."
    if any(own["missing"] for own in columns["covariates"]):
        yield "A missing covariate got the median or a level of its own, and an indicator."
    yield from population(settings)
    yield intervals(settings, settings.get("cluster"))
    if is_large:
        yield "They include an allowance for bias, from how the estimate moved as the learners saw more rows."
    yield from _further_questions(record)


def _further_questions(record: Record) -> Iterator[str]:
    settings = record["settings"]
    yield from curves.methods(settings)
    if settings.get("repeats", 1) > 1:
        yield f"We report the median of {settings['repeats']} runs with other seeds, and allow for their spread."
    if "by" in settings:
        alone = ", together and each alone" * bool(settings.get("margins") and settings["by"][1:])
        yield f"Effects are also given by {listed(settings['by'])}{alone}."
    for name, parts in list(settings.get("ratio_metrics", {}).items())[:MOST_NAMES]:
        yield (
            f"{quoted([name])} is the mean of {quoted(parts[:1])} over that of {quoted(parts[1:])} under each arm, "
            "with its interval by the delta method."
        )
    if len(record["effects"]) > 1 and "p_adjusted" in record["effects"][0]:
        yield "Joint intervals and adjusted p-values control the chance of any error among the effects."
    if "placebo" in settings:
        yield f"As placebo outcomes we used {listed(settings['placebo'])}."
    if record.get("sensitivity"):
        yield "We bounded the bias that a missing confounder could cause (Chernozhukov and others 2022)."
    if record.get("heterogeneity"):
        yield (
            f"We regressed the units' scores on {listed(settings['modifiers'])} (Semenova and Chernozhukov 2021), and "
            "valued a rule for whom to treat on held-out units (Athey and Wager 2021)."
        )
    if record.get("best_arm"):
        yield "Giving each unit the arm with the largest predicted effect less its cost was valued likewise."
