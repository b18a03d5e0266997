"""Figures that were computed elsewhere: by dense matrices, by R's Matching, and by a randomized trial."""

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import DATA, acic, real, small

SMOOTHERS = {
    "Neighbors(4)": paribus.Neighbors(4),
    "Neighbors(weights=[0.5, 0.3, 0.2])": paribus.Neighbors(weights=[0.5, 0.3, 0.2]),
    "Kernel(0.35)": paribus.Kernel(0.35),
    "LocalLinear(0.6, ridge=0)": paribus.LocalLinear(0.6, ridge=0),
}
DENSE = list(pd.read_csv(DATA / "small_expected.csv").itertuples(index=False))
R_MATCHING = list(pd.read_csv(DATA / "r_matching.csv").query("data != 'births'").itertuples(index=False))


@pytest.mark.parametrize("row", DENSE, ids=lambda row: "-".join(row[:3]))
def test_the_papers_formulas_hold_across_cell_borders(engine, row):
    result = engine.estimate(
        small(),
        "d",
        "y",
        row.covariates.split(),
        smoother=SMOOTHERS[row.smoother],
        metric="euclidean",
        outcome_model="linear",
        folds=1 if row.folds == "1" else row.folds,
        cell_size=10 if engine.name == "local" else 45,
    )
    assert result.to_dict()["index"]["tiles"] >= (6 if engine.name == "local" else 4)
    assert (result.estimate, result.std_error) == pytest.approx((row.estimate, row.std_error), abs=1e-8)


@pytest.mark.parametrize("row", R_MATCHING, ids=lambda row: "-".join(map(str, row[:4])))
def test_plain_matching_equals_rs(row):
    result = paribus.estimate(
        *real(row.data),
        estimand=row.estimand,
        smoother=paribus.Neighbors(row.neighbors),
        metric=row.metric,
        outcome_model="none",
        folds=1,
        cell_size=100 if row.data == "nsw" else 2000,
    )
    assert result.estimate == pytest.approx(row.estimate, abs=1e-8)


def test_survey_controls_give_the_trials_answer():
    result = paribus.estimate(*real("nsw_cps"), estimand="att")
    assert abs(result.estimate - 1794) < result.std_error < 900
    assert result.diagnostics["outcomes"][0]["path"]["raw"] == pytest.approx(-8497.5, abs=0.1)


@pytest.mark.statistical
def test_the_acic_tables_come_near_their_true_effects():
    errors = [paribus.estimate(*study).estimate - truth for study, truth in map(acic, range(1, 6))]
    assert np.sqrt(np.mean(np.square(errors))) <= 0.07
