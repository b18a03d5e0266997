"""The result in words, for terminals and notebooks."""

import textwrap
from collections.abc import Iterator, Sequence

from paribus.errors import counted
from paribus.report import answers, curves
from paribus.report.audit import heading
from paribus.report.numbers import amount, common_error, figure, interval, p_value, shorten, verdict
from paribus.report.verdict import Verdict
from paribus.results.record import Record, as_reduced_form, has_several_arms, overall_ratios, split_comparisons
from paribus.results.verdicts import with_overall, with_verdicts

POPULATIONS = {"ate": "all units", "att": "the treated", "atc": "the controls", "overlap": "the overlap population"}
_STEPS = ("raw", "matched", "calibrated", "adjusted")
_MOST_OVERALL, _MOST_GROUPS, _MOST_COVARIATES = 100, 20, 10  # that are listed


def describe_table(record: Record) -> list[str]:
    rows, columns = record["rows"], record["columns"]
    kinds = [
        f"{shorten(c['name'])} ({c['kind']}" + (f", {c['levels']} levels" if c["levels"] else "") + ")"
        for c in columns["covariates"][:_MOST_COVARIATES]
    ]
    if more := len(columns["covariates"][_MOST_COVARIATES:]):
        kinds.append(f"and {more:,} more")
    lost = [f"{shorten(own['outcome'])} {own['rows']:,} in arm {shorten(own['arm'])}" for own in rows.get("lost", ())]
    arms = f"{shorten(columns['treated'])} ({rows['treated']:,} units)"
    settings = record["settings"]
    role = f"Instrument: {settings['instrument']}" if "instrument" in settings else f"Treated: {settings['treatment']}"
    if has_several_arms(record):
        arms = ", ".join(f"{shorten(arm)} ({rows['by_arm'][arm]:,} units)" for arm in columns["arms"][1:])
    return [
        f"Rows: {rows['read']:,} read, {rows['dropped']:,} dropped, {rows['used']:,} used"
        + f" for {shorten(settings['outcome'][0])}" * bool(lost and settings["outcome"][1:]),
        *[f"Missing outcomes: {', '.join(lost[:8])}{', and more' * bool(lost[8:])}"] * bool(lost),
        f"{role} = {arms}, against {shorten(columns['control'])} ({rows['control']:,})",
        f"Covariates: {', '.join(kinds) or 'none'}",
    ]


def describe_method(record: Record) -> str:
    settings = record["settings"]
    if settings.get("covariates") == []:
        weights = "".join(f", {key} {settings[key]}" for key in ("weights", "cluster") if key in settings)
        return f"Method: a plain comparison of the arms' means{weights}"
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
    kept = " kept" * bool(record["rows"]["dropped"] and estimand != "overlap")
    return f"{POPULATIONS[estimand]}{kept} ({'ATO' if estimand == 'overlap' else estimand.upper()})"


def describe_trimming(trimming: Record) -> str:
    share = trimming["trimmed"] / (trimming["kept"] + trimming["trimmed"])
    if not share:
        return "Trimming left out no unit"
    said = f"Trimming left out {counted(trimming['trimmed'], 'unit')}, or {100 * share:.3g}% of the population"
    said += f". Those kept have a propensity of at least {trimming['least_propensity']:.2g} for each arm"
    if row := max(trimming["covariates"], key=lambda row: abs(row["difference"]), default=None):
        means = f"{amount(row['trimmed'])} among those left out, and {amount(row['kept'])} among the rest"
        said += f". The means differ most for {shorten(row['covariate'])}: {means}"
    return said


def _effect_lines(record: Record) -> list[str]:
    """The overall effects come first."""
    effects, level = record["effects"], f"{100 * record['settings']['level']:g}%"
    overall, groups = ([row for row, is_overall in with_overall(effects) if is_overall == own] for own in (True, False))
    shown = overall[:_MOST_OVERALL] + groups[:_MOST_GROUPS]
    labels = ["arm", "outcome", "group"] if has_several_arms(record) else ["outcome", "group"]
    tests = {"p_value": "p"} | ({"p_adjusted": "adjusted p"} if effects[1:] and "p_adjusted" in effects[0] else {})
    grouped_by = shorten(", ".join(record["settings"].get("by") or ["group"]), 40)
    cells = [[*labels[:-1], grouped_by, "estimate", "std. error", f"{level} interval", *tests.values(), "n", "verdict"]]
    for row in shown:
        error = common_error(own for own in shown if own["outcome"] == row["outcome"]) or row["std_error"]
        if row["outcome"] in record["settings"].get("placebo", ()):
            row = row | {"outcome": f"{row['outcome']} (placebo)"}
        row = row | {"outcome": curves.measured(record["settings"], row["outcome"])}
        numbers = [*(figure(row[key], error) for key in ("estimate", "std_error")), interval(row, error)]
        tested = (p_value(row[key]) for key in tests)
        cells.append([*(shorten(row[key], 40) for key in labels), *numbers, *tested, f"{row['n']:,}", verdict(row)])
    more = len(effects) - len(shown)
    return aligned(cells, len(labels)) + [f"... and {counted(more, 'further effect')}"] * bool(more)


