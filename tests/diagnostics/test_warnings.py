"""A serious warning fires where the interval can't be trusted, and only there."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import hard_designs as designs
import paribus
from datasets import real, simulated

X = ["x1", "x2"]


def serious(result):
    return {warning.code: warning for warning in result.warnings if warning.serious}


def said(result):
    return " ".join(str(result).split())


def estimate(draw, **more):
    return paribus.estimate(draw.table, "d", "y", **draw.settings | more)


def plain(rows=2000):
    return designs.nested(0, 1, rows).table[["d", "y", *X]]


@pytest.mark.parametrize("design", designs.SOUND, ids=lambda design: design.__name__)
@pytest.mark.statistical
def test_a_study_that_can_be_answered_gets_its_answer_and_no_serious_warning(design):
    draw = design(0)
    result = estimate(draw)
    assert abs(result.estimate - draw.truth) < 3 * result.std_error
    assert not serious(result)
    assert str(result).startswith("No check found a reason to distrust this interval.")


@pytest.mark.parametrize("design", ["smooth", "customers"])
@pytest.mark.statistical
def test_a_large_sound_study_has_not_even_a_note(design):
    assert paribus.estimate(*simulated(design, 100_000)).warnings == []


@pytest.mark.parametrize(
    ("design", "code"),
    [
        (designs.three_treated_schools, "few-clusters"),
        (designs.two_treated_schools, "few-clusters"),
        (designs.few_buyers, "few-events"),
        (designs.rare_events, "few-events"),
        (designs.region_without_controls, "poor-overlap"),
    ],
)
def test_a_doubtful_study_leads_with_its_cause(design, code):
    result = estimate(design(0))
    assert serious(result)[code].group is None
    assert re.match(f"Don't trust this interval.*{code}", str(result))


def test_a_warning_about_one_group_names_it():
    result = estimate(designs.small_group(0))
    assert [(each.code, each.group) for each in result.warnings if each.serious] == [("small-arm", "rural")]
    assert said(result).startswith(
        "No check found a reason to distrust the overall effect. The effect in group 'rural' can't"
    )
    assert result.effects.set_index("group").serious.to_dict() == {"all": False, "rural": True, "urban": False}


def test_many_doubtful_groups_each_get_a_warning_but_not_each_a_line():
    table = plain().assign(side=lambda t: t.index // 6)
    result = paribus.estimate(table, "d", "y", X, by="side", outcome_model="linear")
    assert {each.group for each in result.warnings if each.serious} == set(result.effects.query("df < 5").group)
    assert str(result).count("Warning [small-arm]") == 4


def test_a_warning_is_still_a_pair_and_survives_a_copy():
    (warning,) = serious(estimate(designs.small_group(0))).values()
    copy = pickle.loads(pickle.dumps(warning))
    assert dict([copy]) == {"small-arm": warning.message}
    assert (copy.serious, copy.group) == (True, "rural")


def test_one_wild_outcome_is_named_with_the_estimate_without_it():
    table = plain(100_000).assign(y=lambda t: 1 + t.y / 10)
    clean = paribus.estimate(table[1:], "d", "y", X)
    message = serious(paribus.estimate(table.assign(y=table.y.mask(table.index == 0, 9999)), "d", "y", X))["outliers"][
        1
    ]
    assert ": 9999." in message
    assert float(re.search(r"about (\S+)\. ", message)[1]) == pytest.approx(clean.estimate, abs=clean.std_error / 2)


def test_a_large_outcome_that_the_covariates_explain_is_no_outlier():
    table = plain().assign(x2=lambda t: t.x2.mask(t.index == 0, 1000), y=lambda t: t.y + 500 * (t.index == 0))
    assert "outliers" not in dict(paribus.estimate(table, "d", "y", X, outcome_model="linear").warnings)


def test_a_skewed_outcome_in_a_small_arm_is_doubted():
    random = np.random.default_rng(0)
    table = plain(3000).assign(y=random.lognormal(0, 1.5, 3000), d=lambda t: t.index < 80)
    assert "Cap the outcome" in serious(paribus.estimate(table, "d", "y", X, estimand="att"))["outliers"].message


@pytest.mark.parametrize(
    "copy", [lambda y: y, lambda y: 3 - 2 * y, np.exp, lambda y: y + 0.2 * np.sin(1e4 * y)], ids=range(4)
)
def test_the_outcome_under_another_name_is_named(copy):
    result = paribus.estimate(plain().assign(later=lambda t: copy(t.y)), "d", "y", [*X, "later"])
    assert "'later'" in serious(result)["leaky-covariate"].message


def test_a_close_baseline_with_a_clear_effect_gets_only_a_note():
    result = paribus.estimate(plain().assign(y=lambda t: t.y + 10 * t.x1), "d", "y", X)
    assert [(each.code, each.serious) for each in result.warnings] == [("leaky-covariate", False)]


def test_repeated_rows_are_found_where_chance_cannot_explain_them():
    table = pd.concat([plain(500).assign(person=lambda t: t.index)] * 5)
    assert "80% of the rows" in serious(paribus.estimate(table, "d", "y", X))["repeated-rows"].message
    assert not serious(paribus.estimate(table, "d", "y", X, cluster="person"))
    coarse = plain(20_000).round()
    assert "repeated-rows" not in dict(paribus.estimate(coarse, "d", "y", X).warnings)


def test_repeated_ids_and_outliers_are_reported_on_every_engine(engine):
    table = plain(400).assign(key=lambda t: "k" + (t.index % 398).astype(str), y=lambda t: t.y.mask(t.index == 9, -999))
    settings = {"id": "key", "cell_size": 200, "outcome_model": "linear"}
    result = engine.estimate(table, "d", "y", X, **settings)
    assert "2 ids in more than one row, such as 'k0', 'k1'" in dict(result.warnings)["repeated-rows"]
    assert list(serious(result)) == ["outliers"]
    assert result.warnings == paribus.estimate(table, "d", "y", X, **settings).warnings


def test_imbalance_is_serious_only_where_nothing_corrects_it():
    study = simulated("wide", 4000)
    alone, corrected = (paribus.estimate(*study, outcome_model=model) for model in ("none", "linear"))
    assert "imbalance" in serious(alone)
    assert "imbalance" in dict(corrected.warnings).keys() - serious(corrected).keys()


@pytest.mark.statistical
def test_imbalance_that_chance_would_leave_is_not_mentioned():
    results = [estimate(designs.small_and_plain(seed), outcome_model="linear") for seed in range(20)]
    assert sum(result.balance.after.abs().max() > 0.1 for result in results) > 10
    assert sum("imbalance" in dict(result.warnings) for result in results) <= 2


def test_levels_that_hold_one_arm_are_counted():
    draw = designs.nested(0, 100, 10, covariates=[*X, "site"])
    table = draw.table.assign(d=draw.table.d * (draw.table.index >= 700))
    lonely = (table.groupby("site").d.nunique() == 1).mean()
    assert serious(estimate(draw._replace(table=table)))["small-strata"].message.startswith(f"{lonely:.0%} of")


@pytest.mark.parametrize(("rows", "smoother"), [(100_000, "neighbors"), (2000, "local-linear")])
@pytest.mark.statistical
def test_model_dependent_fires_where_every_estimator_is_off(rows, smoother):
    assert "model-dependent" in serious(paribus.estimate(*simulated("kang_schafer", rows), smoother=smoother))


def test_a_large_correction_by_a_model_that_fits_is_no_cause_for_doubt():
    table, *columns = simulated("smooth", 2000)
    result = paribus.estimate(table.assign(y=table.y + 100 * table.x0), *columns, calibrate=False)
    assert abs(result.diagnostics["outcomes"][0]["path"]["matched"] - result.estimate) > 20 * result.std_error
    assert "model-dependent" not in dict(result.warnings)


def test_poor_overlap_fires_for_the_effect_on_all_but_not_on_the_treated():
    everyone, treated = (paribus.estimate(*real("nsw_cps"), estimand=e, outcome_model="linear") for e in ("ate", "att"))
    assert {"poor-overlap", "imbalance", "heavy-weights"} <= dict(everyone.warnings).keys()
    assert everyone.warnings[0].code == "poor-overlap"
    assert not {"poor-overlap", "heavy-weights"} & dict(treated.warnings).keys()


def test_a_caliper_that_drops_the_region_without_controls_ends_the_doubt():
    assert not serious(estimate(designs.region_without_controls(0), caliper=0.08))


def test_few_clusters_get_a_note():
    table, *columns = simulated("smooth", 600)
    result = paribus.estimate(table.assign(site=table.index % 6), *columns, cluster="site", outcome_model="linear")
    assert "6 clusters" in dict(result.warnings)["few-clusters"]
    assert result.units.fold.nunique() == 5


def with_rare_parts(odds):
    """Forty parts of 1 in 400 units each have these odds of treatment, and high outcomes. Part 0 has even odds."""
    random, rows = np.random.default_rng(0), 100_000
    part, x = np.where(random.random(rows) < 0.1, random.integers(1, 41, rows), 0), random.normal(size=rows)
    d = random.random(rows) < np.where(part > 0, odds[part - 1] / (1 + odds[part - 1]), 0.5)
    return pd.DataFrame({"d": d, "x": x, "part": part, "y": d + x + 20.0 * (part > 0) + random.normal(size=rows)})


@pytest.mark.parametrize("categorical", [[], ["part"]], ids=["values", "levels"])
def test_a_rare_part_lacks_overlap_only_if_the_whole_table_has_no_donor_for_it(categorical):
    def warnings(odds):
        settings = {"categorical": categorical, "outcome_model": "linear", "index": "ann"}
        return dict(paribus.estimate(with_rare_parts(odds), "d", "y", ["x", "part"], **settings).warnings)

    assert "poor-overlap" not in warnings(np.full(40, 9.0))
    assert "part" in warnings(np.where(np.arange(40) == 20, 1e9, 1))["poor-overlap"]


def apart(table):
    return table.assign(d=table.x1 > 0, y=table.x2 + 3 * np.tanh(3 * table.x1))


def test_arms_that_lie_apart_are_found_in_a_small_table_and_in_one_group():
    table = plain().assign(side=lambda t: np.where(t.index < 80, "odd", "usual"))
    assert "poor-overlap" in serious(paribus.estimate(apart(table[:60]), "d", "y", X))
    mixed = pd.concat([apart(table[:80]), table[80:]]).astype({"d": int})
    groups = {own.group for own in paribus.estimate(mixed, "d", "y", X, by="side").warnings if own.serious}
    assert groups == {None, "odd"}  # that group's error is enough to spoil the average too


def test_a_trial_with_a_close_baseline_and_no_effect_is_trusted():
    assert not serious(
        paribus.estimate(plain().assign(d=lambda t: t.index % 2, y=lambda t: t.x1 + t.x2 / 5), "d", "y", "x1")
    )


def test_a_doubtful_outcome_does_not_condemn_the_others():
    result = paribus.estimate(plain().assign(rare=lambda t: t.index < 6), "d", ["y", "rare"], X)
    assert serious(result)["few-events"].outcome == "rare"
    assert "overall effect on 'y'. Don't trust the overall effect on 'rare'." in said(result)
    assert result.effects.warnings.tolist() == [[], ["few-events"]]
