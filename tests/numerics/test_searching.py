import numpy as np
import pytest

from paribus.numerics.searching import count_up_to


@pytest.mark.parametrize("edges", [0, 1, 2, 7, 255])
def test_the_counts_are_numpys(edges):
    random = np.random.default_rng(edges)
    edges = np.sort(random.choice(300, edges, replace=False)).astype(float)
    values = random.integers(-2, 604, 1001) / 2
    np.testing.assert_array_equal(count_up_to(edges, values), np.searchsorted(edges, values, side="right"))
