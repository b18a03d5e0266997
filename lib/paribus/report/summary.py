"""The result in words, for terminals and notebooks."""

import textwrap
from collections.abc import Iterator, Sequence

from paribus.errors import counted
from paribus.report import answers
from paribus.report.numbers import amount, figure, interval, p_value
from paribus.report.verdict import Verdict
from paribus.results.record import Record, as_reduced_form, has_several_arms, overall_ratios, split_comparisons

POPULATIONS = {"ate": "all units", "att": "the treated", "atc": "the controls", "overlap": "the overlap population"}
_STEPS = ("raw", "matched", "calibrated", "adjusted")
_MOST_LINES = 40


def describe_table(record: Record) -> list[str]:
    rows, columns = record["rows"], record["columns"]
    kinds = [
        f"{c['name']} ({c['kind']}" + (f", {c['levels']} levels" if c["levels"] else "") + ")"
        for c in columns["covariates"]
    ]
    arms = f"{columns['treated']} ({rows['treated']:,} units)"
    settings = record["settings"]
    role = f"Instrument: {settings['instrument']}" if "instrument" in settings else f"Treated: {settings['treatment']}"
    if has_several_arms(record):
        arms = ", ".join(f"{arm} ({rows['by_arm'][arm]:,} units)" for arm in columns["arms"][1:])
    return [
        f"Rows: {rows['read']:,} read, {rows['dropped']:,} dropped, {rows['used']:,} used",
        f"{role} = {arms}, against {columns['control']} ({rows['control']:,})",
        f"Covariates: {', '.join(kinds) or 'none'}",
    ]


def describe_method(record: Record) -> str:
    settings = record["settings"]
    smoother = f"{settings['neighbors']} neighbors" if "neighbors" in settings else f"{settings['smoother']} smoother"
    folds = f"folds from {settings['fold_column']}" if "fold_column" in settings else f"{settings['folds']} folds"
    parts = [smoother, f"{settings['metric']} metric", f"{settings['outcome_model']} outcome model"]
    if settings.get("target") == "sample":
        parts.append("interval for the sample's own effect")
    parts.append("no cross-fitting" if settings.get("folds") == 1 else folds)
    if settings["smoother"] != "forest":
        index = record.get("index", {"name": settings["index"]})
        measured = " (recall {recall:.2f}, distance ratio {distance_ratio:.3f})" if "recall" in index else ""
        parts.append(f"{index['name']} index{measured.format(**index)}")
    if strata := settings.get("exact", []) + settings.get("by", []):
        parts.append(f"exact on {', '.join(strata)}")
    parts += [f"{key} {settings[key]}" for key in ("caliper", "trim", "weights", "cluster") if key in settings]
    if "before" in settings:
        parts.append(f"changes since {', '.join(settings['before'])}")
    if settings.get("repeats", 1) > 1:
        parts.append(f"the median of {settings['repeats']} repeats")
    return "Method: " + ", ".join(parts)


def title(record: Record) -> str:
    estimand = record["settings"]["estimand"]
    if "instrument" in record["settings"]:
        which = "" if estimand == "ate" else f" ({estimand} of the instrument)"
        return f"the compliers{which}, with {record['settings']['instrument']} as instrument"
    return f"{POPULATIONS[estimand]} ({'ATO' if estimand == 'overlap' else estimand.upper()})"


def describe_trimming(trimming: Record) -> str:
    share = trimming["trimmed"] / (trimming["kept"] + trimming["trimmed"])
    if not share:
        return "Trimming left out no unit"
    said = f"Trimming left out {counted(trimming['trimmed'], 'unit')}, or {100 * share:.3g}% of the population"
    said += f". Those kept have a propensity of at least {trimming['least_propensity']:.2g} for each arm"
    if row := max(trimming["covariates"], key=lambda row: abs(row["difference"]), default=None):
        means = f"{amount(row['trimmed'])} among those left out, and {amount(row['kept'])} among the rest"
        said += f". They differ most in {row['covariate']}, whose mean is {means}"
    return said


