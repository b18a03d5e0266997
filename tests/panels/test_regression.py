"""The default estimator, against dense least squares and known truths."""

import numpy as np
import pandas as pd
import pytest

import paribus
from launches import ROLES, serious, stores
from paribus.data.table import as_table
from paribus.panels import reading
from paribus.panels.regression import arms, sums

X = ["size", "level"]


def smoother(donors, population):
    """The weights of weighted least squares' mean prediction, and its residuals scaled for the slopes' leverage."""
    terms, v, y = np.column_stack([np.ones(len(donors)), donors[X]]), donors.v.to_numpy(), donors.y.to_numpy()
    inverse = np.linalg.inv(terms.T * v @ terms)
    target = np.average(np.column_stack([np.ones(len(population)), population[X]]), axis=0, weights=population.v)
    slopes = inverse @ (terms.T * v) @ y
    h = (v * np.einsum("it,ts,is->i", terms, inverse, terms) - v / v.sum()) / (1 - v / v.sum())
    return v * (terms @ inverse @ target), (y - terms @ slopes) / (1 - h) ** ((1 + h) / 2), slopes


def error_of(weights, residuals, v):
    """The residuals are scaled for the mean's leverage too."""
    return np.linalg.norm(weights * residuals / np.sqrt(1 - v / v.sum()))


def test_a_small_ragged_panel_is_dense_least_squares_on_covariates_from_the_base_time():
    table = stores(45, drift=0.3).assign(v=lambda t: 1.0 + t.store % 3, level=lambda t: t.level + np.sin(t.index))
    table = table.sample(frac=0.93, random_state=1)
    study = paribus.event_study(table, *ROLES, X, weights="v", comparison="not-yet")
    by_week = {week: rows.set_index("store") for week, rows in table.groupby("week")}
    for row in study.effects.itertuples():
        units = by_week[row.cohort - 1]
        units = units.assign(y=by_week[row.time].sales - units.sales).dropna()
        treated = units[units.launch == row.cohort]
        donors = units[(units.launch == 0) | (units.launch > max(row.time, row.cohort))]
        weights, residuals, slopes = smoother(donors, treated)
        effects, share = treated.y - slopes[0] - treated[X] @ slopes[1:], treated.v / treated.v.sum()
        of_treated = np.linalg.norm(share * (effects - share @ effects) / np.sqrt(1 - share))
        assert (row.n, row.controls) == (len(treated), len(donors))
        assert row.estimate == pytest.approx(share @ treated.y - weights @ donors.y, abs=0.01 * row.std_error)
        assert row.std_error == pytest.approx(np.hypot(of_treated, error_of(weights, residuals, donors.v)), rel=0.005)


