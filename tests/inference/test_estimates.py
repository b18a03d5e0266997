import numpy as np
import pytest

from paribus.inference.degrees_of_freedom import most_with_shared_controls
from paribus.inference.estimates import Estimate


def test_the_gradient_of_a_function_of_estimates_is_its_numerical_one():
    def function(a, b):
        return (2 / a - np.array([1.0, 2.0]) * abs(3 - b) / (a * b + 1)) * (a + b).sqrt() + (a / b).log()

    def at(a, b):
        return function(Estimate(a, {"a": np.ones(2)}), Estimate(b, {"b": np.ones(2)}))

    a, b, step = np.array([0.7, 2.0]), np.array([1.5, 4.0]), 1e-6
    assert at(a, b).gradient["a"] == pytest.approx((at(a + step, b).value - at(a - step, b).value) / 2 / step)
    assert at(a, b).gradient["b"] == pytest.approx((at(a, b + step).value - at(a, b - step).value) / 2 / step)


def test_an_estimate_outside_a_functions_domain_has_no_value():
    estimate = Estimate(np.array([-1.0, 0.0, 4.0]), {"a": np.ones(3)})
    assert np.isfinite([(1 / estimate).value, estimate.log().value]).tolist() == [[1, 0, 1], [0, 0, 1]]


def test_few_controls_bound_the_degrees_of_freedom_by_their_part_of_the_variance():
    weights = np.array([[1.0, 0, 0], [1, 1, 0], [0, 1, 1]])
    most = most_with_shared_controls(weights, np.eye(3), controls=np.array([3, 500, 800]), dfs=np.array([1.9, 90, 90]))
    assert most[:2].tolist() == [2, 8]
    assert most[2] > 1e9
