"""Each outcome is its own study, and a unit without one is dropped, or stays in the population."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dense
import paribus
from datasets import offers

X = ["a", "b"]
OUTCOMES = ["y", "late", "bought", "later"]  # The first and the third are whole, and the others lack different rows.
OF_FAMILY = ["lower_joint", "upper_joint", "p_adjusted"]
SETTINGS = {
    "arms": {"treatment": "offer", "control": "none sent"},
    "treated": {"estimand": "att"},
    "controls": {"estimand": "atc"},
    "overlap": {"estimand": "overlap"},
    "groups": {"by": "region"},
    "clusters": {"cluster": "shop"},
    "weights": {"weights": "v"},
    "trim": {"trim": 0.1},
    "caliper": {"caliper": 0.5},
    "repeats": {"repeats": 3},
    "sample": {"target": "sample"},
    "absorbed": {"covariates": [*X, "shop"], "categorical": "shop", "outcome_model": "auto"},
    "strata": {"exact": "shop"},
    "forest": {"smoother": "forest"},
    "kernel": {"smoother": "kernel", "index": "ann"},
    "propensity": {"metric": "propensity"},
    "questions": {"modifiers": "b", "benchmarks": "a", "placebo": "noise"},
}
APART = ({"treated", "controls", "overlap"}, {"forest", "kernel"}, {"absorbed", "strata", "caliper"})
PAIRS = [pair for pair in itertools.combinations(SETTINGS, 2) if not any(own.issuperset(pair) for own in APART)]
DRAWN = [PAIRS[place] for place in np.random.default_rng(0).permutation(len(PAIRS))]


def some(pairs, quick):
    return [
        pytest.param(pair, id="-".join(pair), marks=() if at < quick else pytest.mark.statistical)
        for at, pair in enumerate(pairs)
    ]


def shoppers(rows=900):
    """Those with a low b answer less, and gain less."""
    table, random = offers(rows), np.random.default_rng(1)
    answers = random.random((2, rows)) < 0.3 + 0.65 * expit(2 * table.b.to_numpy())
    y = table.y + (table.d == 1) * table.b
    return table.assign(
        d=table.d.clip(0, 1),
        y=y,
        late=y.where(answers[0]),
        later=(2 * y).where(answers[1]),
        noise=random.normal(size=rows),
    )


def settings_of(pair):
    plain = {"treatment": "d", "covariates": X, "outcome_model": "linear", "folds": 3}
    return plain | {key: value for name in pair for key, value in SETTINGS[name].items()}


def rows_of(record, table, outcome):
    rows = pd.DataFrame([row for row in record.get(table, ()) if row["outcome"] == outcome])
    return rows.drop(columns=OF_FAMILY, errors="ignore")


@pytest.mark.parametrize("pair", some(DRAWN[:24], 6))
def test_every_table_has_the_figures_of_a_run_with_that_outcome_alone(pair):
    table, settings = shoppers(), settings_of(pair)
    together = paribus.estimate(table, outcome=OUTCOMES, **settings)
    assert together.effects.outcome.unique().tolist()[:4] == OUTCOMES
    for outcome in OUTCOMES:
        alone = paribus.estimate(table, outcome=outcome, **settings).to_dict()
        for name in ("effects", "means", "ratios", "folds", "group_tests", "between_arms", "sensitivity", "benchmarks"):
            pd.testing.assert_frame_equal(rows_of(together.to_dict(), name, outcome), rows_of(alone, name, outcome))
    assert "Missing outcomes: late" in str(together)
    assert "Each outcome was studied on the rows that have it" in together._repr_html_()


def test_with_an_instrument_and_earlier_outcomes_too():
    table = shoppers().assign(took=lambda t: t.d * (t.noise > -1), earlier=lambda t: t.a + t.noise)
    settings = {"instrument": "d", "outcome_model": "linear"}
    together = paribus.estimate(table, "took", ["y", "late"], X, before=["earlier", "noise"], **settings)
    alone = paribus.estimate(table, "took", "late", X, before="noise", **settings)
    assert (together.effects.estimate[1], together.effects.upper[1]) == (alone.estimate, alone.interval[1])
    assert len(together.first_stage) == 1
    assert "late" in together._repr_html_()


def test_the_joint_intervals_hold_over_all_studies():
    effects = paribus.estimate(shoppers(), "d", ["late", "later"], X, outcome_model="linear").effects
    wider = paribus.estimate(shoppers(), "d", "late", X, outcome_model="linear", level=0.95**0.5)
    assert (effects.lower_joint[0], effects.upper_joint[0]) == pytest.approx(wider.interval)
    np.testing.assert_allclose(effects.p_adjusted, 2 * effects.p_value)


def test_common_rows_are_those_that_have_every_outcome():
    table = shoppers()
    common = paribus.estimate(table, "d", OUTCOMES, X, missing_outcomes="common", outcome_model="linear")
    complete = paribus.estimate(table.dropna(), "d", OUTCOMES, X, outcome_model="linear")
    assert {row["outcome"] for row in common.to_dict()["rows"]["lost"]} == {"late", "later"}
    assert common.effects.estimate.tolist() == complete.effects.estimate.tolist()


def test_lost_rows_are_counted_by_outcome_and_arm():
    table = shoppers()
    lost = pd.DataFrame(paribus.estimate(table, "d", OUTCOMES, X, outcome_model="linear").to_dict()["rows"]["lost"])
    expected = table[["late", "later"]].isna().groupby(table.d)
    assert lost.rows.tolist() == expected.sum().T.to_numpy().ravel().tolist()
    np.testing.assert_allclose(lost.share, expected.mean().T.to_numpy().ravel())


def test_a_refusal_names_the_outcomes_that_it_is_about():
    table = shoppers().assign(late=lambda t: t.y.where(t.index < 7))
    with pytest.raises(paribus.InputError, match=r"For 'late': There are \d treated"):
        paribus.estimate(table, "d", ["y", "late"], X)


@pytest.mark.core
@pytest.mark.parametrize("missing_outcomes", ["drop", "impute"])
def test_the_units_of_all_studies_are_one_table_on_every_engine(engine, missing_outcomes):
    table = pd.concat([shoppers(300), shoppers(300)[:20]], ignore_index=True)[["d", "late", "later", *X]]
    settings = {"outcome_model": "linear", "cell_size": 200, "missing_outcomes": missing_outcomes, "folds": 2}
    result = engine.estimate(table, "d", ["late", "later"], X, **settings)
    units = engine.to_pandas(result.units)
    has_any = table[["late", "later"]].notna().any(axis=1)
    assert len(units) == (has_any.sum() if missing_outcomes == "drop" else len(table))
    for effect in result.effects.itertuples():
        scores = units[f"score_{effect.outcome}"]
        assert (scores.count(), scores.mean()) == (effect.n, pytest.approx(effect.estimate))
        assert missing_outcomes == "impute" or scores.isna().equals(units[effect.outcome].isna())
    expected = paribus.estimate(table[::-1], "d", ["late", "later"], X, **settings)
    assert result.warnings == expected.warnings
    np.testing.assert_allclose(*(np.sort(own.score_later) for own in (units, expected.units)), rtol=1e-9)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_a_unit_without_its_outcome_is_a_recipient_for_every_arm_and_no_donor(estimand):
    table = shoppers(150)
    x, d, y = table[X].to_numpy(), table.d.to_numpy(), table.late.to_numpy()
    share, seen, terms = {"ate": d >= 0, "att": d == 1, "atc": d == 0}[estimand], ~np.isnan(y), np.c_[np.ones(150), x]
    scores = []
    for arm in (0, 1):
        donor = seen & (d == arm)
        mu = terms @ np.linalg.lstsq(terms[donor], y[donor], rcond=None)[0]
        used = dense.weight_matrix(x, donor, dense.neighbors(np.ones(3)))[share & ~donor].sum(axis=0)
        scores.append(share * mu + donor * (share + used) * np.nan_to_num(y - mu))
    settings = {"neighbors": 3, "folds": 1, "metric": "euclidean", "outcome_model": "linear", "estimand": estimand}
    result = paribus.estimate(table, "d", "late", X, missing_outcomes="impute", **settings)
    effect = (scores[1] - scores[0]).sum() / share.sum()
    np.testing.assert_allclose(result.units.score, scores[1] - scores[0], atol=1e-9)
    assert (result.estimate, result.effects.n[0]) == (pytest.approx(effect), share.sum())
    assert result.std_error == pytest.approx(np.linalg.norm(scores[1] - scores[0] - share * effect) / share.sum())


@pytest.mark.parametrize("pair", some(DRAWN[24:74], 8))
def test_imputing_gives_what_the_whole_table_would_in_every_table(pair):
    table, settings = shoppers(4000), settings_of(pair)
    whole = paribus.estimate(table, outcome="y", **settings)
    imputed = paribus.estimate(table, outcome="late", missing_outcomes="impute", **settings)
    tables = [
        (own.effects, own.means, *([own.heterogeneity.slopes] if "questions" in pair else ()))
        for own in (whole, imputed)
    ]
    for expected, found in zip(*tables, strict=True):
        assert len(found) == len(expected)
        assert (abs(found.estimate - expected.estimate) < 3 * found.std_error).all()
    assert imputed.effects.n[0] == pytest.approx(whole.effects.n[0], rel=0.05)
    assert "uneven-loss" not in dict(imputed.warnings)
    assert imputed.units.filter(like="imputed").notna().any(axis=1).mean() > 0.7
    assert "missing at random" in imputed._repr_html_()


@pytest.mark.statistical
def test_on_a_large_table_the_weights_follow_who_answers():
    """A rule decides who answers, and goes with the effect. The linear outcome model can't know it."""
    random = np.random.default_rng(0)
    x = random.normal(size=(8, 60_000))
    d, keen = random.random(60_000) < expit(0.5 * x[0]), (x[1] > 0) & (x[2] < 0.5)
    y = np.where(
        random.random(60_000) < np.where(keen, 0.9, 0.3), x[0] + d * 2 * keen + random.normal(size=60_000), np.nan
    )
    table, truth = pd.DataFrame(x.T).add_prefix("x").assign(d=d, y=y), 2 * keen.mean()
    for settings in ({}, {"outcome_model": "linear", "metric": "propensity"}):
        result = paribus.estimate(table, "d", "y", list(table)[:8], missing_outcomes="impute", **settings)
        assert abs(result.estimate - truth) < 3 * result.std_error < 0.1
        assert not result.effects.serious.any()