def people(rows=4800, seed=0, **settings):
    """Each store is seen once."""
    table = stores(rows, seed, **settings)
    return table[table.store // 5 % 6 == table.week - 1].assign(v=lambda t: 1.0 + t.store % 3, y=lambda t: t.sales)


def test_cross_sections_are_three_dense_regressions_at_the_cohorts_covariates():
    table = people(900, drift=0.3)
    study = paribus.event_study(table, None, *ROLES[1:], X, weights="v", outcome_model="linear")
    for row in study.effects.itertuples():
        cohort = table.query("launch == @row.cohort and week == @row.time")
        effects, share, errors = cohort.y, cohort.v / cohort.v.sum(), []
        for launch, week, sign in ((0, row.time, -1), (0, row.cohort - 1, 1), (row.cohort, row.cohort - 1, -1)):
            donors = table[(table.launch == launch) & (table.week == week)]
            weights, residuals, slopes = smoother(donors, cohort)
            effects = effects + sign * (slopes[0] + cohort[X] @ slopes[1:])
            errors.append(error_of(weights, residuals, donors.v))
        errors.append(np.linalg.norm(share * (effects - share @ effects) / np.sqrt(1 - share)))
        assert row.estimate == pytest.approx(share @ effects, abs=0.01 * row.std_error)
        assert row.std_error == pytest.approx(np.linalg.norm(errors), rel=0.005)


def test_a_panel_taken_as_cross_sections_clustered_by_unit_gives_the_panels_figures():
    table = stores()
    panel = paribus.event_study(table, *ROLES, cluster="store", comparison="not-yet")
    sections = paribus.event_study(table, None, *ROLES[1:], cluster="store", comparison="not-yet")
    for name in ("effects", "by_event_time", "overall_effects"):
        columns = ["estimate", "std_error", "df"]
        np.testing.assert_allclose(getattr(sections, name)[columns], getattr(panel, name)[columns], rtol=1e-9)


def test_covariates_remove_a_change_in_who_is_asked():
    table = people(9000).assign(level=lambda t: t.level + 0.1 * t.week * (t.launch > 0))
    table["sales"] += 0.5 * table.week * (table.launch > 0)
    plain, adjusted = (paribus.event_study(table, None, *ROLES[1:], covariates) for covariates in ([], X))
    assert abs(adjusted.estimate - 4.25 / 3) < 3 * adjusted.std_error < plain.estimate - 4.25 / 3
    assert "repeated cross-sections" in adjusted.methods and "repeated cross-sections" in str(adjusted)


def test_cross_sections_refuse_matching_and_an_outcome_as_a_covariate():
    with pytest.raises(paribus.InputError, match="Leave out trim, exact"):
        paribus.event_study(people(), None, *ROLES[1:], X, trim=0.1, exact="chain")
    with pytest.raises(paribus.InputError, match="is an outcome"):
        paribus.event_study(people(), None, *ROLES[1:], "sales")


@pytest.mark.parametrize("settings", [{}, {"cluster": "chain"}, {"unit": None, "cluster": "chain"}])
def test_partitions_and_chunks_change_nothing_but_rounding(settings, monkeypatch):
    table = stores(400, starts=[5] + [3, 4, 0] * 200, drift=0.2).sample(frac=0.9, random_state=0)
    roles = dict(zip(("unit", "time", "first_treated", "outcome"), ROLES, strict=True)) | settings
    whole = paribus.event_study(table, covariates=X, comparison="not-yet", **roles)
    monkeypatch.setattr(reading, "_VALUES", 6000)
    monkeypatch.setattr(arms, "_MOST_UNITS", 17)
    pieces = paribus.event_study(table, covariates=X, comparison="not-yet", **roles)
    for name in ("effects", "by_event_time", "by_cohort", "balance"):
        pd.testing.assert_frame_equal(getattr(pieces, name), getattr(whole, name), rtol=1e-6, atol=1e-7)


def test_each_gram_matrix_is_its_own_however_the_arms_overlap():
    random = np.random.default_rng(0)
    terms, v = random.normal(size=(4, 50)), random.random(50)
    weights = v * (random.random((7, 50)) < np.array([0.9, 0.95, 1, 1, 0.1, 0, 0.5])[:, None])
    np.testing.assert_allclose(
        sums._grams(terms, weights), np.einsum("au,tu,su->ats", weights, terms, terms), atol=1e-12
    )


def test_the_curved_terms_follow_a_trend_that_no_line_can():
    table = stores(6000, starts=(3, 0, 0)).assign(level=lambda t: t.level + 0.5 * (t.launch > 0))
    table["sales"] += table.week * (np.abs(table["size"]) + table["size"] * table.level)
    study = paribus.event_study(table, *ROLES, X)
    assert abs(study.estimate - 1.75) < 3 * study.std_error < 0.15 and not serious(study)
    assert study.balance.after.abs().max() < 1e-3 < study.balance.before.abs().min()
    at_base = table[table.week == 2].groupby("launch")["size"]
    size = study.balance.set_index("covariate").loc["size"]
    assert [size.mean_control_before, size.mean_treated_before] == pytest.approx(at_base.mean().tolist())
    assert size.variance_ratio_before == pytest.approx(at_base.var(ddof=0)[3] / at_base.var(ddof=0)[0])


def test_fifty_units_give_one_answer_for_every_seed():
    table = stores(50, starts=np.repeat([0, 2, 3, 4, 5], [29, 1, 14, 4, 2]))
    studies = [paribus.event_study(table, *ROLES, X, seed=seed, repeats=1 + seed) for seed in range(3)]
    assert len({(study.estimate, study.std_error) for study in studies}) == 1


def test_a_covariate_of_clusters_gets_no_more_terms_than_the_clusters_can_bear():
    random, table = np.random.default_rng(0), stores(4000, starts=np.repeat([3, 0], 200))
    table["state"] = table.store // 200
    table["price"], shock = random.normal(size=20)[table.state], random.normal(size=20)[table.state]
    table["sales"] += 3 * shock * (table.week > 2)
    adjusted, plain = (paribus.event_study(table, *ROLES, own, cluster="state") for own in ("price", []))
    assert 0.8 < adjusted.std_error / plain.std_error < 1.6


@pytest.mark.parametrize("settings", [{}, {"outcome_model": "linear"}])
def test_a_covariate_that_no_control_has_at_first_is_named_and_the_advice_works(settings):
    table = stores(starts=(2, 4, 0))
    lacking = table.assign(size=table["size"].mask((table.launch == 0) & (table.week == 1)))
    study = paribus.event_study(lacking, *ROLES, "size", **settings)
    (warning,) = (own for own in study.warnings if own.serious)
    assert "Cohort 2: 'size' is missing for every comparison unit at the time 1" in warning.message
    assert not serious(paribus.event_study(lacking[lacking.week > 1], *ROLES, "size", **settings))


@pytest.mark.parametrize("unit", ["store", None])
@pytest.mark.parametrize(("rows", "value", "said"), [([14], 5e4, "far beyond"), (range(3, 400, 9), -999, "a code")])
def test_wild_outcomes_are_named(unit, rows, value, said):
    table = stores()
    table.loc[rows, "sales"] = value
    assert said in dict(paribus.event_study(table, unit, *ROLES[1:]).warnings)["outliers"]


@pytest.mark.parametrize("unit", ["store", None])
def test_treated_units_beyond_all_controls_are_poor_overlap(unit):
    table = stores(1200, starts=(3, 0)).assign(size=lambda t: t["size"] + 9 * (t.store % 6 == 0))
    assert ("poor-overlap", None) in serious(paribus.event_study(table, unit, *ROLES[1:], "size"))


def test_a_trend_too_sharp_for_the_terms_is_model_dependent():
    table = stores(20_000, starts=[0]).assign(
        launch=lambda t: 3 * (t.store % 10 < np.where(np.sin(9 * t["size"]) > 0, 8, 2))
    )
    table["sales"] += 3 * table.week * np.sin(9 * table["size"])
    assert ("model-dependent", None) in serious(paribus.event_study(table, *ROLES, "size"))


def test_missing_covariates_and_weights_are_filled_or_dropped_with_a_note():
    table = stores().assign(size=lambda t: t["size"].mask(t.store < 20), v=lambda t: 1.0 * (t.store % 24 > 0), one=1)
    assert {"filled-values", "constant-covariate"} <= set(
        dict(paribus.event_study(table, *ROLES, ["size", "one"]).warnings)
    )
    dropped = paribus.event_study(table, *ROLES, "size", missing="drop", weights="v")
    kept = paribus.event_study(table.dropna().query("v > 0"), *ROLES, "size")
    assert dropped.estimate == pytest.approx(kept.estimate) and "dropped-rows" in dict(dropped.warnings)


def test_a_category_of_very_many_levels_is_matched_instead():
    table = stores(1500, starts=(3, 0)).assign(street=lambda t: "s" + (t.store // 6).astype(str))
    table["sales"] += table.week * (table.store // 6 % 7)
    study = paribus.event_study(table, *ROLES, "street", window=(0, 0))
    assert (
        study.to_dict()["settings"]["smoother"] == "neighbors" and abs(study.estimate - 1) < 3 * study.std_error < 0.4
    )


def test_fifty_years_with_forty_cohorts_and_missing_rows_take_a_fixed_number_of_tasks():
    random, starts = np.random.default_rng(0), np.append(np.zeros(80, int), np.repeat(np.arange(8, 48), 6))
    table = pd.DataFrame({"store": range(320), "launch": starts, "size": random.normal(size=320)})
    table = table.merge(pd.DataFrame({"week": range(1, 51)}), how="cross").sample(frac=0.98, random_state=0)
    table["sales"] = table["size"] * table.week + table.launch.between(1, table.week) + random.normal(size=len(table))
    tables = as_table(table), as_table(stores())
    study, _ = (paribus.event_study(own, *ROLES, "size", comparison="not-yet") for own in tables)
    assert len(study.effects) == 40 * 49 and abs(study.estimate - 1) < 3 * study.std_error < 0.4
    assert tables[0].engine.tasks_done() == tables[1].engine.tasks_done()


def test_groups_too_small_for_a_curve_share_its_slopes():
    table = stores(4000, starts=(3, 0), drift=0.5).assign(region=lambda t: t.store // 40)
    study = paribus.event_study(table, *ROLES, "size", by="region", window=(0, 1))
    assert abs(study.estimate - 1.25) < 3 * study.std_error < 0.15


def test_many_rare_levels_without_controls_add_up_to_poor_overlap():
    table = stores(starts=(3, 0)).assign(town=lambda t: "t" + (t.store // 8 + 100 * t.launch).astype(str))
    warnings = dict(paribus.event_study(table, *ROLES, "town").warnings)
    assert "a level of 'town' that no control has" in warnings["poor-overlap"]
