"""Ordinary mistakes get a serious warning that names them, and its advice gives the right answer."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mistakes
import paribus
from datasets import real


def shoppers(rows=8000, seed=0):
    """The effect on y is 1."""
    random = np.random.default_rng(seed)
    x, z, noise = random.standard_normal((3, rows))
    d = (random.random(rows) < expit(0.6 * x - 0.5)).astype(int)
    return pd.DataFrame({"d": d, "x": x, "z": z, "y": x + z + d + noise}), random


def estimate(table, *more, **settings):
    return paribus.estimate(table, "d", settings.pop("outcome", "y"), ["x", "z", *more], **settings)


def serious(result):
    return {warning.code: warning for warning in result.warnings if warning.serious}


def is_right(result, truth=1):
    return abs(result.estimate - truth) < 3 * result.std_error and not serious(result)


def accepting(warning):
    return ast.literal_eval(re.search(r"set accept to (\[.*?\])", warning.message)[1])


@pytest.mark.parametrize("mistake", mistakes.MISTAKES, ids=lambda mistake: mistake.__name__)
def test_each_planted_mistake_is_named(mistake):
    table, _ = shoppers(3000)
    sound = mistakes.Study(table.assign(y=table.y.clip(0), x=table.x + 5), ["x", "z"], "x")
    study, codes, column = mistake(sound, np.random.default_rng(0))
    result = paribus.estimate(study.table, "d", "y", study.covariates, **study.settings)
    assert any(own.code in codes and column in own.message for own in serious(result).values())
    assert result.effects.serious[0]


def test_an_outcome_that_only_buyers_have_spoils_no_other():
    table, random = shoppers(20_000)
    value = np.where(random.random(20_000) < 0.05 + 0.05 * table.d, random.gamma(4, 2.5, 20_000), np.nan)
    result = estimate(table.assign(y=np.nan_to_num(value), value=value), outcome=["y", "value"], outcome_model="linear")
    assert abs(result.estimate - 0.5) < 3 * result.std_error
    assert result.effects.serious.tolist() == [False, True]
    assert str(result).startswith("No check found a reason to distrust the overall effect on 'y'.")


def test_uneven_loss_gives_each_arms_share_and_filling_it_in_mends_it():
    table, random = shoppers()
    count = random.poisson(0.6 * np.exp(0.3 * table.x) + 0.1 * table.d)
    table["y"] = np.where((count == 0) & (random.random(8000) < 0.05 + 0.25 * table.d), np.nan, count)
    result, (control, treated) = estimate(table), table.y.isna().groupby(table.d).mean()
    assert f"{treated:.1%} of the treated and {control:.1%} of the controls" in serious(result)["uneven-loss"].message
    assert "holds" not in dict(result.warnings)["dropped-rows"]
    assert is_right(estimate(table.fillna(0)), 0.1)
    assert "uneven-loss" in serious(estimate(table, missing_outcomes="impute"))
    assert not serious(estimate(table, accept=accepting(serious(result)["uneven-loss"])))


@pytest.mark.parametrize("settings", [{"exact": "store"}, {"categorical": "store"}, {"cluster": "store"}], ids=str)
def test_loss_that_covariates_levels_or_chance_explain_is_not_uneven(settings):
    table, random = shoppers()
    store = random.integers(0, 60, 8000)
    table["d"] = (store % 2 if "cluster" in settings else random.random(8000) < 0.2 + store / 100).astype(int)
    lost = random.random(8000) < expit(table.x**2 - 1) * (store % 7 / 7 if "cluster" in settings else store / 60)
    result = estimate(
        table.assign(store=store, y=table.y.mask(lost)), *["store"] * ("categorical" in settings), **settings
    )
    assert "uneven-loss" not in dict(result.warnings)


@pytest.mark.parametrize("later", [lambda t: t.earlier + t.y, lambda t: t.earlier * t.y], ids=["sum", "product"])
def test_a_leak_in_two_columns_names_both(later):
    table, random = shoppers(2000)
    table = table.assign(y=table.y + 10, earlier=random.lognormal(4, 0.5, 2000)).assign(later=later)
    assert set(serious(estimate(table, "earlier", "later"))["leaky-covariate"].subjects) == {"earlier", "later"}
    assert "leaky-covariate" in serious(estimate(table, "earlier", "later", accept="leaky-covariate:earlier"))
    assert is_right(estimate(table, "earlier"))


def test_the_advice_for_a_steady_metric_names_before_and_accept():
    table, random = shoppers()
    table["last"] = 15 * table.x + random.normal(size=8000)
    table["y"] = table["last"] + 0.5 * table.d + 2 * random.normal(size=8000)
    warning = serious(paribus.estimate(table, "d", "y", "last"))["leaky-covariate"]
    accepted = paribus.estimate(table, "d", "y", "last", accept=accepting(warning))
    assert "as before" in warning.message
    assert is_right(accepted, 0.5) and is_right(paribus.estimate(table, "d", "y", before="last"), 0.5)
    assert [(own.code, own.accepted) for own in accepted.warnings if own.subjects] == [("leaky-covariate", True)]
    assert "Accepted [leaky-covariate]" in str(accepted)


def test_accept_takes_only_the_codes_of_warnings():
    with pytest.raises(paribus.InputError, match="Did you mean 'poor-overlap'"):
        estimate(shoppers(100)[0], accept="overlap:x")


@pytest.mark.parametrize("settings", [{}, {"trim": "auto"}, {"estimand": "atc"}], ids=str)
def test_a_column_from_after_the_treatment_is_not_to_be_trimmed_away(settings):
    table, random = shoppers(4000)
    clicks = table.d * random.poisson(2, 4000)
    result = estimate(table.assign(clicks=clicks, y=table.y - table.d + clicks / 2), "clicks", **settings)
    assert serious(result)["after-treatment"].subjects == ("clicks",)
    assert not any("trim to" in warning.message for warning in result.warnings)


def test_a_population_that_is_trimmed_to_nothing_is_serious():
    table, random = shoppers(1500)
    table["d"] = (random.random(1500) < expit(0.3 * table.x - 2.8)).astype(int)
    table["y"] = table.x + table.d + random.normal(size=1500)
    assert "set it to auto" in serious(estimate(table, trim=0.11))["small-population"].message
    assert is_right(estimate(table, trim="auto"))


def test_poor_overlap_is_graded_by_how_far_it_could_move_each_estimate():
    """The noise of a loud outcome drowns what a quiet one shows."""
    table, random = shoppers(3000)
    table["kind"] = np.where((table.d == 1) & (table.index < 100), "new", random.choice(["a", "b"], 3000))
    table = table.assign(y=table.y + 8 * (table.kind == "new"), loud=table.y + 10 * random.normal(size=3000))
    result = estimate(table, "kind", outcome=["loud", "y"])
    assert result.effects.serious.tolist() == [False, True]
    assert all("'kind=new'" in own.message for own in result.warnings if own.code == "poor-overlap")
    assert is_right(estimate(table, exact="kind"))


def test_donors_that_are_very_scarce_are_named_by_their_covariates_and_trimming_helps():
    table, random = shoppers(3000)
    table["d"] = (random.random(3000) < expit(3 * table.x)).astype(int)
    table["y"] = table.x + table.d + random.normal(size=3000)
    assert serious(estimate(table, estimand="att"))["poor-overlap"].subjects == ("x",)
    assert is_right(estimate(table, trim="auto")) and is_right(estimate(table, estimand="overlap"))


def test_boosting_that_leaves_a_category_unlearned_covers_or_is_serious():
    for seed in range(3):
        table, random = shoppers(4000, seed)
        store = random.integers(0, 60, 4000)
        level = random.normal(size=60)[store]
        table["d"] = (random.random(4000) < expit(level)).astype(int)
        table = table.assign(store=store, y=table.x + 2 * level + table.d + random.normal(size=4000))
        result = estimate(table, "store", categorical="store", outcome_model="boosting")
        assert abs(result.estimate - 1) < 2.5 * result.std_error or "imbalance" in serious(result)
    assert is_right(estimate(table, "store", categorical="store"))


def test_a_note_says_nothing_that_the_verdict_denies():
    result = paribus.estimate(*real("nsw_cps"), estimand="att", outcome_model="linear", calibrate=False)
    assert not serious(result)
    assert not re.search(r"could move \D* by \d", " ".join(own.message for own in result.warnings))


@pytest.mark.parametrize(
    ("values", "is_code"),
    [
        (lambda random: random.choice([0, 1, -9], 2000, p=[0.6, 0.39, 0.01]), True),
        (lambda random: np.where(random.random(2000) < 0.05, -1, random.integers(18, 90, 2000)), True),
        (lambda random: np.where(random.random(2000) < 0.03, -999, random.normal(0, 5000, 2000)), True),
        (lambda random: random.choice([1, 2, 3, 4, 5, 9], 2000), True),
        (lambda random: random.choice([0, 9, 19, 99], 2000), False),
        (lambda random: random.integers(-1, 2, 2000), False),
        (lambda random: random.integers(-120, 120, 2000), False),
        (lambda random: random.choice([19, 49, 99], 2000), False),
        (lambda random: random.poisson(5, 2000).clip(0, 9), False),
    ],
    ids=range(9),
)
def test_a_code_is_told_from_a_value_that_belongs(values, is_code):
    table, random = shoppers(2000)
    found = serious(estimate(table.assign(y=values(random)), outcome_model="linear"))
    assert ("outliers" in found) == is_code


def test_copies_are_found_where_the_outcome_is_yes_or_no():
    table = shoppers(1500)[0].assign(y=lambda t: t.y > 0.5)
    assert "repeated-rows" in serious(estimate(pd.concat([table, table[:500]])))
    assert "repeated-rows" not in dict(estimate(table.round(1)).warnings)


def test_copies_in_one_arm_are_serious_even_with_clusters():
    table = shoppers(2000)[0].assign(person=lambda t: t.index)
    joined = pd.concat([table, table[(table.d == 1) & (table.y > 2)]])
    assert "move the estimate" in serious(estimate(joined, cluster="person"))["repeated-rows"].message


@pytest.mark.parametrize("settings", [{"missing": "drop"}, {"weights": "v"}, {"before": "earlier"}], ids=str)
def test_rows_that_one_arm_loses_for_another_column_are_uneven_loss_too(settings):
    table, random = shoppers(4000)
    column = {"missing": "z", "weights": "v", "before": "earlier"}[next(iter(settings))]
    table = table.assign(v=1 + random.random(4000), earlier=table.x)
    table.loc[(table.d == 0) & (table.y < -1), column] = np.nan
    assert serious(estimate(table, **settings))["uneven-loss"].subjects == (column,)


def test_groups_that_lose_opposite_arms_are_named_and_spoil_their_average():
    table, random = shoppers(6000)
    table["area"] = area = random.choice(["north", "south", "west"], 6000)
    lost = (area != "west") & (table.d == (area == "south")) & (random.random(6000) < 0.3)
    result = estimate(table.assign(y=table.y.mask(lost)), by="area")
    assert {own.group for own in result.warnings if own.code == "uneven-loss"} == {None, "north", "south"}


def test_a_level_without_outcomes_is_told_to_drop_them():
    table = shoppers(2000)[0].assign(area=lambda t: np.array(["north", "south", "west"])[t.index % 3])
    table["y"] = table.y.mask(table.area == "north")
    message = serious(estimate(table, "area", missing_outcomes="impute"))["poor-overlap"].message
    assert (
        message.startswith("About 33% of the units have 'area=north', which no")
        and "missing_outcomes to drop" in message
    )
    assert is_right(estimate(table, "area"))


def test_a_group_without_an_effect_gets_its_true_cause():
    table = shoppers(600)[0].assign(shop=lambda t: t.index // 20)
    table["area"] = np.where(table.shop == 0, "one shop", np.where((table.shop < 5) & table.d, "one arm", "rest"))
    result = estimate(table, by="area", cluster="shop", outcome_model="linear")
    messages = [own.message for own in result.warnings if own.code == "dropped-groups"]
    assert ["'one arm', since it lacks one of the arms" in messages[0], "one cluster" in messages[1]] == [True] * 2


def panel(starts, times, effect=1.0, seed=0, **columns):
    random, unit = np.random.default_rng(seed), np.repeat(np.arange(len(starts)), times)
    table = pd.DataFrame({"unit": unit, "time": np.arange(len(unit)) % times + 1, "start": starts[unit]})
    lift = np.broadcast_to(effect, len(starts))[unit] * table.start.between(1, table.time)
    walk = random.standard_normal((len(starts), times)).cumsum(axis=1).ravel() / 2
    return table.assign(y=lift + walk, **{name: values[unit] for name, values in columns.items()})


def event_study(table, *covariates, **settings):
    return paribus.event_study(table, "unit", "time", "start", "y", covariates, **settings)


@pytest.mark.parametrize("cohorts", [2, 12])
def test_a_sector_without_controls_is_judged_over_all_cohorts(cohorts):
    starts = np.append(np.zeros(120, dtype=int), np.repeat(np.arange(cohorts) + 2, 120 // cohorts))
    is_mining = (starts > 0) & (np.arange(240) % 5 == 0)
    sector = np.where(is_mining, "mining", np.random.default_rng(0).choice(["retail", "farming"], 240))
    table = panel(starts, cohorts + 2, 1 + 2 * is_mining, sector=sector)
    study = event_study(table, "sector")
    (warning,) = (own for own in study.warnings if own.code == "poor-overlap" and own.group is None)
    assert warning.serious and "'sector=mining'" in warning.message and "estimand" not in warning.message
    assert study.to_dict()["overall"]["serious"] and study.by_event_time.serious.all()
    advised = event_study(table, exact="sector")
    assert abs(advised.estimate - 1) < 3 * advised.std_error and "poor-overlap" not in dict(advised.warnings)


def test_normal_noise_in_lone_cohorts_has_no_outliers_and_condemns_only_those():
    for seed in range(5):
        study = event_study(
            panel(np.repeat([0, 6, 7, 8, 9, 10], [29, 1, 13, 4, 2, 1]), 11, seed=seed), accept="pre-trend"
        )
        assert "outliers" not in dict(study.warnings)
        assert not study.to_dict()["overall"]["serious"]
        assert study.by_cohort.serious.tolist() == [True, False, True, True, True]
    assert np.ptp(study.plot().axes[0].get_ylim()) < 20


def test_an_average_of_quiet_cohorts_has_few_events_too():
    table = panel(np.tile([0, 3, 4], 60), 5).assign(y=lambda t: (t.unit < 3) & (t.time == 5))
    assert "few-events" in event_study(table).to_dict()["overall"]["warnings"]
