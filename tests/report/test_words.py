"""What a referee asks for, and that the words say what the figures do."""

import re

import numpy as np
import pandas as pd
import pytest

import paribus
from pages import QUIET, estimate, page_of, table
from paribus.report import answers

pytestmark = QUIET


def said(result):
    return " ".join(str(result).split())


def test_each_arms_means_variance_ratios_and_missing_shares_follow_from_the_units():
    data = table().assign(income=lambda t: (t.income + 3).mask(t.noise > 1 + t.offer / 2))
    result = estimate(data, covariates=["age", "income", "region"], calibrate=True)
    row, known = result.balance.set_index("covariate").loc["income"], result.units.dropna(subset="income")
    for step in ("before", "after"):
        variances = []
        for arm, name in enumerate(("control", "treated")):
            own = known[known.offer == arm]
            weights = own.weight if step == "after" else None
            assert row[f"mean_{name}_{step}"] == pytest.approx(np.average(own.income, weights=weights))
            variances.append(np.average((own.income - row[f"mean_{name}_{step}"]) ** 2, weights=weights))
            assert row[f"missing_{name}"] == pytest.approx(data.income[data.offer == arm].isna().mean())
        assert row[f"variance_ratio_{step}"] == pytest.approx(variances[1] / variances[0])
    assert "variance ratio" in page_of(result)["balance"]


def test_an_empty_list_of_covariates_is_a_plain_comparison(engine):
    data = table()
    result, arms = engine.estimate(data, "offer", "spend", []), data.groupby("offer").spend
    assert result.estimate == pytest.approx(arms.mean().diff()[1], rel=1e-9)
    assert result.std_error == pytest.approx((arms.var(ddof=0) / arms.size()).sum() ** 0.5, rel=1e-9)
    assert "with no adjustment" in result.methods and "assigned at random" in page_of(result)["assumption"]
    with pytest.raises(paribus.InputError, match="give an empty list"):
        paribus.estimate(data, "offer", "spend")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"covariates": []},
        {"smoother": "local-linear", "index": "lsh", "accept": "imbalance"},
        {"smoother": paribus.Forest(trees=8), "folds": "region"},
        {"smoother": paribus.Neighbors(weights=[2, 1]), "index": paribus.Ann(probes=2), "by": "region"},
        {"outcome": ["spend", "some"], "outcome_model": "auto"},
    ],
    ids=range(6),
)
def test_a_results_settings_repeat_its_run(settings):
    data = table().assign(some=lambda t: t.spend.where(t.index < 90))
    result = estimate(data, **settings)
    assert paribus.estimate(data, **result.to_dict()["settings"]).effects.equals(result.effects)


def test_the_methods_say_what_this_run_did_and_cite_only_that():
    plain, asked = (
        estimate().methods,
        estimate(trim=0.1, cluster="region", estimand="att", folds=3, sensitivity=True).methods,
    )
    assert "16 nearest neighbours" in plain and "a linear regression" in plain and "Lin and Han 2022: On" in plain
    for words in (
        "over the treated",
        "below 0.1",
        "Crump and others 2009: Dealing",
        "clustered by 'region'",
        "3 folds",
        "few-clusters",
    ):
        assert words in asked and words not in plain
    assert page_of(estimate())["methods"] == f"Methods {plain}"


