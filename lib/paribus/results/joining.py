"""One analysis from those of several studies, each of which has the outcomes that share their rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from paribus.errors import quoted
from paribus.results.analysis import Analysis
from paribus.results.diagnostics import ByArm, Diagnostics
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

Row = TypeVar("Row")
_LABELS = ("covariate", "reference", "arm", "seed")  # of a row, which order it before its outcome does


def join_studies(analyses: Sequence[Analysis], settings: Settings) -> Analysis:
    """The first lends what isn't about an outcome. Settings on which their choices differ stay open."""
    if len(analyses) == 1 and not settings.ratios:
        return analyses[0]
    first, order = analyses[0], [*settings.metrics, settings.treatment, *settings.placebo]
    order += [part for part in settings.ratio_parts if part not in order]
    names = dict.fromkeys(name for own in analyses for name in own.tables)
    agreed = {key: getattr(first.settings, key) for key in ("smoother", "metric", "folds")}
    is_agreed = all(getattr(own.settings, key) == value for own in analyses for key, value in agreed.items())
    lost = {(row.outcome, row.arm): row for own in analyses[::-1] for row in own.rows.lost or ()}.values()
    groups = {group.name: group for own in analyses for group in own.groups or ()}
    dropped = {name: own.rows.dropped for own in analyses for name in _metrics(own, settings)}
    return replace(
        first,
        tables={name: _joined([own.tables.get(name, ()) for own in analyses], order) for name in names},
        settings=replace(settings, **agreed) if is_agreed else settings,
        rows=replace(
            first.rows,
            lost=sorted(lost, key=lambda row: order.index(row.outcome)) or None,
            dropped_by_outcome=dropped if analyses[1:] else None,
        ),
        diagnostics=_joined_diagnostics([own.diagnostics for own in analyses], order),
        warnings=list(_warnings(analyses, settings)) if analyses[1:] else first.warnings,
        groups=list(groups.values()) or None,
    )


def _metrics(analysis: Analysis, settings: Settings) -> list[str]:
    reported = {getattr(row, "outcome", None) for row in analysis.tables["effects"]}
    return [name for name in settings.metrics if name in reported]


def _joined(tables: Sequence[Sequence[Row]], order: Sequence[str]) -> list[Row]:
    """In the order that one study of all the outcomes would have. An instrument's treatment is the first study's."""
    rows: list[Row] = []
    for table in tables:
        seen = {getattr(row, "outcome", None) for row in rows} - {None}
        rows += [row for row in table if getattr(row, "outcome", None) not in seen]
    labels, places = dict[object, int](), {name: place for place, name in enumerate(order)}

    def position(row: Row) -> tuple[int, int]:
        label = labels.setdefault(tuple(getattr(row, key, None) for key in _LABELS), len(labels))
        return label, places.get(getattr(row, "outcome", ""), 0)

    return sorted(rows, key=position)


def _joined_diagnostics(each: Sequence[Diagnostics | ByArm], order: Sequence[str]) -> Diagnostics | ByArm:
    def joined(own: Sequence[Diagnostics]) -> Diagnostics:
        repeats = _joined([part.repeats or () for part in own], order) or None
        return replace(own[0], outcomes=_joined([part.outcomes for part in own], order), repeats=repeats)

    if several := [own.by_arm for own in each if isinstance(own, ByArm)]:
        return ByArm({arm: joined([own[arm] for own in several]) for arm in several[0]})
    return joined([own for own in each if isinstance(own, Diagnostics)])


def _warnings(analyses: Sequence[Analysis], settings: Settings) -> Iterator[StudyWarning]:
    """One that every study has, word for word, is about them all. So is a placebo's."""
    common = set.intersection(*({warning.wording for warning in own.warnings} for own in analyses))
    for number, own in enumerate(analyses):
        outcomes = _metrics(own, settings)
        for warning in own.warnings:
            if warning.wording in common:
                yield from [] if number else [warning]
            elif warning.outcome or warning.code == "placebo-effect":
                yield warning
            else:
                names_them = set(warning.subjects) == set(outcomes)
                message = warning.message if names_them else f"For {quoted(outcomes, 4)}: {warning.message}"
                yield from (warning.changed(outcome=outcome, message=message) for outcome in outcomes)
