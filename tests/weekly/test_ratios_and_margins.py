import numpy as np
import pandas as pd
import pytest

import paribus
from pages import page_of
from weeks import BY, FIGURES, QUICK, RATIO, assert_same, small_week


def estimate(table=None, outcome="retained", covariates="prev_*", **settings):
    table = small_week() if table is None else table
    return paribus.estimate(table, "uses_recs", outcome, covariates, **QUICK | settings)


def rows_of(result, outcome):
    return result.effects[result.effects.outcome == outcome]


@pytest.mark.parametrize("cluster", [None, "store"])
def test_a_trials_ratio_metric_has_the_delta_methods_error(cluster):
    table = small_week(6000, stores=300)
    found = rows_of(estimate(table, covariates=[], ratio_metrics=RATIO, cluster=cluster), "order_value").iloc[0]
    sums = table.groupby("uses_recs")[["revenue", "orders"]].sum()
    ratio, own = sums.revenue / sums.orders, table.uses_recs
    influence = (2 * own - 1) * (table.revenue - own.map(ratio) * table.orders) / own.map(sums.orders)
    assert found.estimate == pytest.approx(ratio[1] - ratio[0], rel=1e-9)
    summed = influence.groupby(table.store).sum() if cluster else influence
    assert found.std_error == pytest.approx(np.sqrt((summed**2).sum()), rel=0.003)


def test_a_ratio_metric_divides_its_parts_means_and_changes_no_other_figure():
    shared = {"by": "platform", "outcome_model": "auto", "folds": 2}
    table = small_week(600)
    result, parts = (
        estimate(table, ratio_metrics=RATIO, **shared),
        estimate(table, ["retained", *RATIO["order_value"]], **shared),
    )
    assert list(result.effects.outcome.unique()) == ["retained", "order_value"]
    assert set(result.means.outcome) == {"retained", "order_value"}
    assert_same(rows_of(result, "retained"), rows_of(parts, "retained"), FIGURES)
    means = pd.concat([result.means, parts.means]).groupby(["outcome", "quantity", "group"]).estimate.first()
    for side in ("control", "treated"):
        assert means["order_value", side].to_numpy() == pytest.approx(means["revenue", side] / means["orders", side])
    assert result.to_dict()["settings"]["outcome"] == ["retained"]
    assert "order_value" in page_of(result)["outcomes"] and "delta method" in result.methods
    assert_same(paribus.estimate(table, **result.to_dict()["settings"]).effects, result.effects)


@pytest.mark.parametrize("listed", [["retained"], ["revenue", "orders"]])
def test_a_ratio_metric_has_the_rows_that_hold_both_parts(listed):
    table = small_week()
    table.loc[::9, "revenue"], table.loc[::7, "orders"] = np.nan, np.nan
    result = estimate(table, listed, ratio_metrics=RATIO)
    complete = estimate(table.dropna(), listed, ratio_metrics=RATIO)
    assert list(result.effects.outcome) == [*listed, "order_value"]
    assert_same(rows_of(result, "order_value"), rows_of(complete, "order_value"), FIGURES)
    assert_same(rows_of(result, listed[0]), estimate(table, listed[0]).effects, FIGURES)
    assert result.to_dict()["rows"]["dropped_by_outcome"]["order_value"] == len(table) - len(table.dropna())
    assert "dropped-rows" in rows_of(result, "order_value").warnings.iloc[0]
    assert len(result.units) >= result.effects.n.max() and page_of(result)["lost"]


