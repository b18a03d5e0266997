"""The lists that the ANN index sorts a tile's donors into."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from paribus.neighbors.ann import _nearest


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-80, 0), (1e60, 0), (1, 1e9)])
def test_the_nearest_centres_are_found_in_any_units_and_in_a_far_group(unit, origin):
    random = np.random.default_rng(0)
    points, centres = (origin + unit * random.normal(size=(rows, 12)) for rows in (600, 40))
    points[:200, 0] += unit * 1e4
    centres[:13, 0] += unit * 1e4
    distances = cdist(points, centres)
    found = np.take_along_axis(distances, _nearest(points, centres, 3), axis=1)
    np.testing.assert_allclose(found, np.sort(distances)[:, :3], rtol=1e-5)
