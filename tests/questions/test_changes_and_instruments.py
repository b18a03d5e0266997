import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import paribus
from datasets import offers
from pages import page_of

LINEAR = {"outcome_model": "linear"}


def test_before_gives_the_effect_on_the_treated_of_each_outcomes_change():
    table = offers(600).assign(y0=lambda t: (t.a + t.v).mask(t.index < 4), bought0=lambda t: t.b > 0)
    result = paribus.estimate(table, "d", ["y", "bought"], ["a", "b"], before=["y0", "bought0"], control=0)
    changes = table.assign(y=table.y - table.y0, bought=table.bought - table.bought0)
    assert result.effects.equals(
        paribus.estimate(changes, "d", ["y", "bought"], ["a", "b"], estimand="att", control=0).effects
    )
    assert set(result.means.quantity) == {"control", "treated"}
    assert "trends are parallel" in page_of(result)["assumption"]
    assert paribus.estimate(table, "d", "y", "a", before="y0", control=0, estimand="ate").effects.estimand[0] == "ate"


def test_without_covariates_these_are_the_plain_difference_in_differences_and_walds_ratio():
    table = encouraged(1)
    means = table.groupby("z")[["y", "d", "x"]].mean().diff().iloc[1]
    assert paribus.estimate(table, "z", "y", before="x", folds=1).estimate == pytest.approx(means.y - means.x)
    assert paribus.estimate(table, "d", "y", instrument="z", folds=1).estimate == pytest.approx(means.y / means.d)
    assert paribus.estimate(table, "d", "y", instrument="z").estimate == pytest.approx(means.y / means.d, rel=0.01)


def encouraged(pull, rows=3000, seed=0):
    """Only those who are offered it take it up, and the keen do so more often. The effect is 2."""
    random = np.random.default_rng(seed)
    x, keen, noise = random.normal(size=(3, rows))
    z = random.logistic(size=rows) < x
    d = keen + pull * z > 1 if pull < 1 else z & (keen > -0.5)
    return pd.DataFrame(
        {"z": z, "d": d.astype(int), "x": x, "y": x + keen + 2 * d + noise, "shop": np.arange(rows) % 60}
    )


@pytest.mark.parametrize("cluster", [None, "shop"])
def test_the_compliers_effect_is_a_ratio_whose_interval_inverts_the_test_of_the_reduced_form(cluster):
    table, settings = encouraged(1).assign(half=lambda t: t.shop % 2), {"cluster": cluster, "by": "half", **LINEAR}
    result = paribus.estimate(table, "d", "y", "x", instrument="z", **settings)
    assert abs(result.estimate - 2) < 2.5 * result.std_error < 0.3
    assert not [warning for warning in result.warnings if warning.serious]
    both = paribus.estimate(table, "z", ["y", "d"], "x", **settings).effects
    np.testing.assert_allclose(result.effects.estimate, both.estimate[:3].to_numpy() / both.estimate[3:], atol=1e-9)
    assert result.first_stage.estimate.tolist() == both.estimate[3:].tolist()
    for place, row in result.effects.iterrows():
        for end in (row.lower, row.upper):
            net = paribus.estimate(table.assign(y=table.y - end * table.d), "z", "y", "x", **settings).effects
            assert abs(net.estimate[place] / net.std_error[place]) == pytest.approx(
                stats.t.ppf(0.975, row.df), rel=0.01
            )


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_instrument_gives_a_serious_warning_and_an_unbounded_set_that_can_be_stored(seed, tmp_path):
    table = encouraged(0.02, seed=seed).assign(y=lambda t: t.y + t.z * (seed % 2))
    paribus.estimate(table, "d", "y", "x", instrument="z", **LINEAR).save(tmp_path / "out")
    stored = json.loads((tmp_path / "out/result.json").read_text(), parse_constant=pytest.fail)["effects"][0]
    result = paribus.load(tmp_path / "out")
    assert (stored["lower"], stored["upper"], result.interval) == (None, None, (-np.inf, np.inf))
    assert [warning.code for warning in result.warnings if warning.serious] == ["weak-instrument"]
    assert ("or from" if stored["excluded"] else "unbounded") in page_of(result)["answer"]
    assert not seed % 2 or stored["excluded"][0] < 0 < stored["excluded"][1]


def test_the_treatment_may_be_words_or_an_amount_and_the_instrument_goes_with_other_settings():
    table = encouraged(1).assign(v=lambda t: 1 + t.shop % 3, y0=lambda t: t.x, idle=lambda t: np.sin(t.index))
    plain = paribus.estimate(table, "d", "y", "x", instrument="z", **LINEAR)
    worded = table.assign(d=table.d.map({0: "skipped", 1: "Took"}), z=table.z.map({False: "no", True: "yes"}))
    assert paribus.estimate(worded, "d", "y", "x", instrument="z", treated="took", **LINEAR).estimate == plain.estimate
    dose = table.assign(d=table.d * table.v, y=table.y + 2 * table.d * (table.v - 1))
    more = {"before": "y0", "placebo": "idle", "weights": "v", "trim": 0.02, "repeats": 2, "estimand": "ate"}
    result = paribus.estimate(dose.assign(d=dose.d.mask(dose.index < 3)), "d", "y", "x", instrument="z", **more)
    assert abs(result.estimate - 2) < 3 * result.std_error and result.effects.outcome.tolist() == ["y", "idle"]
    assert result.to_dict()["rows"]["dropped_for"]["missing_treatment"] == 3
    assert "First stage" in str(result) and "First stage" in page_of(result)["body"] and result.plot("balance")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"before": ["x", "shop"]}, "2 columns for 1 outcome"),
        ({"before": "y"}, "can't also be before"),
        ({"instrument": "shop"}, "must hold both 0 and 1"),
        ({"instrument": "d"}, "is the instrument"),
        ({"instrument": "z", "modifiers": "x"}, "can't go with an instrument"),
        ({"instrument": "z", "sensitivity": True}, "can't go with an instrument"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(paribus.InputError, match=said):
        paribus.estimate(encouraged(1, 200), "d", "y", "x", **settings)
