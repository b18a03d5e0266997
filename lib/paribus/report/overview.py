"""The page and the summary of a run with several treatments."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from paribus.errors import counted, quoted, sentences
from paribus.report.audit import heading
from paribus.report.curves import measured
from paribus.report.numbers import figure, interval, marked, p_value, shorten, verdict
from paribus.report.summary import aligned, wrapped
from paribus.report.verdict import Verdict, absent_ratios
from paribus.results.record import Record, has_several_arms
from paribus.results.treatments import is_placebo

_MOST_LINES = 200
_MOST_GROUPS = 30


@dataclass(frozen=True)
class Cell:
    """An effect as a relative change, or in its outcome's units where it has none."""

    value: str
    interval: str
    verdict: str  # doubted, up, down or unclear
    detail: str

    @classmethod
    def of(cls, row: Record, level: float) -> "Cell":
        value, ends = _relative(row) or (figure(row["estimate"], row["std_error"]), interval(row))
        direction = "up" if (row["estimate"] or 0) > 0 else "down"
        return cls(
            "+" * (direction == "up" and bool(value.strip("0.%"))) + value,
            ends,
            "doubted" if row["serious"] else direction if row["p_adjusted"] < 1 - level else "unclear",
            f"effect {figure(row['estimate'], row['std_error'])} ({interval(row)}), adjusted p "
            f"{p_value(row['p_adjusted'])}{''.join(f', {code}' for code in row['warnings'])}",
        )


def _relative(row: Record) -> tuple[str, str] | None:
    if row["lift"] is None:
        return None
    error = min(1000 * row["lift_std_error"], 9.9)  # to its first digit, and to at least a tenth of a point
    lift, lower, upper = (figure(100 * row[key], error) + "%" for key in ("lift", "lift_lower", "lift_upper"))
    return lift, f"{lower} to {upper}"


def _treatment(row: Record, record: Record) -> str:
    several = has_several_arms(record["treatments"][row["treatment"]])
    return f"{row['treatment']}: {row['arm']}" if several else str(row["treatment"])


def _metric(row: Record, record: Record) -> str:
    own = record["treatments"][row["treatment"]]
    return f"{row['outcome']} (placebo)" if is_placebo(row, own) else measured(own["settings"], row["outcome"])


def _sentence(record: Record) -> str:
    rows = [row for row in record["effects"] if not is_placebo(row, record["treatments"][row["treatment"]])]
    overall, groups = ([row for row in rows if row["is_overall"] == own] for own in (True, False))
    doubted, failed = [row for row in overall if row["serious"]], record["failures"]
    sound = {(row["treatment"], row["arm"], row["outcome"]) for row in overall if not row["serious"]}
    thin = sum(row["serious"] and (row["treatment"], row["arm"], row["outcome"]) in sound for row in groups)
    absent = dict.fromkeys(name for own in record["treatments"].values() for name in absent_ratios(own))
    return sentences(
        f"{quoted(failed, 5)} couldn't be estimated." if failed else None,
        f"{quoted(absent, 5)} lacks an estimate for some treatment." if absent else None,
        f"Don't trust {len(doubted):,} of the {counted(len(overall), 'overall effect')}, which belong to "
        f"{quoted(dict.fromkeys(row['treatment'] for row in doubted), 5)}."
        if doubted
        else f"No check found a reason to distrust the {counted(len(overall), 'overall effect')}.",
        f"{thin:,} {'further effects' if doubted else f'of the {len(groups):,} effects'} by group can't be trusted."
        if thin
        else None,
    )


def _reasons(record: Record) -> list[Record]:
    """The serious warnings about overall effects. One message may stand for several outcomes."""
    serious = (own for own in record["warnings"] if own["serious"] and own["group"] is None)
    return list({(own["treatment"], own["code"]): own for own in reversed(list(serious))}.values())[::-1]


