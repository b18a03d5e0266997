"""Run the searches: side by side if each fits in a task, and else one after the other across the cluster."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import pyarrow as pa

from paribus.engines.base import BLOCK_VALUES, Blocks
from paribus.engines.local import LocalEngine
from paribus.engines.progress import Progress
from paribus.inference import linked
from paribus.inference.linked import ByCluster, LinkedEffects, RunInfluence
from paribus.panels.histories import Histories
from paribus.panels.matching.comparisons import Compared, Comparing
from paribus.panels.reading import Panel

_LEAST_COLUMNS = 16  # that a unit counts as, for its share of the search and the models
_MOST_TASKS = 64
_MOST_IN_ONE_PROCESS = 1 << 27  # values of all the searches' tables, which it would hold at once
_Tables = list[tuple[int, pa.Table]]  # each with the number of its search


def run_searches(comparing: Comparing, panel: Panel, progress: Progress) -> tuple[list[Compared], LinkedEffects]:
    engine, searches, held = panel.histories.engine, comparing.searches, list(panel.histories.engine.kept)
    columns = len(comparing.design.settings.baseline_columns)
    sizes = [own.units * max(len(own.comparisons) + columns, _LEAST_COLUMNS) for own in searches]
    are_small = max(sizes) <= BLOCK_VALUES and (engine.session is not None or sum(sizes) <= _MOST_IN_ONE_PROCESS)
    tasks = linked.count_tasks(int(panel.counts.units.sum()), sum(len(own.comparisons) + 1 for own in searches))
    compared, influences = (_side_by_side if are_small else _in_turn)(comparing, panel.histories, tasks, progress)
    progress.stage("averaging over the cohorts")
    effects = LinkedEffects.of([own.linked for own in compared], influences)
    engine.release(but=held)
    return compared, effects


def _side_by_side(
    comparing: Comparing, histories: Blocks[Histories], cluster_tasks: int, progress: Progress
) -> tuple[list[Compared], ByCluster]:
    progress.stage("matching and scoring")
    count = len(comparing.searches)
    tasks = max(
        min(count, _MOST_TASKS), -(-sum(own.units for own in comparing.searches) * _LEAST_COLUMNS // (4 * BLOCK_VALUES))
    )

    def route(own: Histories) -> Iterator[tuple[int, _Tables]]:
        for task in range(tasks):
            yield task, [(number, comparing.table_of(number, own)) for number in range(task, count, tasks)]

    def run(pieces: list[_Tables]) -> dict[int, tuple[Compared, RunInfluence]]:
        tables = defaultdict(list)
        for number, table in (own for piece in pieces for own in piece):
            tables[number].append(table)
        return {number: _in_this_task(comparing, number, own) for number, own in tables.items()}

    done = histories.regroup(route, tasks).map(run).keep()
    found = done.map(lambda own: {number: compared for number, (compared, _) in own.items()}).collect()
    compared = {number: own for each in found for number, own in each.items()}
    influences = done.map(lambda own: [influence for _, influence in own.values()])
    return [compared[number] for number in range(count)], linked.from_small_runs(influences, cluster_tasks)


def _in_this_task(comparing: Comparing, number: int, tables: list[pa.Table]) -> tuple[Compared, RunInfluence]:
    engine = LocalEngine()
    engine.threads = 1  # the other cores have their own searches
    compared, influence = comparing.compare(number, engine.read(tables), Progress(engine.tasks_done, quiet=True))
    return compared, RunInfluence.concat(influence.collect())


def _in_turn(
    comparing: Comparing, histories: Blocks[Histories], cluster_tasks: int, progress: Progress
) -> tuple[list[Compared], ByCluster]:
    compared, influences, held = [], [], list(histories.engine.kept)
    for number in range(len(comparing.searches)):
        own, influence = comparing.compare(number, histories.map(partial(comparing.table_of, number)), progress)
        compared.append(own)
        influences.append(linked.from_a_large_run(influence, cluster_tasks))
        histories.engine.release(but=[*held, *influences])
    return compared, linked.joined_in_pairs(influences)
