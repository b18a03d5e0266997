import json
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import offers
from pages import page_of
from paribus.cli.main import main

ARMS = np.array(["none sent", "Email", "Post"])
COSTS = {"email": 0.5, "Post": 1.5}


def choose(table, **settings):
    return paribus.estimate(table, "offer", "y", ["a"], **{"control": "none sent", "modifiers": "b", **settings})


@cache
def chosen():
    """Net of the costs, an email gains 0.5 and the post 0.5 + b."""
    return choose(offers(6000), cost=COSTS)


def test_each_unit_gets_the_arm_that_gains_most_beyond_its_cost():
    table, found = offers(6000, seed=1), chosen().best_arm
    got = chosen().predict(table)
    assert (got.best_arm == np.where(table.b > 0, "Post", "Email")).mean() > 0.93
    net = np.column_stack([np.zeros(6000), got.effect_Email - 0.5, got.effect_Post - 1.5])
    assert (got.best_arm == ARMS[net.argmax(axis=1)]).all()
    assert found.interval[0] < 0.5 + (2 * np.pi) ** -0.5 < found.interval[1]
    assert found.single_interval[0] < 0.5 < found.single_interval[1]
    assert found.advantage == pytest.approx(found.value - found.single_value) and found.advantage_interval[0] > 0.2
    assert found.shares == pytest.approx(
        chosen().predict(offers(6000)).best_arm.value_counts(normalize=True).reindex(ARMS, fill_value=0).to_dict()
    )
    assert [own["cost"] for own in chosen().to_dict()["heterogeneity"]] == [0.5, 1.5]


def test_an_arm_that_is_best_for_all_has_the_value_of_its_own_rule():
    result = choose(offers(2000), cost={"Email": -5, "Post": 50})
    found, rule = result.best_arm, result.heterogeneity.by_arm["Email"].rule
    assert (found.single_arm, found.advantage, found.shares["Email"]) == ("Email", 0, 1)
    assert (found.value, found.std_error) == pytest.approx((rule.value, rule.std_error), rel=1e-3)
    assert "isn't clearly better than giving everyone 'Email'" in " ".join(str(result).split())


def test_the_control_is_best_where_no_arm_pays_and_its_own_cost_counts():
    table = offers(1000)
    dear = choose(table, cost=30)
    assert set(dear.predict(table).best_arm) == {"none sent"} and dear.best_arm.value == 0
    assert "No choice of arms clearly beats the control" in str(dear)
    assert (
        choose(table, cost={"none sent": 1, "Email": 1.5, "Post": 2.5}).best_arm == choose(table, cost=COSTS).best_arm
    )


@pytest.mark.statistical
def test_noise_that_the_models_fit_earns_no_value():
    def value(seed):
        random = np.random.default_rng(seed)
        table = pd.DataFrame(random.normal(size=(300, 9))).add_prefix("x").assign(d=np.arange(300) % 3)
        found = paribus.estimate(table, "d", "x0", [], control=0, modifiers=list(table)[1:-1], outcome_model="linear")
        return found.best_arm.value

    values = np.array([value(seed) for seed in range(20)])
    assert abs(values.mean()) < 2.5 * values.std() / 20**0.5


@pytest.mark.parametrize(
    "settings",
    [
        {"cluster": "shop", "by": "region"},
        {"exact": "shop", "trim": 0.02},
        {"weights": "v", "estimand": "overlap"},
        {"estimand": "atc", "missing_outcomes": "impute"},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_the_value_is_that_of_the_estimands_population(settings):
    table = offers(3000, seed=2).assign(y=lambda t: t.y.where(t.index % 10 > 0))
    found = choose(table, cost=COSTS, **settings).best_arm
    expected = np.average(0.5 + table.b.clip(0), weights=table.v if "weights" in settings else None)
    assert abs(found.value - expected) < 3 * found.std_error < 0.3
    assert sum(found.shares.values()) == pytest.approx(1)


def test_a_doubted_effect_casts_doubt_on_the_choice():
    result = choose(offers(600).assign(y=lambda t: t.y.where(t.index > 0, 1e6)))
    assert "Don't trust the choice of arms" in str(result) and "outliers" in page_of(result)["best-arm"]


def test_there_is_none_without_a_shared_population_or_a_choice():
    table = offers(600)
    for settings, said in (({"estimand": "att"}, "population of its own"), ({"treated": "Post"}, "two treated arms")):
        result = choose(table, cost=COSTS, **settings)
        assert "best_arm" not in result.predict(table) and result.to_dict()["heterogeneity"][-1]["cost"] == 1.5
        with pytest.raises(paribus.InputError, match=said):
            _ = result.best_arm


@pytest.mark.parametrize(
    ("cost", "said"),
    [({"Mail": 1}, "'Mail', but the treatment"), ({"post": 1, "POST": 2}, "twice"), ({"Post": "x"}, "cost must")],
)
def test_a_cost_that_fits_no_arm_is_refused(cost, said):
    with pytest.raises(paribus.InputError, match=said):
        choose(offers(300), cost=cost)


@pytest.mark.core
def test_every_engine_chooses_and_values_alike(engine):
    table = offers(400)[["offer", "y", "a", "b"]]
    settings = {"cost": COSTS, "cell_size": 250, "outcome_model": "linear"}
    expected, got = choose(table, **settings), choose(engine.table(table), **settings)
    assert got.best_arm == expected.best_arm
    predicted = engine.to_pandas(got.predict(engine.table(table.assign(best_arm=1)))).sort_values("b")
    assert predicted.best_arm.tolist() == expected.predict(table.sort_values("b")).best_arm.tolist()
    assert set(predicted.input_best_arm) == {1}


def test_the_page_the_stored_result_and_the_commands_have_it(tmp_path, capsys):
    page = page_of(chosen())
    assert "Give each unit its best arm" in page["best-arm"] and chosen().plot("best-arm").axes
    assert tomllib.loads(page.raw("settings"))["cost"] == COSTS
    table, paths = offers(600), {name: str(tmp_path / name) for name in ("table.parquet", "out", "chosen")}
    table.to_parquet(paths["table.parquet"])
    named = [
        "--treatment",
        "offer",
        "--control",
        "none sent",
        "--outcome",
        "y",
        "--covariates",
        "a",
        "--modifiers",
        "b",
    ]
    main(
        [
            "estimate",
            "--input",
            paths["table.parquet"],
            *named,
            "--cost",
            "email=0.5,Post=1.5",
            "--output",
            paths["out"],
        ]
    )
    assert "the best arm for each gains" in " ".join(capsys.readouterr().out.split())
    main(["predict", "--result", paths["out"], "--input", paths["table.parquet"], "--output", paths["chosen"]])
    expected = choose(table, cost=COSTS)
    assert paribus.load(paths["out"]).best_arm == expected.best_arm
    assert pd.read_parquet(paths["chosen"]).best_arm.tolist() == expected.predict(table).best_arm.tolist()
    record = expected.to_dict()
    del record["best_arm"][0]["arms"][1]
    (tmp_path / "out" / "result.json").write_text(json.dumps(record))
    with pytest.raises(paribus.InputError, match="damaged"):
        paribus.load(paths["out"]).predict(table)
