import copy
import re

import pytest

import paribus
from datasets import offers
from pages import QUIET, Page, estimate, grouped, grouped_html, page_of, table
from paribus.report.charts import MOST_ROWS
from paribus.report.numbers import figure
from paribus.report.page import render

pytestmark = QUIET


def test_no_covariates_and_one_fold_leave_their_plots_out():
    page = page_of(estimate(covariates=(), exact="region", folds=1))
    assert "none to balance" in page["balance"]
    assert "no folds to compare" in page["folds"]
    assert "match exactly on region" in page["table"]
    assert len(page.all("svg")) == 3


def test_outcomes_without_noise_are_drawn():
    data = table().assign(nothing=0.0, exactly=lambda rows: 5.0 + 2 * rows.offer)
    html = render(estimate(data, ["exactly", "nothing"], by="region", outcome_model="none").to_dict())
    assert "+2.000 (95% interval 1.9" in Page(html)["answer"]
    assert Page(html)["warnings"].startswith("Don't trust these intervals")
    assert not re.search(r"\b(nan|inf)\b", html)


def test_no_lift_is_stated_where_the_control_mean_may_be_zero():
    page = page_of(estimate(outcome=["noise", "spend"]))
    assert "lift" not in page["answer"]
    assert "in standard errors" in page["outcomes"]


def test_a_group_called_all_does_not_stand_in_for_the_whole():
    result = estimate(table().replace({"region": {"west": "all"}}), by="region")
    page, control = page_of(result), result.means.iloc[0]
    assert f"+{figure(result.estimate, result.std_error)} (" in page["answer"]
    assert f"{figure(control.estimate, control.std_error)} without" in page["answer"]
    assert "The 3 groups" in page["groups"]


def test_a_forest_has_no_index_and_no_mean_distance():
    shown = page_of(estimate(smoother="forest"))["diagnostics"]
    assert "Effective sample size" in shown
    assert "Mean distance" not in shown
    assert "Index" not in shown


@pytest.mark.parametrize("index", ["ann", "lsh"])
def test_an_approximate_index_shows_how_well_it_did(index):
    record = estimate(index=index).to_dict()
    shown = Page(render(record))["diagnostics"]
    assert f"Recall {record['index']['recall']:.0%}" in shown
    assert f"{record['index']['distance_ratio']:.3f} times as far" in shown


def test_negative_weights_are_pointed_out():
    apart = table().assign(age=lambda rows: rows.age + 2 * rows.offer)
    result = estimate(apart, smoother=paribus.LocalLinear(ridge=0), estimand="att")
    assert result.diagnostics["weights"]["edges"][0] < 0
    assert "weights are negative" in page_of(result)["body"]
    assert "weights are negative" not in Page(grouped_html())["body"]


def widened(record, outcomes, groups, covariates):
    """A record of many outcomes, groups and covariates, in which number 77 of each stands out."""
    wide, effect = copy.deepcopy(record), record["effects"][0]
    names, levels = [f"y{i}" for i in range(outcomes)], ["all", *(f"g{i}" for i in range(groups))]
    pairs = [{"outcome": name, "group": level} for name in names for level in levels]
    wide["effects"] = [
        effect | pair | {"estimate": 2 + (pair["group"] == "g77") + (pair["outcome"] == "y77")} for pair in pairs
    ]
    wide["means"] = record["means"][:3] * len(pairs)
    wide["group_tests"] = [record["group_tests"][0] | {"outcome": name, "statistic": name == "y77"} for name in names]
    wide["folds"] = [record["folds"][0] | {"outcome": "y0", "fold": fold} for fold in range(5)]
    wide["diagnostics"]["outcomes"] = [record["diagnostics"]["outcomes"][0] | {"outcome": name} for name in names]
    wide["balance"] = [{"covariate": f"x{i}", "before": 0.3, "after": 0.2 * (i == 77)} for i in range(covariates)]
    wide["columns"]["covariates"] = [record["columns"]["covariates"][0] | {"name": f"x{i}"} for i in range(covariates)]
    wide["settings"] |= {"outcome": names, "covariates": [f"x{i}" for i in range(covariates)]}
    return wide


def test_a_wide_study_shows_what_stands_out_and_counts_the_rest():
    html = render(widened(grouped().to_dict(), outcomes=100, groups=1000, covariates=1000))
    page = Page(html)
    assert len(html) < 250_000
    for section, standing_out, rest in [
        ("outcomes", "y77", f"{100 - MOST_ROWS} outcomes"),
        ("groups", "g77", f"{1000 - MOST_ROWS} groups"),
        ("groups", "y77", "96 outcomes"),
        ("balance", "x77", f"{1000 - MOST_ROWS} differences"),
    ]:
        assert standing_out in page[section]
        assert f"Left out: {rest}" in page[section]


def test_each_arm_has_its_own_sections_and_figures_also_after_loading(tmp_path):
    names = {"Email": "<script>alert(1)</script>", "Post": "$\\frac{$"}
    data = offers(900).assign(a=lambda t: t.a + 2 * (t.d == 2), offer=lambda t: t.offer.replace(names))
    settings = {"control": "none sent", "trim": "auto", "repeats": 2, "by": "region", "weights": "v"}
    estimate(data, ["bought", "y"], ["a", "b"], **settings).save(tmp_path / "out")
    result = paribus.load(tmp_path / "out")
    page, ids = page_of(result), [each["id"] for _, each in page_of(result).elements if "id" in each]
    assert len(ids) == len(set(ids)) and not page.all("script")
    for number, arm in enumerate(sorted(names.values()), 1):
        assert arm in page["arms"] and arm in page[f"answer-{number}"]
        assert "The means differ most for a:" in page[f"trimming-{number}"] and "Seed 1" in page[f"repeats-{number}"]
    assert "Odds ratio" in page["body"] and "adjusted p" in page["family"]
    for name in ("arms", "trimming", "repeats", "balance"):
        result.plot(name, arm=names["Post"]).savefig(tmp_path / "figure.png")
    with pytest.raises(paribus.InputError, match="no treated arm 'Fax'"):
        result.plot("balance", arm="Fax")
