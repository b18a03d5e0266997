"""Each kind of learner finds what it is there for, and none finds anything in noise."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from paribus.learners.boosted import BoostedTrees
from paribus.learners.inputs import Axis, Inputs
from paribus.learners.learner import Training
from paribus.learners.linear import Linear
from paribus.learners.losses import LogLoss, SquaredError
from paribus.learners.network import Network
from paribus.learners.rules import Rules, select
from paribus.learners.stack import TIERS, Stack
from paribus.learners.tables import Tables

CODES, UNITS = 200, 30_000
GRID = np.linspace(-1.7, 1.7, CODES)
AXES = (*[Axis(CODES, np.arange(CODES) / CODES, GRID)] * 6, Axis(60), Axis(5))
CELLS = np.random.default_rng(7).normal(0, 1, (60, 5))
SHAPES = {
    "thresholds": lambda x, codes: (
        2.0 * (x[0] > 0.4) * (x[1] < -0.2) * (x[2] > -1) - 1.5 * (x[3] > 1) * (codes[7] == 2)
    ),
    "places": lambda x, codes: np.sin(5 * x[0]) * np.cos(4 * x[1]),
    "levels": lambda x, codes: CELLS[codes[6], codes[7]],
    "score": lambda x, codes: np.abs(x[0] - x[1] + x[2] - x[3] + x[4]),
    "nothing": lambda x, codes: np.zeros(len(x[0])),
}


def draw(shape, seed):
    rng = np.random.default_rng(seed)
    codes = np.array([rng.integers(0, axis.size, UNITS) for axis in AXES], dtype=np.uint16)
    truth = SHAPES[shape](GRID[codes], codes)
    loss = SquaredError(truth + rng.standard_normal(UNITS))
    return Training(Inputs(AXES, codes, np.zeros(UNITS)), loss, rng.random(UNITS), seed), truth


def share_left(model, shape):
    fresh, truth = draw(shape, 99)
    return np.var(model.predict(fresh.inputs) - truth) / truth.var()


@pytest.mark.parametrize(
    ("kind", "shape", "most"),
    [
        (Rules, "thresholds", 0.01),
        (Tables, "places", 0.1),
        (Tables, "levels", 0.03),
        (Network, "score", 0.02),
        (BoostedTrees, "thresholds", 0.1),
    ],
)
def test_a_learner_finds_its_own_kind_of_shape(kind, shape, most):
    assert share_left(kind().improved(draw(shape, 0)[0]), shape) < most


@pytest.mark.parametrize(("shape", "kind"), [("thresholds", Rules), ("levels", Tables), ("score", Network)])
def test_the_stack_starts_with_the_kind_that_suits(shape, kind):
    stack = Stack().improved(draw(shape, 0)[0], draw(shape, 1)[0], TIERS)
    assert isinstance(stack.learners[0], kind)
    assert stack.gain == pytest.approx(np.mean(draw(shape, 1)[1] ** 2), rel=0.1)


def test_noise_earns_no_learner_a_place():
    assert Stack().improved(draw("nothing", 0)[0], draw("nothing", 1)[0], TIERS).learners == ()


def test_a_stack_learns_on_from_other_units_without_forgetting_the_first():
    held = draw("places", 1)[0]
    first = Stack().improved(draw("places", 0)[0].take(slice(4000)), held, [[Tables]])
    second = first.for_other_units().improved(draw("places", 2)[0], held, [[Tables]])
    assert second.learners[0] is first.learners[0]
    assert share_left(second, "places") < share_left(first, "places") / 2


@pytest.mark.parametrize("kind", sum(TIERS, ()))
def test_a_units_prediction_doesnt_depend_on_the_units_around_it(kind):
    training = draw("thresholds", 0)[0]
    learner = kind().improved(training)
    alone = learner.predict(training.inputs.take(slice(4321, 4400)))
    assert alone == pytest.approx(learner.predict(training.inputs)[4321:4400], abs=1e-12)


def test_the_linear_learner_is_logistic_regression():
    training = draw("nothing", 0)[0]
    x = training.inputs.regressors().of(slice(None))[2:].T
    treated = np.random.default_rng(1).random(UNITS) < expit(x[:, 0] - 0.5 * x[:, 1] + x[:, -1])
    loss = LogLoss(treated, np.ones(UNITS), np.zeros(UNITS))
    ours = Linear().improved(Training(training.inputs, loss, training.lot, 0)).predict(training.inputs)
    assert ours == pytest.approx(LogisticRegression(C=1e4).fit(x, treated).decision_function(x), abs=0.03)


def test_stepwise_selection_keeps_the_terms_that_matter_and_drops_their_stand_in():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12, 5000))
    x[0], x[5] = 1, x[3] + x[8] + 0.5 * x[5]
    target = x[3] + x[8] + rng.standard_normal(5000)
    assert select(x @ x.T, x @ target, np.ones(12), forced=2).tolist() == [0, 1, 3, 8]