def _curve_lines(record: Record) -> Iterator[str]:
    for name, caption in (("quantiles", "Effects on the quantiles"), ("survival", "Survival, allowing for censoring")):
        if record.get(name):
            cells, shown = curves.cells(record, name, joint=False)
            cells = [[*own, word] for own, word in zip(cells, ["verdict", *map(verdict, shown)], strict=True)]
            yield from ["", caption, "", *aligned(cells, cells[0].index("control"))]
            if more := len(record[name]) - len(shown):
                yield f"... and {counted(more, 'further row')}"


def _notes(comparison: Record) -> Iterator[str]:
    first, diagnostics = comparison["effects"][0], comparison["diagnostics"]
    path, error = diagnostics["outcomes"][0]["path"], first["std_error"]
    steps = ", ".join(f"{step} {figure(path[step], error)}" for step in _STEPS if step in path)
    if "first_stage" in comparison:
        yield answers.first_stage(comparison)
        yield f"The instrument's difference in {first['outcome']}: {steps}"
        return
    measured = f"the change in {first['outcome']}" if "before" in comparison["settings"] else first["outcome"]
    measured = curves.measured(comparison["settings"], measured)
    if comparison["settings"].get("covariates") != []:
        yield f"Difference in {measured}: {steps}"
    if (settling := diagnostics["outcomes"][0].get("settling")) and settling["bias_allowance"] > error / 4:
        yield answers.allowance(settling)
    if ratios := overall_ratios(comparison, first["outcome"]):
        shown = (
            f"{name} {figure(row['estimate'], row['std_error'])} ({interval(row)})" for name, row in ratios.items()
        )
        yield ", ".join(shown).replace("_", " ").capitalize()
    for test in comparison["group_tests"][:5]:
        groups = (row for row, is_overall in with_overall(comparison["effects"]) if not is_overall)
        doubted = sum(row["serious"] for row in groups if row["outcome"] == test["outcome"])
        caveat = f", but that rests on {counted(doubted, 'group')} with a serious warning" * bool(doubted)
        yield f"Equal effects on {test['outcome']} in all groups: p {p_value(test['p_value'])}{caveat}"
    if estimates := [run["estimate"] for run in diagnostics.get("repeats", ()) if run["outcome"] == first["outcome"]]:
        ends = " to ".join(figure(end(estimates), error) for end in (min, max))
        yield f"The {len(estimates)} repeats range from {ends}"
    if "trimming" in diagnostics:
        yield describe_trimming(diagnostics["trimming"])
    if comparison.get("sensitivity"):
        yield answers.robustness(comparison)
    for found in comparison.get("heterogeneity", ()):
        yield answers.whether_effects_differ(found, comparison["settings"]["level"])
        yield " ".join(answers.whom_to_treat(found, first))


def summarize(record: Record) -> str:
    record = with_verdicts(record)
    judged, settings = Verdict.of(record), record["settings"]
    headings = [heading(settings), f"Average effect of {shorten(settings['treatment'])} on {title(record)}"]
    lines = [
        *wrapped([judged.sentence]),
        "",
        *filter(None, headings),
        "",
        *_effect_lines(record),
        *_curve_lines(record),
    ]
    notes = [
        f"{shorten(comparison['columns']['treated'])}: {note}" if has_several_arms(record) else note
        for comparison in split_comparisons(as_reduced_form(record))
        for note in _notes(comparison)
    ]
    notes += [" ".join(answers.which_arm(choice, record)) for choice in record.get("best_arm", ())]
    notes += [*describe_table(record), describe_method(record)]
    return "\n".join([*lines, "", *wrapped(notes), *warning_lines(judged)])


def warning_lines(judged: Verdict) -> list[str]:
    warnings = [f"Warning [{warning['code']}]: {warning['message']}" for warning in judged.serious]
    warnings += [
        f"{'Accepted' if note.get('accepted') else 'Note'} [{note['code']}]: {note['message']}" for note in judged.notes
    ]
    return ["", *wrapped(warnings)] if warnings else []


def wrapped(lines: Sequence[str]) -> list[str]:
    return [textwrap.fill(shorten(line, 1500), 100, subsequent_indent="  ", break_on_hyphens=False) for line in lines]


def aligned(cells: list[list[str]], labels: int) -> list[str]:
    """The last column is the verdicts', which is left out if it is empty."""
    cells = cells if any(row[-1] for row in cells[1:]) else [row[:-1] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
