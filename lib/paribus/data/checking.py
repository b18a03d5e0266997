"""Check a table, and learn all that must be known of it before the heavy work."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import add

import numpy as np
import pyarrow as pa

from paribus.data.encoding import Encoding
from paribus.data.fingerprint import Fingerprint
from paribus.data.names import locate
from paribus.data.places import Places
from paribus.data.profile import Profile
from paribus.data.roles import Needs, Roles, role_problems
from paribus.data.rows import Losses, parse_rows
from paribus.data.schema import FEW_LEVELS, ColumnChecks, Schema, columns_with_levels
from paribus.data.sentinels import find_sentinel
from paribus.data.study import Study
from paribus.data.survey import Survey
from paribus.data.surveyed import Surveyed
from paribus.data.table import Table
from paribus.engines.base import Blocks
from paribus.errors import InputError, about_outcomes, counted, quoted, refusal, refuse
from paribus.settings import Settings
from paribus.settings.limits import MOST_COLUMNS, MOST_CORRELATED, MOST_EFFECTS, MOST_GROUPS, MOST_MODIFIERS, MOST_SUMS

_FIRST_ROWS = 20_000  # whose problems are reported along with those of the names
_IDENTIFIER = 0.8  # levels for each row
_FEWEST_TO_LEARN = 30
_STRATA_IN_TASK = 8  # at least, or partitions of whole strata would be uneven


def survey_for_all(table: Table, each: Sequence[Settings], needs_of: Callable[[Settings], Needs]) -> Surveyed:
    """Of the columns that any of these settings use. A name that the table lacks is left for `check_table`."""
    used = (Roles.of(own, needs_of(own)).columns for own in (settings.with_ratio_parts() for settings in each))
    positions, problems = locate(list(dict.fromkeys(chain(*used))), table.names)
    if not positions:
        refuse(problems)
    return Surveyed.read(table, positions, each)


def check_table(
    table: Table, settings: Settings, needs_of: Callable[[Settings], Needs], shared: Surveyed | None = None
) -> tuple[list[Study], Blocks[pa.Table]]:
    """A study for each set of metrics that have the same rows. The first has the first outcome."""
    asked, settings = settings, settings.with_ratio_parts()
    roles = Roles.of(settings, needs_of(settings))
    positions, problems = locate(roles.columns, table.names)
    problems += role_problems(positions, roles, settings)
    if not positions:
        refuse(problems)
    limit = _FIRST_ROWS if problems else None
    read = shared.of_only(positions) if shared else Surveyed.read(table, positions, [settings], problems, limit)
    if elements := _elements(read.survey, roles, settings, problems):
        roles, read = roles.with_elements(elements), read.unpacked(elements, settings, problems)
    checks, blocks = ColumnChecks(read.survey, settings, roles, table.decimal), read.blocks
    schema = checks.schema(whole_table=not problems or next(iter(read.survey.values())).rows < _FIRST_ROWS)
    refuse(problems + checks.problems)

    if settings.is_plain and settings.repeats == 1 and not settings.fold_column:
        settings = replace(settings, folds=1)  # With nothing to fit, folds would only add noise.
    profile, study_of = _profile(blocks, schema, settings), partial(_study, blocks, elements, positions)
    _check_groups(profile, schema, settings)
    alike, studies = _with_the_same_rows(asked.metrics, settings, profile.losses), []
    for place, metrics in enumerate(alike):
        if len(alike) == 1:
            study = study_of(schema, settings, profile)
        else:
            own = settings.of_metrics(metrics)
            own_schema = schema.with_roles(Roles.of(own, needs_of(own)).with_elements(elements))
            with about_outcomes(metrics):
                study = study_of(own_schema, own, _profile(blocks, own_schema, own))
        unlisted = tuple(name for name in study.settings.outcome if name not in metrics)
        share = len(metrics) / len(asked.metrics)
        studies.append(replace(study, place=place, family_share=share, unlisted_parts=unlisted))
    return studies, blocks


def _with_the_same_rows(metrics: Sequence[str], settings: Settings, losses: Losses) -> list[list[str]]:
    """A ratio metric has the rows that hold both of its parts."""
    if settings.missing_outcomes == "common":
        return [list(metrics)]
    pattern_of = {settings.outcome[at]: number for number, own in enumerate(losses.patterns) for at in own}
    alike = defaultdict[frozenset[int], list[str]](list)
    for metric in metrics:
        alike[frozenset(pattern_of[part] for part in settings.ratios.get(metric, [metric]))].append(metric)
    return list(alike.values())


def _folds(schema: Schema, settings: Settings) -> int:
    return len(schema.fold_levels) if isinstance(settings.folds, str) else settings.folds


def _profile(blocks: Blocks[pa.Table], schema: Schema, settings: Settings) -> Profile:
    folds, arms = _folds(schema, settings), len(schema.arms.names) + len(schema.imputed_arms)

    def of_block(block: pa.Table) -> Profile:
        rows, losses = parse_rows(block, schema, settings, ())
        profile = Profile.of(rows, losses, folds, arms, bool(settings.strata))
        return replace(profile, fingerprint=Fingerprint.of_rows(rows, schema))

    return blocks.map(of_block).total(add, fan_in=8)  # each takes megabytes


def _study(
    blocks: Blocks[pa.Table],
    elements: dict[str, tuple[str, ...]],
    positions: dict[str, int],
    schema: Schema,
    settings: Settings,
    profile: Profile,
) -> Study:
    roles, folds, names, losses = schema.roles, _folds(schema, settings), schema.arms.names, profile.losses
    _check_arms(profile, names, folds, settings)
    missing_placebos = _missing_placebos(profile, roles)
    if settings.missing_outcomes == "impute" and losses.by_arm.any():
        schema = replace(schema, imputed_arms=tuple(np.flatnonzero(losses.by_arm).tolist()))
        profile = _profile(blocks, schema, settings)
    _check_groups(profile, schema, settings)
    _check_identifiers(schema, profile)
    encoding = Encoding.learn(schema, profile)
    _check_width(len(encoding.features), folds, len(names), settings)
    arms, sentinels = profile.arms, map(find_sentinel, profile.codes, profile.outcomes)
    mean_weights = profile.weights[0].means(settings.weights, arms) if settings.weights else np.ones(len(arms))
    study = Study(
        settings=settings,
        elements=elements,
        positions=positions,
        schema=schema,
        encoding=encoding.of_only({variable.name for variable in schema.variables} - set(roles.unadjusted)),
        modifiers=encoding.of_only(roles.modifiers),
        dropped=dict(+profile.losses.dropped),
        arms=arms,
        losses=losses,
        mean_weights=mean_weights if settings.weights and profile.weights[0].vary else None,
        mean_weight=float(np.average(mean_weights, weights=arms)),
        folds=folds,
        groups=profile.groups,
        middles=np.array([bins.quantile(0.5) for bins in profile.outcomes]),
        lowest=np.array([bins.low[0] for bins in profile.outcomes]),
        highest=np.array([bins.high[-1] for bins in profile.outcomes]),
        yes_no=np.array([np.isin([bins.low, bins.high], (0, 1)).all() for bins in profile.outcomes]),
        missing_placebos=missing_placebos,
        sentinels={name: found for name, found in zip(roles.reported, sentinels, strict=False) if found},
        most_alike=profile.most_alike,
        strata=profile.strata.count,
        absorbed_levels=[sketch.count for sketch in profile.absorbed],
        clusters=profile.clusters[: len(names)],
        fingerprint=profile.fingerprint.with_levels(schema),
    )
    _check_modifiers(study)
    are_small = profile.in_strata.max() <= study.usual_task // _STRATA_IN_TASK
    return replace(study, strata_together=bool(are_small and sum(arms) > study.usual_task))


def _elements(survey: Survey, roles: Roles, settings: Settings, problems: list[str]) -> dict[str, tuple[str, ...]]:
    """The names of the elements of each covariate that is a vector of numbers."""
    otherwise_used = {*columns_with_levels(settings), *roles.reported, *settings.before, settings.id, settings.weights}
    elements = {}
    for name in roles.covariates:
        lengths = survey[name].lengths if name in survey and name not in otherwise_used else None
        if lengths and (len(lengths) > 1 or not 0 < max(lengths) <= MOST_COLUMNS):
            held = " to ".join(f"{length:,}" for length in sorted({min(lengths), max(lengths)}))
            advice = f"They must all have one length, of at most {MOST_COLUMNS:,}."
            raise refusal([*problems, f"Column {name!r} holds vectors of {held} numbers. {advice}"])
        if lengths:
            elements[name] = tuple(f"{name}[{place}]" for place in range(max(lengths)))
    return elements


def _check_arms(profile: Profile, names: tuple[str, ...], folds: int, settings: Settings) -> None:
    least, needed = min(profile.arms), "Both arms are needed."
    sizes = f"There are {profile.arms[1]:,} treated and {counted(profile.arms[0], 'control unit')}"
    if len(names) > 2:
        sizes = f"Arm {names[profile.arms.index(least)]!r} has {counted(least, 'unit')}"
        needed = "Drop its rows, or list the arms to compare in treated."
    if lost := profile.losses.dropped.total() - profile.losses.dropped["other_arm"]:
        lacking = f"missing values or no weight in {settings.weights!r}" if settings.weights else "missing values"
        sizes += f", after {counted(lost, 'row')} with {lacking} were dropped"
    dealt = not (settings.fold_column or settings.cluster)
    if not least and profile.losses.by_arm[profile.arms.index(0)]:
        raise InputError(
            f"No row of arm {names[profile.arms.index(0)]!r} has a value of {quoted(settings.outcome)}, so there is "
            "nothing to compare. Leave that outcome out, or fill it in: is a missing value a zero?"
        )
    if not least:
        raise InputError(f"{sizes}. {needed}")
    if dealt and least < folds:
        advice = f"{needed} Or use fewer folds." if len(names) > 2 else "Use fewer folds, or folds=1."
        raise InputError(f"{sizes}, and {folds} folds need at least {folds} of each. {advice}")
    if settings.fold_column and folds > 1 and (profile.units == profile.arms).any():
        raise InputError(
            f"The column {settings.fold_column!r} puts a whole arm in one fold. Each arm needs at least 2 folds, or "
            "use folds=1."
        )
    if folds > 1 and not settings.fold_column and any(arm.count < 2 for arm in profile.clusters):
        raise InputError(
            f"A whole arm lies in one cluster of {settings.cluster!r}, so its effect can't be told from that cluster's "
            "own luck. Each arm needs at least 2 clusters."
        )


def _check_groups(profile: Profile, schema: Schema, settings: Settings) -> None:
    """Only the combinations that occur are groups."""
    groups = Places.of(schema.groups, profile.groups, bool(settings.margins)).count - 1
    in_each = len(schema.roles.measures) * (len(schema.arms.names) - 1)
    if groups > MOST_GROUPS or groups * in_each > MOST_EFFECTS:
        made = f"over {MOST_GROUPS:,}" if groups > MOST_GROUPS else f"{groups:,}"
        raise InputError(
            f"by makes {made} groups. The limit is {MOST_GROUPS:,}, and {MOST_EFFECTS:,} effects over all outcomes and "
            "arms. Merge some groups, or split the run."
        )
    if schema.roles.joins_columns and (groups + 1 if settings.by else 1) * in_each**2 > MOST_CORRELATED**2:
        raise InputError(
            "With an instrument or a ratio metric, all the columns' covariances are kept. So the groups times the "
            f"square of the columns times the treated arms may be at most {MOST_CORRELATED**2:,}. Merge some groups, "
            "or split the run."
        )


def _check_identifiers(schema: Schema, profile: Profile) -> None:
    units = sum(profile.arms)
    refuse([
        f"Column {name!r} has about {min(sketch.count, units):,} levels in {units:,} rows, so it is an identifier: "
        "few units share a level. Leave it out, or merge its levels."
        for name, sketch in zip(schema.absorbed, profile.absorbed, strict=True)
        if sketch.count > max(FEW_LEVELS, _IDENTIFIER * units)
    ])  # fmt: skip


def _missing_placebos(profile: Profile, roles: Roles) -> dict[str, int]:
    seen = {measure.name: bins.total for measure, bins in zip(roles.measures, profile.outcomes, strict=True)}
    refuse([f"The placebo {name!r} is missing in every row. Leave it out." for name in seen if not seen[name]])
    return {name: sum(profile.arms) - rows for name, rows in seen.items() if rows < sum(profile.arms)}


def _check_modifiers(study: Study) -> None:
    variables = study.roles.modifiers
    known = {variable.name for variable in study.schema.variables}
    refuse([
        f"The modifier {name!r} has too many levels to learn an effect for each. Merge them, or name it in by instead."
        for name in variables
        if name not in known
    ])  # fmt: skip
    width = len(study.modifiers.features)
    if variables and not width:
        raise InputError(f"No modifier varies: {quoted(variables)}. Name others.")
    if width > MOST_MODIFIERS:
        raise InputError(f"With their indicators, the modifiers make {width:,} columns. The limit is {MOST_MODIFIERS}.")
    if variables and min(study.donors) < _FEWEST_TO_LEARN:
        raise InputError(
            f"An arm has {counted(min(study.donors), 'unit')}, and learning who gains needs {_FEWEST_TO_LEARN}."
        )
    if variables and study.folds == 1:
        raise InputError("modifiers are judged on held-out folds, and the column of folds has only one value.")


def _check_width(width: int, folds: int, arms: int, settings: Settings) -> None:
    if width > MOST_COLUMNS:
        raise InputError(
            f"With their indicators, the covariates make {width:,} columns. The limit is {MOST_COLUMNS:,}; use fewer."
        )
    if settings.outcome_model in ("auto", "series", "linear") and arms * folds * width**2 > MOST_SUMS:
        columns = f"{width:,} columns and {arms} arms" if arms > 2 else f"{width:,} columns"
        raise InputError(f"{columns} allow at most {MOST_SUMS // (arms * width**2)} folds. Use fewer of either.")
