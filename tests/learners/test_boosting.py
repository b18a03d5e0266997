import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.tree import DecisionTreeRegressor

from paribus.learners import boosting
from paribus.learners.boosting import boost
from paribus.learners.losses import SquaredError


def walk(trees, point):
    total = 0.0
    for node in trees.roots:
        while trees.child[node] != node:
            node = trees.child[node] + (point[trees.axis[node]] >= trees.cut[node])
        total += trees.value[node]
    return total


def draw(rows, width, seed):
    """Friedman's first function, with a step."""
    x = np.random.default_rng(seed).random((rows, width))
    return x, 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 5 * (x[:, 3] > 0.7) - 8


def test_a_prediction_is_the_sum_of_the_leaves_that_a_point_falls_in():
    points, target = draw(500, 4, 0)
    trees, _ = boost(points, SquaredError(target), 0)
    others = np.vstack([points[:70], 3 * draw(70, 4, 1)[0] - 1])
    assert trees.predict(others) == pytest.approx([walk(trees, point) for point in others], abs=1e-12)


def test_a_tree_splits_where_scikit_learns_does(monkeypatch):
    monkeypatch.setattr(boosting, "_ROWS", 1.0)
    random = np.random.default_rng(0)
    points = random.integers(0, 10, (2000, 3)).astype(float)
    target = 2.0 * (points[:, 1] > 6) + (points[:, 2] > 2) - 1 + 0.3 * random.normal(size=2000)
    trees, _ = boost(points, SquaredError(target), 0)
    theirs = DecisionTreeRegressor(max_depth=2).fit(points[300:], target[300:]).tree_
    for ours, node in ((0, 0), (1, theirs.children_left[0]), (2, theirs.children_right[0])):
        assert (trees.axis[ours], trees.cut[ours]) == (theirs.feature[node], theirs.threshold[node] + 0.5)


@pytest.mark.parametrize("width", [4, 40])
def test_it_fits_as_well_as_scikit_learns(width):
    (points, mean), (others, truth) = draw(4000, width, 0), draw(4000, width, 1)
    target = mean + np.random.default_rng(2).normal(size=4000)
    theirs = HistGradientBoostingRegressor(max_iter=500, early_stopping=True, random_state=0).fit(points, target)
    trees, gain = boost(points, SquaredError(target), 0)
    assert (trees.predict(others) - truth).std() < 1.1 * (theirs.predict(others) - truth).std()
    assert gain == pytest.approx(1 - 1 / target.var(), abs=0.03)


def test_it_stops_at_once_on_noise():
    random = np.random.default_rng(0)
    trees, gain = boost(random.random((5000, 5)), SquaredError(random.normal(size=5000)), 0)
    assert len(trees.roots) < 10
    assert gain < 1e-3
