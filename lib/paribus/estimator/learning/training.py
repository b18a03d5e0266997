"""Run the stages. Each sends its units to a task for every training set, and collects the stacks that they return."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from paribus.data.partitions import Covariates, Partition
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.learning.codebook import Codebook
from paribus.estimator.learning.curve import Checkpoint
from paribus.estimator.learning.stacks import Stacks, Task, TrainingUnits
from paribus.estimator.learning.stages import OUTCOMES_IN_TASK, Stage, arm_shares, plan_stages, training_sets
from paribus.learners.summed import own_arm
from paribus.numerics.arrays import Array, transposed
from paribus.numerics.hashing import fraction, mix

Series = Callable[[Covariates], Array]  # its predictions by row, training set, arm and outcome


def train_stacks(
    partitions: Blocks[Partition], series: Series | None, sample: Sample, study: Study
) -> list[Checkpoint]:
    """Up to three checkpoints: the first, the last, and one with about half the last one's units.

    Without a series, only the propensities are learned.
    """
    codebook, outcomes = Codebook.of(sample, study), range(len(study.roles.measures) if series else 0)
    batches = [outcomes[at : at + OUTCOMES_IN_TASK] for at in outcomes[::OUTCOMES_IN_TASK]] or [outcomes]
    sizes = np.array(study.arms)
    used = sizes * arm_shares(study)
    checkpoints: list[Checkpoint] = []
    for number, stage in enumerate(plan_stages(study, len(codebook.axes))):
        earlier = {own: checkpoints[-1].by_fold[stage.serving.index(own)] if number else None for own in stage.sets}
        shared = np.log(used[1:] / used[0]), number, stage.units, sum(study.arms), study.settings.seed
        tasks = [
            (own, Task(codebook.axes, earlier[own], batch, *shared)) for own, batch in product(stage.sets, batches)
        ]
        if not (tasks := [(own, task) for own, task in tasks if task.has_work]):
            break
        if batches[1:]:  # each would train the same propensities, so those go first
            alone = [(own, Task(codebook.axes, earlier[own], [], *shared)) for own in stage.sets]
            alone = [(own, task) for own, task in alone if task.has_work]
            trained = zip(alone, _run(partitions, alone, stage, codebook, None, study) if alone else [], strict=True)
            guides = {own: new.propensities for (own, _), new in trained}
            tasks = [(own, replace(task, propensities=guides.get(own))) for own, task in tasks]
        stacks = dict(earlier)
        for (own, _), new in zip(tasks, _run(partitions, tasks, stage, codebook, series, study), strict=True):
            before = stacks[own]
            stacks[own] = Stacks(new.propensities, (before.outcomes if before else {}) | new.outcomes)
        by_fold = [each for own in stage.serving if (each := stacks[own])]
        checkpoints.append(Checkpoint(stage.units, codebook, np.log(sizes[1:] / sizes[0]), by_fold))
    half = [each for each in checkpoints[1:-1] if each.units <= 0.51 * checkpoints[-1].units][-1:]
    return [checkpoints[0], *half, checkpoints[-1]]


def _run(
    partitions: Blocks[Partition],
    tasks: list[tuple[int, Task]],
    stage: Stage,
    codebook: Codebook,
    series: Series | None,
    study: Study,
) -> list[Stacks]:
    sets, shares = training_sets(study.folds, halves=True), arm_shares(study)
    wanted = [(own, list(task.outcomes)) for own, task in tasks]

    def route(partition: Partition) -> Iterator[tuple[int, TrainingUnits]]:
        units, rows = partition.units, partition.rows
        chance = units.chance / shares[rows.arm[units.row]]
        in_a_set = sets[stage.sets].max(axis=0)[rows.fold[units.row]]
        drawn = np.flatnonzero((stage.start <= chance) & (chance < stage.end) & in_a_set)
        if not len(drawn):
            return
        distinct, row = np.unique(units.row[drawn], return_inverse=True)
        covariates = Covariates(rows.take(distinct), study.encoding)
        codes, arm, fold = transposed(codebook.codes(covariates)), covariates.rows.arm, covariates.rows.fold[row]
        predicted = series(covariates) if series else np.zeros((len(distinct), len(sets), len(study.arms), 0))
        independent = units.chance.view(np.uint64) if units.cluster is None else units.cluster
        lot, observed = fraction(mix(independent[drawn], study.settings.seed + 2)), partition.net_outcomes[drawn]
        for key, (own, outcomes) in enumerate(wanted):
            mine = np.flatnonzero(sets[own][fold])
            base = own_arm(predicted[:, own], arm)[row[mine]][:, outcomes]
            residuals = observed[mine][:, outcomes] - base
            yield key, TrainingUnits(chance[drawn[mine]], lot[mine], arm[row[mine]], codes[row[mine]], base, residuals)

    pieces = partitions.regroup(route, len(tasks))
    return pieces.map_with_key(lambda key, own: tasks[key][1].run(TrainingUnits.concat(own))).collect()
