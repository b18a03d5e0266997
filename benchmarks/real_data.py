"""The defaults on real tables whose answer is known: python benchmarks/real_data.py [FOLDER]

The folder holds turnout, savings, placebo_earnings and minimum_wage as .csv.gz files, which no package ships.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import paribus
from harness import ROOT, heading, row, sized

sys.path.insert(0, str(ROOT / "tests"))
from datasets import acic, real


def show(name, result, truth):
    codes = ", ".join(f"`{warning.code}`" for warning in result.warnings if warning.serious)
    row(name, f"{truth:,.3f}", f"{result.estimate:,.3f}", f"{result.std_error:,.3f}", codes)
    return result.estimate - truth


def turnout(folder):
    """A trial, thinned so that the arms depend on age and past voting. The whole trial's effects are the answer."""
    trial = pd.read_csv(folder / "turnout.csv.gz")
    lean = trial.messages.map({"Control": 0, "Civic Duty": 1, "Hawthorne": -1, "Neighbors": 1.5})
    lean *= 0.6 * (1956 - trial.yearofbirth) / 15 + 1.2 * (trial.primary2004 - 0.4)
    thinned = trial[np.random.default_rng(0).logistic(size=len(trial)) < lean]
    covariates, means = ["sex", "yearofbirth", "primary2004", "hhsize"], trial.groupby("messages").primary2006.mean()
    result = paribus.estimate(thinned, "messages", "primary2006", covariates, control="Control")
    for effect in result.effects.itertuples():
        raw = result.diagnostics["by_arm"][effect.arm]["outcomes"][0]["path"]["raw"]
        figures = (means[effect.arm] - means["Control"], effect.estimate, effect.std_error)
        row(f"turnout, {effect.arm} (raw {raw:.4f})", *(f"{figure:.4f}" for figure in figures), "")


def savings(folder):
    table = pd.read_csv(folder / "savings.csv.gz")
    show("savings, overlap", paribus.estimate(table, "e401", "net_tfa", list(table)[3:], estimand="overlap"), 9042)
    found = paribus.estimate(table, "e401", "net_tfa", list(table)[3:], sensitivity=True).sensitivity.iloc[0]
    row(
        "savings, robustness values",
        "6.1%, 4.5%",
        f"{found.robustness_value:.1%}, {found.robustness_value_interval:.1%}",
        "",
        "",
    )
    by_income = paribus.estimate(
        table.assign(quarter=pd.qcut(table.inc, 4)), "e401", "net_tfa", list(table)[3:], by="quarter"
    )
    for number, (effect, known) in enumerate(
        zip(by_income.effects[1:].itertuples(), (4316, 2624, 6894, 18068), strict=True), 1
    ):
        row(
            f"savings, quarter {number} of income",
            f"{known:,}",
            f"{effect.estimate:,.0f}",
            f"{effect.std_error:,.0f}",
            "",
        )


def designs(folder):
    names = ("savings", "placebo_earnings", "minimum_wage")
    households, men, counties = (pd.read_csv(folder / f"{name}.csv.gz") for name in names)
    show(
        "savings, compliers",
        paribus.estimate(households, "p401", "net_tfa", list(households)[3:], instrument="e401"),
        11471,
    )
    show("placebo_earnings", paribus.estimate(men, "experimental", "re78", list(men)[1:8], before="re75"), -871)
    for covariates, known in (
        ([], "-0.0105, -0.0704, -0.1373, -0.1008"),
        (["lpop"], "-0.0145, -0.0764, -0.1404, -0.1069"),
    ):
        first = paribus.event_study(counties, "countyreal", "year", "first_treat", "lemp", covariates).effects[:4]
        figures = (", ".join(f"{value:.4f}" for value in first[key]) for key in ("estimate", "std_error"))
        row(f"minimum_wage, cohort 2004, {covariates}", known, *figures, "")


if __name__ == "__main__":
    heading("Real tables", "table", "known answer", "estimate", "std. error", "serious warnings")
    rows, (table, *roles) = sized(None), real("nsw_cps")
    show("nsw_cps, ATT", paribus.estimate(table[:rows], *roles, estimand="att"), 1794)
    for folder in map(Path, sys.argv[1:]):
        turnout(folder)
        savings(folder)
        designs(folder)
    errors = []
    for number in range(1, sized(5, 1) + 1):
        (table, *roles), truth = acic(number)
        errors.append(show(f"ACIC 2016, table {number}", paribus.estimate(table[:rows], *roles), truth))
    print(f"\nRoot mean squared error on ACIC: {np.sqrt(np.mean(np.square(errors))):.3f}")
