import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import paribus
from datasets import offers
from pages import page_of
from paribus.cli.main import main
from paribus.questions.heterogeneity.rule import Grid, treats

MODIFIERS = ["age", "tier", "joined"]


def customers(rows=6000, seed=0):
    """Those under 40 gain 2, and gold ones 1 more."""
    random = np.random.default_rng(seed)
    age, tier = random.integers(20, 60, rows), random.choice(["basic", "Silver", "Gold"], rows, p=[0.5, 0.3, 0.2])
    (x, noise), gain = random.normal(size=(2, rows)), 2.0 * (age < 40) + (tier == "Gold")
    d, joined = (
        random.logistic(size=rows) < x / 2,
        pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 999, rows), "D"),
    )
    return pd.DataFrame(
        {"d": d, "y": x + d * gain + noise, "x": x, "age": age, "tier": tier, "joined": joined, "gain": gain}
    )


@cache
def fitted():
    return paribus.estimate(customers(), "d", "y", "x", modifiers=MODIFIERS, cost=1.5)


def test_the_test_fifths_curve_and_rule_find_who_gains():
    found, truth = fitted().heterogeneity, customers().gain
    assert found.p_value < 1e-9
    assert found.groups.estimate.iloc[[0, 4]].tolist() == pytest.approx([0, 2.5], abs=0.25)
    best, everyone = np.maximum(truth - 1.5, 0).mean(), truth.mean() - 1.5
    assert found.curve.estimate.iloc[[4, 9]].tolist() == pytest.approx([best, everyone], abs=0.08)
    assert str(found.rule) == "Treat where age < 40."
    assert (found.rule.value, found.rule.advantage, found.rule.share) == pytest.approx(
        (best, best - everyone, 0.5), abs=0.08
    )
    assert "Treat where age < 40." in page_of(fitted())["gains"] and "Effects differ" in str(fitted())


