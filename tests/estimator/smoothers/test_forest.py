import math

import numpy as np
import pytest

import paribus
from datasets import simulated
from paribus.neighbors.tile import PlanningSample, Points, Tile

WIDTH = 3


def tile_and_sample(folds):
    random = np.random.default_rng(0)

    def points(size, arm):
        zeros, coordinates = np.zeros(size, dtype=int), random.random((size, WIDTH)) ** (1 + arm)
        fold, residuals = random.integers(0, folds, size), random.normal(size=(size, 1))
        return Points(
            coordinates, zeros.astype(np.uint64), fold, zeros + 1, zeros, np.arange(size), zeros + arm, residuals
        )

    donors, recipients = points(1200, 0), points(500, 1)
    sample = PlanningSample(
        (donors, recipients), (np.ones(1200), np.ones(500)), (1200, 500), folds, 0, 10_000, (1.0, 1.0)
    )
    return Tile.by_stratum(0, recipients, donors), sample


def path(tree, point):
    nodes = [0]
    while tree.child[nodes[-1]] != nodes[-1]:
        nodes.append(tree.child[nodes[-1]] + int(point[tree.axis[nodes[-1]]] >= tree.cut[nodes[-1]]))
    return nodes


def leaves(tree, points):
    return np.array([path(tree, point)[-1] for point in points.coordinates])


@pytest.mark.parametrize("splits", ["random", "treatment"])
def test_times_used_equal_the_papers_pairwise_weights(splits):
    forest, (tile, sample) = paribus.Forest(6, 400, 4, splits), tile_and_sample(folds=1)
    weights = np.zeros((500, 1200))
    for tree, _, counted, _ in forest._grow(tile, sample):
        assert len(set(counted)) == len(counted) == (400 if splits == "random" else 200)
        together = (leaves(tree, tile.recipients)[:, None] == leaves(tree, tile.donors)) & np.isin(range(1200), counted)
        weights += together / together.sum(axis=1, keepdims=True) / 6
    weighing = forest.weigh(tile, sample)
    np.testing.assert_allclose(weighing.times_used.ravel(), weights.sum(axis=0), atol=1e-10)
    np.testing.assert_allclose(weighing.imputation.residuals, weights @ tile.donors.residuals, atol=1e-10)


def test_with_folds_a_unit_joins_the_sampled_donors_outside_its_fold():
    forest, (tile, sample) = paribus.Forest(4, 400, 4), tile_and_sample(folds=3)
    donors, recipients, expected = tile.donors, tile.recipients, np.zeros(1200)
    for tree, _, counted, _ in forest._grow(tile, sample):
        leaf = leaves(tree, donors)
        served = (leaf[:, None] == leaves(tree, recipients)) & (donors.fold[:, None] != recipients.fold)
        rivals = (leaf[:, None] == leaf[counted]) & (donors.fold[:, None] != donors.fold[counted])
        expected += 400 / 1200 * served.sum(axis=1) / (1 + rivals.sum(axis=1)) / 4
    np.testing.assert_allclose(forest.weigh(tile, sample).times_used.ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("splits", ["random", "treatment"])
@pytest.mark.parametrize(("min_leaf", "min_share", "balance"), [(2, 0.4, 0.5), (5, 0.1, 0.9), (1, 0.35, 1.0)])
def test_trees_are_regular_and_balanced(splits, min_leaf, min_share, balance):
    tile, sample = tile_and_sample(folds=1)
    for tree, nodes, counted, _ in paribus.Forest(3, 900, min_leaf, splits, min_share, balance)._grow(tile, sample):
        paths = [path(tree, point) for point in tile.donors.coordinates[counted]]
        sizes = np.bincount(np.concatenate(paths), minlength=nodes)
        for steps in paths:
            assert min_leaf <= sizes[steps[-1]] <= min_leaf / min_share
            assert (sizes[steps[1:]] >= np.minimum(min_share * sizes[steps[:-1]], sizes[steps[:-1]] // 2)).all()
            splits_by_axis = np.bincount(tree.axis[steps[:-1]], minlength=WIDTH)
            assert splits_by_axis.min() >= math.floor(balance * (len(steps) - 1) / WIDTH)
        assert sizes.min() > 0


@pytest.mark.parametrize("splits", ["random", "treatment"])
def test_no_weight_depends_on_the_outcomes(splits):
    table, *columns = simulated("customers", 1500)
    table = table.assign(age=table.age // 20, spend=0, tenure=table.tenure // 50, fold=np.arange(1500) % 3)
    settings = {
        "smoother": paribus.Forest(20, splits=splits),
        "folds": "fold",
        "outcome_model": "none",
        "cell_size": 300,
    }
    first, second = (
        paribus.estimate(table.assign(y=y), *columns, **settings) for y in (table.y, table.y.to_numpy()[::-1])
    )
    np.testing.assert_array_equal(first.units.times_used, second.units.times_used)


def test_treatment_splits_prefer_the_covariate_that_separates_the_arms():
    table, *columns = simulated("wide", 4000)
    table = table.assign(d=(np.random.default_rng(0).logistic(size=4000) < 2 * table.x0).astype(int))
    random, chosen = (
        paribus.estimate(
            table, *columns, smoother=paribus.Forest(60, splits=splits), outcome_model="none"
        ).balance.after[0]
        for splits in ("random", "treatment")
    )
    assert abs(chosen) < 0.7 * abs(random)


def test_the_papers_regime_runs_on_ten_thousand_rows():
    result = paribus.estimate(
        *simulated("smooth", 10_000), smoother=paribus.Forest(trees=10_000, subsample=100), folds=1
    )
    assert abs(result.estimate - 1) < 3 * result.std_error