def _effect_lines(record: Record) -> list[str]:
    effects, level = record["effects"], f"{100 * record['settings']['level']:g}%"
    labels = ["arm", "outcome", "group"] if has_several_arms(record) else ["outcome", "group"]
    tests = {"p_value": "p"} | ({"p_adjusted": "adjusted p"} if effects[1:] and "p_adjusted" in effects[0] else {})
    cells = [[*labels, "estimate", "std. error", f"{level} interval", *tests.values(), "n"]]
    for row in effects[:_MOST_LINES]:
        if row["outcome"] in record["settings"].get("placebo", ()):
            row = row | {"outcome": f"{row['outcome']} (placebo)"}
        numbers = [*(figure(row[key], row["std_error"]) for key in ("estimate", "std_error")), interval(row)]
        cells.append([*map(row.__getitem__, labels), *numbers, *(p_value(row[key]) for key in tests), f"{row['n']:,}"])
    more = len(effects) - _MOST_LINES
    return aligned(cells, len(labels)) + ([f"... and {more:,} more effects"] if more > 0 else [])


def _notes(comparison: Record) -> Iterator[str]:
    first, diagnostics = comparison["effects"][0], comparison["diagnostics"]
    path, error = diagnostics["outcomes"][0]["path"], first["std_error"]
    steps = ", ".join(f"{step} {figure(path[step], error)}" for step in _STEPS if step in path)
    if "first_stage" in comparison:
        yield answers.first_stage(comparison)
        yield f"The instrument's difference in {first['outcome']}: {steps}"
        return
    measured = f"the change in {first['outcome']}" if "before" in comparison["settings"] else first["outcome"]
    yield f"Difference in {measured}: {steps}"
    if (settling := diagnostics["outcomes"][0].get("settling")) and settling["bias_allowance"] > error / 4:
        yield answers.allowance(settling)
    if ratios := overall_ratios(comparison, first["outcome"]):
        shown = (
            f"{name} {figure(row['estimate'], row['std_error'])} ({interval(row)})" for name, row in ratios.items()
        )
        yield ", ".join(shown).replace("_", " ").capitalize()
    for test in comparison["group_tests"][:5]:
        yield f"Equal effects on {test['outcome']} in all groups: p {p_value(test['p_value'])}"
    if estimates := [run["estimate"] for run in diagnostics.get("repeats", ()) if run["outcome"] == first["outcome"]]:
        ends = " to ".join(figure(end(estimates), error) for end in (min, max))
        yield f"The {len(estimates)} repeats range from {ends}"
    if "trimming" in diagnostics:
        yield describe_trimming(diagnostics["trimming"])
    if comparison.get("sensitivity"):
        yield answers.robustness(comparison)
    for found in comparison.get("heterogeneity", ()):
        yield answers.whether_effects_differ(found, comparison["settings"]["level"])
        yield f"{found['rule']['text']} {answers.worth_of_rule(found)}"


def summarize(record: Record) -> str:
    verdict, heading = Verdict.of(record), f"Average effect of {record['settings']['treatment']} on {title(record)}"
    lines = [*wrapped([verdict.sentence]), "", heading, "", *_effect_lines(record)]
    notes = [
        f"{comparison['columns']['treated']}: {note}" if has_several_arms(record) else note
        for comparison in split_comparisons(as_reduced_form(record))
        for note in _notes(comparison)
    ]
    notes += [*describe_table(record), describe_method(record)]
    return "\n".join([*lines, "", *wrapped(notes), *warning_lines(verdict)])


def warning_lines(verdict: Verdict) -> list[str]:
    warnings = [f"Warning [{warning['code']}]: {warning['message']}" for warning in verdict.serious]
    warnings += [f"Note [{note['code']}]: {note['message']}" for note in verdict.notes]
    return ["", *wrapped(warnings)] if warnings else []


def wrapped(lines: Sequence[str]) -> list[str]:
    return [textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False) for line in lines]


def aligned(cells: list[list[str]], labels: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    ]