def test_a_ratio_metric_shares_its_parts_doubts_and_has_its_own():
    table = small_week()
    table.loc[table.platform == "web", ["revenue", "orders"]] = 0
    table["balance"] = np.random.default_rng(0).normal(size=len(table))
    result = estimate(table, ratio_metrics=RATIO | {"odd": ("revenue", "balance")}, by="platform")
    assert list(rows_of(result, "order_value").group) == ["all", "android", "ios"]
    assert not rows_of(result, "order_value").serious.any() and rows_of(result, "odd").serious.all()
    said = {(own.code, own.outcome, own.group) for own in result.warnings}
    assert {("few-events", "order_value", "web"), ("small-denominator", "odd", None)} <= said
    assert not {own.outcome for own in result.warnings} & {"revenue", "orders"}
    assert "small-denominator" in page_of(result)["warnings"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cluster": "store"},
        {"weights": "prev_1"},
        {"estimand": "att", "ratio_metrics": RATIO},
        {"target": "sample"},
    ],
    ids=str,
)
def test_a_margin_is_the_whole_of_a_study_of_its_units(settings):
    """Without covariates, a group's scores depend on no other group."""
    table, settings = small_week(4000, stores=150), settings | {"covariates": [], "folds": 1, "outcome_model": "none"}
    result, plain = (estimate(table, "revenue", by=BY, margins=own, **settings) for own in (True, False))
    effects = result.effects
    assert_same(effects[effects[BY].notna().sum(axis=1) != 1], plain.effects, FIGURES)
    assert result.to_dict()["group_tests"] == plain.to_dict()["group_tests"]
    for column, level, name in (("country", "DE", "DE, all"), ("platform", "ios", "all, ios")):
        margin, alone = (
            effects[effects.group == name],
            estimate(table[table[column] == level], "revenue", by=BY, **settings),
        )
        assert set(margin[column]) == {level}
        assert_same(margin, alone.effects[alone.effects.group == "all"], FIGURES)


@pytest.mark.core
def test_margins_and_ratios_are_the_same_on_every_engine(engine):
    table = small_week(stores=60)
    table["uses_recs"] += table.uses_wallet
    settings = {"by": BY, "margins": True, "ratio_metrics": RATIO, "cluster": "store", "control": 0, "cell_size": 500}
    found, expected = (estimate(own, **settings) for own in (engine.table(table, 3), table[::-1]))
    assert_same(found.effects, expected.effects)
    assert_same(found.between_arms, expected.between_arms)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("quantiles", {"quantiles": [0.7, 0.9], "ratio_metrics": RATIO}),
        ("survival", {"event": "ended", "horizons": [1, 3]}),
    ],
)
def test_quantiles_and_survival_have_margins_too(name, settings):
    table = small_week(4000).assign(ended=1, time=lambda own: own.prev_1 * (1 + own.uses_recs))
    settings = settings | {"covariates": [], "folds": 1, "outcome_model": "none", "by": BY}
    found = getattr(estimate(table, "time", margins=True, **settings), name)
    alone = getattr(estimate(table[table.platform == "ios"], "time", **settings), name).query("group == 'all'")
    margin = found[found.group == "all, ios"]
    assert set(found.outcome) == {"time"} and list(margin.n) == list(alone.n)
    assert margin.estimate.to_numpy() == pytest.approx(alone.estimate, abs=0.1 * alone.std_error.max())
    assert margin.std_error.to_numpy() == pytest.approx(alone.std_error, rel=0.03)


def test_a_margin_is_doubted_for_what_it_averages():
    table = small_week(6000)
    stranded = (table.country == "IN") & (table.prev_2 > 0)
    table = table.assign(uses_recs=table.uses_recs | stranded, revenue=table.revenue + 40 * stranded * table.prev_2**2)
    warnings = estimate(table, "revenue", by=BY, margins=True).warnings
    doubted = {own.group for own in warnings if own.serious and own.code == "poor-overlap"}
    assert "IN, all" in doubted and "US, all" not in doubted


def test_a_level_called_all_is_told_from_a_margin():
    table = small_week().replace({"platform": {"web": "all"}})
    table.loc[table.country == "BR", "country"] = None
    effects = estimate(table, by=BY, margins=True).effects
    assert effects.group.is_unique and {"'US', 'all'", "'US', all", "(missing), all"} <= set(effects.group)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"margins": True}, "Name those columns in by"),
        ({"ratio_metrics": {"a": "revenue"}}, "numerator and its denominator"),
        ({"ratio_metrics": {"a": {"revenue", "orders"}}}, "numerator and its denominator"),
        ({"ratio_metrics": {"retained": ("revenue", "orders")}}, "Rename it"),
        ({"ratio_metrics": {"a": ("orders", "orders")}}, "by itself"),
        ({"ratio_metrics": {"a": ("revenue", "order")}}, "Did you mean 'orders'"),
        ({"ratio_metrics": {"a": ("revenue", "prev_1")}, "covariates": "prev_1"}, "can't also be a covariate"),
        ({"ratio_metrics": RATIO, "before": "prev_0"}, "means are of changes"),
        ({"period": ["a"]}, "must be text"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, said):
    with pytest.raises(paribus.InputError, match=said):
        estimate(**settings)
