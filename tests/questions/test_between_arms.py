import json

import numpy as np
import pytest

import dense
import paribus
from datasets import offers
from pages import page_of

X = ["a", "b"]
PLAIN = {"control": 0, "smoother": paribus.Neighbors(3), "metric": "euclidean", "outcome_model": "linear", "folds": 1}


@pytest.fixture(scope="module")
def table():
    return offers(400)


def test_a_difference_is_that_of_two_arms_scores(table):
    scores = dense.arm_scores(
        table[X].to_numpy(), table.d.to_numpy(), table.y.to_numpy(), dense.neighbors(np.ones(3)), np.ones(400)
    )
    (row,) = paribus.estimate(table, "d", "y", X, **PLAIN).between_arms.itertuples()
    assert (row.arm, row.reference, row.outcome, row.group, row.n) == ("2", "1", "y", "all", 400)
    assert (row.estimate, row.std_error) == pytest.approx(
        dense.effect(scores[:, 2] - scores[:, 1], np.ones(400)), rel=1e-9
    )


@pytest.mark.parametrize(
    "settings", [{"by": "region"}, {"by": "region", "cluster": "shop", "folds": "fold"}, {"weights": "v"}]
)
def test_it_is_the_effect_with_the_reference_as_control(table, settings):
    table = table.assign(fold=table.shop % 2)
    between = paribus.estimate(table, "d", ["y", "bought"], X, **PLAIN | settings).between_arms
    effects = paribus.estimate(table, "d", ["y", "bought"], X, **PLAIN | settings | {"control": 1}).effects.query(
        "arm == '2'"
    )
    np.testing.assert_allclose(between[["estimate", "std_error"]], effects[["estimate", "std_error"]], rtol=1e-3)
    assert (between.df.to_numpy() <= 1.1 * effects.df).all()
    assert (between.lower_joint < between.lower).all() and (between.p_adjusted >= between.p_value).all()


def test_it_is_stored_and_shown(table, tmp_path):
    result = paribus.estimate(table, "offer", "y", X, control="none sent", placebo="bought", repeats=2)
    result.save(tmp_path / "out")
    assert len(json.loads((tmp_path / "out" / "result.json").read_text())["between_arms"]) == 1
    assert paribus.load(tmp_path / "out").between_arms.equals(result.between_arms)
    assert "Between the treated arms" in page_of(result)["between-arms"]


@pytest.mark.parametrize("settings", [{"estimand": "att"}, {"treated": 1}])
def test_without_two_arms_in_one_population_there_is_none(table, settings):
    with pytest.raises(paribus.InputError, match="two treated arms or more, an estimand other than att"):
        _ = paribus.estimate(table, "d", "y", X, **PLAIN | settings).between_arms
