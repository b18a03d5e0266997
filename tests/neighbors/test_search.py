import numpy as np
import pytest
from scipy.spatial import cKDTree

from paribus.neighbors.search.searcher import Reach, Searcher


@pytest.mark.parametrize("width", [1, 2, 5, 9, 20])
@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_the_nearest_donors_are_scipys(width, scale):
    donors, recipients = np.random.default_rng(width).standard_cauchy((2, 2000, width)) * scale
    found, distances = Searcher(donors).nearest(recipients, 10)
    expected_distances, expected = cKDTree(donors).query(recipients, 10)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(distances, expected_distances, rtol=1e-12)


def test_every_donor_tied_with_the_last_is_found():
    random = np.random.default_rng(0)
    donors, recipients = random.integers(0, 4, (3000, 4)) * 0.1, random.integers(0, 5, (300, 4)) * 0.1
    squares = ((recipients[:, None] - donors) ** 2).sum(axis=2)
    expected = (squares <= np.sort(squares)[:, [15]] + 1e-12).sum(axis=1)
    for found in Searcher(donors).search(recipients, Reach(16, 16)):
        np.testing.assert_array_equal(np.diff(found.offsets), expected[found.recipients])


def test_a_neighborhood_larger_than_the_buffer_is_whole():
    donors = np.random.default_rng(0).random((200_000, 2))
    sizes = [np.diff(found.offsets) for found in Searcher(donors).search(np.zeros((2, 2)), Reach(1, np.inf, 1.0))]
    assert np.concatenate(sizes).tolist() == [((donors**2).sum(axis=1) <= 1).sum()] * 2


def test_a_recipient_sees_only_the_lists_that_it_probes():
    random = np.random.default_rng(1)
    donors, lists, recipients = random.random((900, 3)), np.arange(900) % 30, random.random((50, 3))
    probes = np.c_[random.integers(0, 15, 50), random.integers(15, 30, 50), np.full(50, -1)]
    found, _ = Searcher(donors, lists).nearest(recipients, 3, probes)
    allowed = (lists[None, :, None] == probes[:, None, :]).any(axis=2)
    squares = np.where(allowed, ((recipients[:, None] - donors) ** 2).sum(axis=2), np.inf)
    np.testing.assert_array_equal(found, np.argsort(squares)[:, :3])


@pytest.mark.parametrize("width", [1, 3])
def test_deep_trees_over_tied_and_distant_points_find_scipys_distances(width):
    random = np.random.default_rng(width)
    donors, recipients = random.standard_normal((90_000, width)), random.standard_normal((600, width)) * [[3]]
    donors[::2, 0] = donors[::2, 0].round()
    expected = cKDTree(donors).query(recipients, 20)[0]
    np.testing.assert_allclose(Searcher(donors).nearest(recipients, 20)[1], expected, rtol=1e-12)
