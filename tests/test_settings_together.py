"""Arms, weights, trimming and repeats beside the other settings: what is refused, and what must still work."""

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import offers

X = ["a", "b"]


@pytest.mark.parametrize(
    ("change", "settings", "said"),
    [
        ({}, {}, "name that one with --control"),
        ({"offer": lambda t: np.arange(len(t)) % 40}, {"control": 0}, "Is it a dose"),
        ({}, {"control": "absent"}, "control is 'absent'"),
        ({}, {"control": "Post", "treated": "post"}, "both as control and as treated"),
        ({}, {"treated": ["Post", "Email"]}, "Say what they are compared with"),
        ({}, {"control": ["Post"]}, "control must be one value"),
        ({"offer": lambda t: t.offer.mask(t.index < 2, "Fax")}, {"control": "Post"}, "Arm 'Fax' has 2 units"),
        ({"v": lambda t: t.v - 1}, {"control": "Post", "weights": "v"}, "are negative in"),
        ({"v": lambda t: t.v / (t.index > 0)}, {"control": "Post", "weights": "v"}, "infinite value"),
        (
            {"v": lambda t: t.v * (t.d != 1)},
            {"control": "Post", "weights": "v"},
            "Arm 'Email' has 0 units.*no weight in 'v'",
        ),
        ({}, {"control": "Post", "weights": "region"}, "must be numeric"),
        ({}, {"control": "Post", "weights": "y"}, "can't also be the weights"),
        ({}, {"control": "Post", "trim": 0.5}, "below 0.5"),
        ({}, {"control": "Post", "trim": 0.4}, "Trimming leaves no unit"),
        ({}, {"control": "Post", "repeats": 3, "folds": "fold"}, "these are fixed"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(change, settings, said):
    with pytest.raises(paribus.InputError, match=said):
        paribus.estimate(offers().assign(**change), "offer", "y", X, **settings)


NEW = [{"control": 0}, {"weights": "v"}, {"trim": "auto"}, {"estimand": "overlap"}, {"repeats": 2}]
OLD = [
    {"smoother": "kernel", "index": "ann"},
    {"smoother": "local-linear", "index": "lsh"},
    {"smoother": "forest", "target": "sample"},
    {"exact": "shop", "cluster": "shop"},
    {"covariates": [*X, "shop"], "categorical": "shop", "by": "region"},
    {"by": "region", "cluster": "shop", "outcome": ["y", "bought"]},
    {"caliper": 0.5, "outcome_model": "boosting"},
]


@pytest.mark.statistical
@pytest.mark.parametrize("old", OLD, ids=lambda settings: "-".join(settings))
def test_each_new_setting_and_all_at_once_find_the_effect_beside_the_old_ones(old):
    table = offers(1500)
    for new in [*NEW, {key: value for each in NEW for key, value in each.items()}]:
        rows = table if "control" in new else table[table.d < 2]
        result = paribus.estimate(rows, "d", **({"outcome": "y", "covariates": X, "cell_size": 400} | old | new))
        assert abs(result.estimate - 1) < 3.5 * result.std_error < 0.7, new
        assert "p_adjusted" in result._json()


@pytest.mark.core
def test_every_engine_and_order_gives_the_same_digits_for_all_at_once(engine):
    table = offers(400)
    settings = {"control": "none sent", "weights": "v", "trim": "auto", "by": "region", "repeats": 2, "cell_size": 250}
    settings |= {"outcome_model": "linear", "calibrate": True}
    here = paribus.estimate(table, "offer", "y", X, **settings)
    there = engine.estimate(table.sample(frac=1, random_state=0), "offer", "y", X, **settings)
    pd.testing.assert_frame_equal(there.effects, here.effects, check_exact=True)
    units = engine.to_pandas(there.units)
    assert (units.trimmed.sum(), units.score_Post.sum()) == pytest.approx(
        (here.units.trimmed.sum(), here.units.score_Post.sum())
    )