def test_the_lift_and_the_ratio_have_one_interval():
    means = estimate(by="region").means.set_index("quantity")[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(1 + means.loc["lift"], means.loc["ratio"])


def test_a_column_has_one_number_of_decimals():
    data = table(3000).assign(region=lambda t: t.region.where(t.index > 60, "tiny"))
    decimals = re.findall(r"\.(\d+)%", page_of(estimate(data, by="region"))["groups"])
    assert len(decimals) == 5 and len(set(map(len, decimals))) == 1


def test_the_summary_has_every_overall_effect_first_and_stays_short():
    data = table(2000).assign(region=lambda t: np.where(t.index < 4, "x" * 100_000, t.index % 17))
    outcomes, covariates = (
        {f"{kind}{at}": np.roll(data.noise, at + 20 * (kind == "x")) for at in range(count)}
        for kind, count in (("y", 9), ("x", 12))
    )
    data = data.assign(**outcomes, **covariates, offer=data.offer.mask(data.index < 4, data.index % 2))
    result = estimate(data, list(outcomes), list(covariates), by="region")
    lines = str(result).splitlines()
    first = next(at for at, line in enumerate(lines) if line.startswith("outcome"))
    assert [line.split()[:2] for line in lines[first + 1 : first + 10]] == [[name, "all"] for name in outcomes]
    assert lines[0].startswith("No check found a reason to distrust the overall effects.")
    assert len(str(result)) < 6000 and "and 2 more" in said(result)
    assert result.effects.serious.sum() == 9
    assert "can't be trusted" in page_of(result)["warnings"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rules_words_select_the_rows_that_predict_does(sign):
    data = table(4000).assign(spend=lambda t: t.noise + t.offer * 3 * np.sign(sign * (t.income + 0.5)))
    result = estimate(data, modifiers="income")
    relation, cut, missing = re.fullmatch(
        r"Treat where income (.) (\S+)( \(or missing\))?\.", result.heterogeneity.rule.text
    ).groups()
    new = pd.DataFrame({"income": [-2, 2, np.nan]})
    by_words = (new.income < float(cut) if relation == "<" else new.income >= float(cut)) | (
        new.income.isna() & bool(missing)
    )
    with pytest.warns(UserWarning, match="missing"):
        assert result.predict(new).treat.tolist() == by_words.tolist()


@pytest.mark.parametrize(
    ("value", "advantage", "overall", "advice"),
    [(1, 1, 1, "Treat where"), (1, 0, 1, "Treat everyone."), (0, 1, -1, "Treat no one."), (0, 0, 0, "The data can't")],
)
def test_the_headline_is_the_advice(value, advantage, overall, advice):
    value, advantage, overall = (
        {"estimate": at, "std_error": 0.2, "lower": at - 0.4, "upper": at + 0.4} for at in (value, advantage, overall)
    )
    found = {"cost": 0.0, "rule": {"text": "Treat where age ≥ 1.", "value": value, "advantage": advantage}}
    assert answers.whom_to_treat(found, overall)[0].startswith(advice)


def test_the_sensitivity_says_when_the_interval_reaches_zero_too():
    result = estimate(benchmarks="age")
    row, benchmark = result.to_dict()["sensitivity"][0], result.benchmarks.iloc[0]
    to_doubt = answers.Exposure.of(row).multiple_to_doubt(benchmark.outcome_share, benchmark.treatment_share, 0.95)
    shares = min(to_doubt * benchmark.outcome_share, 1), to_doubt * benchmark.treatment_share
    assert to_doubt < benchmark.multiple and result.bounds(*shares).lower[0] == pytest.approx(0, abs=1e-9)
    assert "as strong to bring zero into the interval" in said(result)
    assert result.plot("sensitivity").axes[0].get_legend().texts[0].get_text() == "1. age"


def test_negative_weights_are_put_down_to_their_cause():
    data = table(200).assign(offer=lambda t: (t.age + t.noise / 3 > 0).astype(int))
    assert "since calibration extrapolates" in page_of(estimate(data, calibrate=True))["body"]


def test_the_test_of_equal_effects_says_when_it_rests_on_a_doubtful_group():
    sound = estimate(by="region")
    assert "rests on" not in said(sound) + page_of(sound)["groups"]
    doubtful = estimate(table().assign(region=lambda t: t.region.mask(t.index < 8, "island")), by="region")
    assert list(doubtful.effects.group[doubtful.effects.serious]) == ["island"]
    for words in (said(doubtful), page_of(doubtful)["groups"]):
        assert "rests on 1 group with a serious warning" in words
