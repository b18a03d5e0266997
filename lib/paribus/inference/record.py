"""Add up the scored blocks into the findings of a run."""

from operator import add

from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.inference.diagnostics import balance, count_rows, diagnose
from paribus.inference.effects import Estimates, Record, sum_squares
from paribus.inference.scores import Scored
from paribus.inference.sums import Totals
from paribus.inference.tallies import tally_arms
from paribus.inference.warnings import Evidence, find_warnings
from paribus.tables.intake import Study


def draw_conclusions(scored: Blocks[Scored], study: Study, method: Record) -> Record:
    """`method` holds the records of the settings and the index, which some warnings read."""
    sums = scored.map(lambda block: (Totals.of(block, len(study.groups), study.folds), *tally_arms(block, study)))
    summed = sums.total(lambda left, right: tuple(map(add, left, right)), fan_in=32)
    assert summed is not None
    totals, *arms = summed
    if not totals.population.any():
        if any(arm.too_far for arm in arms):
            raise InputError("No unit has a donor within the caliper. Widen it.")
        raise InputError("No unit has a donor in its stratum. Use fewer columns.")
    estimates = Estimates(study, totals, sum_squares(scored, totals, study))
    record = {
        "effects": estimates.effects(),
        "means": estimates.means(),
        "group_tests": estimates.group_tests(),
        "folds": estimates.folds(),
        "rows": count_rows(study, arms),
        "columns": study.understood(),
        "balance": balance(arms, study),
        "diagnostics": diagnose(arms, totals, study),
        **method,
    }
    return record | {"warnings": find_warnings(Evidence(record, study, arms, int(estimates.squares.clusters[0])))}