@pytest.mark.parametrize(("estimand", "weights", "cluster"), [("ate", None, None), ("att", "v", "shop")])
def test_slopes_are_least_squares_of_the_scores_with_robust_errors(estimand, weights, cluster):
    table = offers(1500).query("d != 1").assign(d=lambda t: t.d // 2, twice=lambda t: 2 * t.b)
    settings = {"estimand": estimand, "weights": weights, "cluster": cluster, "modifiers": ["b", "region", "twice"]}
    result = paribus.estimate(table, "d", "y", ["a", "b"], **settings)
    slopes, share = (
        result.heterogeneity.slopes.sort_values("modifier", key=lambda m: m.str.contains("=")),
        result.units.get("share", 1 + 0 * table.a).to_numpy(),
    )
    x = np.c_[np.ones(len(table)), table[slopes.modifier.iloc[0]], table.region == slopes.modifier.iloc[1][7:]]
    inverse = np.linalg.inv(x.T * share @ x)
    want = inverse @ x.T @ result.units.score
    parts = pd.DataFrame(x @ inverse * (result.units.score.to_numpy() - share * (x @ want))[:, None])
    parts = parts.groupby(table[cluster].to_numpy() if cluster else parts.index).sum()
    np.testing.assert_allclose(slopes.estimate, want[1:], atol=1e-9)
    np.testing.assert_allclose(
        slopes.std_error, np.sqrt((parts**2).sum() * len(parts) / (len(parts) - 1))[1:], rtol=0.005
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_tree_of_depth_two_beats_the_rule(seed):
    random = np.random.default_rng(seed)
    features, grid = random.integers(0, 3, size=(3, 3000)).astype(float), Grid([np.array([1.0, 2.0])] * 3)
    gains = random.normal(size=(3, 3, 3))[*features.astype(int)] + random.normal(size=3)[features[0].astype(int)]
    sign, splits = -1 if gains.sum() > 0 else 1, [row < cut for row in features for cut in (1, 2)]

    def worth(leaves):
        return sum(max(sign * gains[leaf].sum() - 2 * np.linalg.norm(gains[leaf]), 0) for leaf in leaves)

    def best_leaf(side):
        return max(
            [side, *(side & each for split in splits for each in (split, ~split))], key=lambda leaf: worth([leaf])
        )

    leaves = max(([best_leaf(root), best_leaf(~root)] for root in splits), key=worth)
    departing = np.any([leaf & (worth([leaf]) > 0) for leaf in leaves], axis=0)
    assert (treats(grid.best_rule(grid.histogram(features, gains)), features) == (departing == (sign > 0))).all()


@pytest.mark.statistical
def test_noise_in_many_modifiers_is_not_taken_for_a_difference():
    p_values, rules = [], set()
    for seed in range(12):
        random = np.random.default_rng(seed)
        table = pd.DataFrame(random.normal(size=(600, 12))).add_prefix("x").assign(d=np.arange(600) % 2)
        table["y"] = 2 * table.d + random.normal(size=600)
        found = paribus.estimate(table, "d", "y", modifiers=list(table)[:12], outcome_model="linear").heterogeneity
        p_values.append(found.p_value)
        rules.add(str(found.rule))
    assert 0.3 < np.mean(p_values) < 0.7
    assert rules == {"Treat everyone."}


def test_new_rows_get_their_effect_in_their_own_kind_of_table(tmp_path):
    import polars as pl

    new = customers(2000, seed=1).rename(columns={"d": "treat", "age": "AGE"}).set_index(np.arange(2000)[::-1])
    got = fitted().predict(new)
    assert np.sqrt(np.mean((got.effect - new.gain) ** 2)) < 0.35
    assert got.treat.equals(new.AGE < 40) and got.input_treat.equals(new.treat) and got.index.equals(new.index)
    fitted().save(tmp_path / "out")
    loaded, frame = paribus.load(tmp_path / "out"), pl.from_pandas(new)
    as_text = new.astype(str).assign(tier=new.tier.str.upper())
    others = [
        loaded.predict(pa.Table.from_pandas(new)),
        loaded.predict(frame),
        loaded.predict(frame.lazy()).collect(),
        loaded.predict(as_text),
    ]
    assert [type(other) for other in others] == [pa.Table, pl.DataFrame, pl.DataFrame, pd.DataFrame]
    for other in others:
        np.testing.assert_allclose(other["effect"].to_numpy(), got.effect, atol=1e-12)
    assert list(loaded.predict(new[:0])) == list(got)


def test_missing_values_and_new_levels_get_a_typical_effect_and_are_counted():
    new = pd.DataFrame(
        {
            "age": [30, 30, 30, 30, None, 1e9],
            "tier": ["basic", "Gold", "Tin", None, "basic", "basic"],
            "joined": "2021-01-01",
        }
    )
    with pytest.warns(
        UserWarning, match="1 row with a missing 'age', 1 row with a missing 'tier', 1 row with a new level of 'tier'"
    ):
        basic, gold, unseen, missing, ageless, old = fitted().predict(new).effect
    assert basic < unseen == missing < gold
    assert -0.5 < ageless < 2.5 and abs(old) < 0.7


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"age": "old"}, "holds text such as 'old'"),
        ({"age": np.inf}, "infinite"),
        ({"joined": 3}, "was time"),
        ({"age": [[1], [2]]}, "single values"),
    ],
)
def test_cells_that_the_model_cannot_read_are_refused(change, said):
    with pytest.raises(paribus.InputError, match=said):
        fitted().predict(customers(2).assign(**change))
    with pytest.raises(paribus.InputError, match="no column 'tier'"):
        fitted().predict(customers(2).drop(columns="tier"))


def test_a_damaged_model_is_refused(tmp_path):
    record = fitted().to_dict()
    trees = {"child": [1, 1], "axis": [0, 0], "cut": [0, 0], "value": [0, 0], "roots": [0]}  # the root lacks a child
    record["heterogeneity"][0]["model"]["trees"] = trees
    (tmp_path / "result.json").write_text(json.dumps(record))
    with pytest.raises(paribus.InputError, match="damaged"):
        paribus.load(tmp_path).predict(customers(2))