def summarize(record: Record) -> str:
    overall, level = [row for row in record["effects"] if row["is_overall"]], record["settings"]["level"]
    cells = [["treatment", "outcome", "estimate", f"{100 * level:g}% interval", "lift", "adjusted p", "verdict"]]
    for row in overall[:_MOST_LINES]:
        labels = (shorten(label(row, record), 30) for label in (_treatment, _metric))
        figures = figure(row["estimate"], row["std_error"]), interval(row), (_relative(row) or ["–"])[0]
        cells.append([*labels, *figures, p_value(row["p_adjusted"]), verdict(row)])
    more = len(record["effects"]) - len(cells[1:])
    lines = [*wrapped([_sentence(record)]), "", heading(record["settings"]) or "Average effect of each treatment", ""]
    lines += [*aligned(cells, 2), *[f"... and {counted(more, 'further effect')}"] * bool(more)]
    reasons = [f"Warning [{own['code']}] for {shorten(own['treatment'])}: {own['message']}" for own in _reasons(record)]
    notes = Counter(
        code for code, _ in {(own["code"], own["treatment"]): 0 for own in record["warnings"] if not own["serious"]}
    )
    reasons += [
        f"Note [{code}] for {counted(count, 'treatment')}. Each one's report has it." for code, count in notes.items()
    ]
    return "\n".join(lines + (["", *wrapped(reasons)] if reasons else []))


def render(record: Record, folders: Mapping[str, str]) -> str:
    from paribus.report.config import to_toml
    from paribus.report.findings import errors_from, highest
    from paribus.report.templates import drawing, template

    level, each = record["settings"]["level"], record["treatments"]
    overall = {(_treatment(row, record), _metric(row, record)): row for row in record["effects"] if row["is_overall"]}
    links = {name: f"{folders[row['treatment']]}/report.html" for (name, _), row in overall.items() if folders}
    in_groups = [row for row in record["effects"] if not row["is_overall"]]
    departing = highest(
        [row for row in in_groups if row["p_adjusted"] < 1 - level], _MOST_GROUPS, partial(errors_from, 0)
    )
    with drawing():
        return template("overview.html").render(
            record,
            sentence=_sentence(record),
            reasons=_reasons(record),
            level=f"{100 * level:g}%",
            columns=list(dict.fromkeys(name for name, _ in overall)),
            metrics=list(dict.fromkeys(metric for _, metric in overall)),
            cells={key: Cell.of(row, level) for key, row in overall.items()},
            links=links,
            folders=folders,
            in_groups=len(in_groups),
            clear_in_groups=sum(row["p_adjusted"] < 1 - level for row in in_groups),
            group_rows=[_group_row(row, record) for row in departing],
            verdicts={name: _verdict_of(own) for name, own in each.items()},
            config=to_toml(_flattened(record["settings"])),
        )


def _group_row(row: Record, record: Record) -> list[str]:
    cell = Cell.of(row, record["settings"]["level"])
    labels = marked(_treatment(row, record), row), shorten(_metric(row, record), 30), shorten(row["group"], 30)
    return [*labels, cell.value, cell.interval, p_value(row["p_adjusted"]), f"{row['n']:,}"]


def _verdict_of(record: Record) -> str:
    notes = dict.fromkeys(own["code"] for own in record["warnings"] if not own["serious"])
    return sentences(Verdict.of(record).sentence, f"Notes: {', '.join(notes)}." if notes else None)


def _flattened(settings: Record) -> Record:
    """TOML has no null, which is how a treatment turns a shared setting off. So such a setting goes to the others."""
    if not isinstance(each := settings["treatments"], dict):
        return settings
    off = {key for own in each.values() for key, value in own.items() if value is None}
    lent = {key: settings[key] for key in off if key in settings}
    own = {
        name: {key: value for key, value in (lent | keys).items() if value is not None} for name, keys in each.items()
    }
    return {key: value for key, value in settings.items() if key not in off} | {"treatments": own}