def test_each_arm_has_its_own_answers_and_a_vector_is_a_modifier():
    table = offers(3000).assign(pair=lambda t: t[["a", "b"]].to_numpy().tolist())
    result = paribus.estimate(table, "offer", "y", control="none sent", modifiers="pair")
    email, post = result.heterogeneity.by_arm.values()
    assert post.p_value < 1e-6 < 0.01 < email.p_value == result.heterogeneity.p_value
    assert dict(post.slopes[["modifier", "estimate"]].to_numpy()) == pytest.approx(
        {"pair[0]": 0, "pair[1]": 1}, abs=0.15
    )
    got = result.predict(table)
    assert got.effect.equals(got.effect_Email) and np.corrcoef(got.effect_Post, table.b)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"cost": 1}, "Name the columns to choose by"),
        ({"modifiers": "a", "cost": np.nan}, "cost must be"),
        ({"modifiers": "a", "folds": 1}, "held-out folds"),
        ({"modifiers": "shop", "categorical": "shop"}, "too many levels"),
        ({"modifiers": "same"}, "No modifier varies"),
        ({"modifiers": "y"}, "can't also be a covariate"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(paribus.InputError, match=said):
        paribus.estimate(offers().assign(same=1), "d", "y", "a", control=0, **settings)


@pytest.mark.statistical
def test_every_question_works_beside_each_other_setting():
    table = offers(1200).assign(before=lambda t: np.sin(t.index), flat=1.0)
    asked = {"benchmarks": "a", "placebo": "before", "modifiers": ["b", "region"], "cost": 1, "control": 0}
    others = [
        {"estimand": "att", "weights": "v", "trim": "auto"},
        {"estimand": "overlap", "by": "region", "cluster": "shop", "repeats": 2},
        {"estimand": "atc", "exact": "shop", "caliper": 0.7, "smoother": "forest", "folds": 2},
        {"outcome_model": "boosting", "target": "sample", "folds": 12},
    ]
    for outcome, other in [*itertools.product(["y"], others), ("flat", {})]:
        result = paribus.estimate(table, "d", outcome, ["a", "b"], **asked, **other)
        slope = result.heterogeneity.by_arm["2"].slopes.iloc[0]
        assert abs(slope.estimate - (outcome == "y")) <= 3.5 * slope.std_error < 1.5
        assert "Who gains" in page_of(result)["gains-2"] and json.loads(result._json())["benchmarks"]


@pytest.mark.core
def test_every_engine_gives_the_same_answers_and_predictions(engine):
    table = customers(700).assign(shop=np.arange(700) % 50)
    settings = {
        "modifiers": ["age", "tier"],
        "sensitivity": True,
        "cluster": "shop",
        "outcome_model": "linear",
        "cell_size": 400,
    }
    here = paribus.estimate(table, "d", "y", "x", **settings)
    there = engine.estimate(table.drop(columns="joined").sample(frac=1, random_state=0), "d", "y", "x", **settings)
    assert [there.to_dict()[key] == here.to_dict()[key] for key in ("sensitivity", "heterogeneity")] == [True, True]
    new = table[["x", "age", "tier"]].rename(columns={"x": "Effect"})
    got = engine.to_pandas(here.predict(engine.table(new))).sort_values("input_Effect", ignore_index=True)
    pd.testing.assert_frame_equal(
        got, here.predict(new).sort_values("input_Effect", ignore_index=True), check_dtype=False
    )


@pytest.mark.parametrize(
    ("engine_name", "name"), [("local", "new.csv"), pytest.param("spark", "new.parquet", marks=pytest.mark.on_spark)]
)
def test_the_job_writes_the_rows_and_replaces_only_its_own_folder(engine_name, name, tmp_path, request, capsys):
    if engine_name == "spark":
        request.getfixturevalue("spark")
    new = customers(50).assign(tier=lambda t: t.tier.mask(t.index < 3, "Tin"), joined=lambda t: t.joined.dt.date)
    (new.to_csv if name.endswith("csv") else new.to_parquet)(tmp_path / name, index=False)
    fitted().save(tmp_path / "result")
    flags = [
        "predict",
        "--result",
        tmp_path / "result",
        "--input",
        tmp_path / name,
        "--engine",
        engine_name,
        "--overwrite",
    ]
    main(list(map(str, [*flags, "--output", tmp_path / "chosen"])))
    written = pd.read_parquet(tmp_path / "chosen")
    with pytest.warns(UserWarning):
        np.testing.assert_allclose(np.sort(written.effect), np.sort(fitted().predict(new).effect), atol=1e-12)
    assert list(written) == [*new, "effect", "treat"]
    assert json.loads((tmp_path / "chosen/_prediction.json").read_text())["unseen"] == {"tier": 3}
    if engine_name == "local":
        main(list(map(str, [*flags, "--output", tmp_path / "chosen", "--where", "age > 99"])))
        assert pd.read_parquet(tmp_path / "chosen").shape == (0, len(list(written)))
    with pytest.raises(SystemExit):
        main(list(map(str, [*flags, "--output", tmp_path / "result"])))
    assert "isn't a prediction" in capsys.readouterr().err
