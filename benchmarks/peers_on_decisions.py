"""Units' effects beside EconML's, bounds beside DoubleML's, and the speed of `predict`. EconML is installed separately.

python benchmarks/peers_on_decisions.py [units_effects] [bounds] [prediction]
"""

import os
import sys
import time

import numpy as np
import pandas as pd

import paribus
from harness import MILLION, ROOT, has_package, heading, row, sized

sys.path.insert(0, str(ROOT / "tests"))
import dense
from datasets import acic, acic_effects, real, simulated

LIGHT = {"verbose": -1, "n_jobs": 1}
ACIC_ROWS = sized(None)  # all of them


def by_econml(table, treatment, outcome, covariates):
    """The units' effects by DRLearner, and by CausalForestDML."""
    from econml.dml import CausalForestDML
    from econml.dr import DRLearner
    from lightgbm import LGBMClassifier, LGBMRegressor

    x = pd.get_dummies(table[covariates]).to_numpy(float)
    regressor, classifier = LGBMRegressor(**LIGHT), LGBMClassifier(**LIGHT)
    peers = (
        DRLearner(
            model_regression=regressor,
            model_propensity=classifier,
            model_final=regressor,
            min_propensity=0.05,
            cv=5,
            random_state=0,
        ),
        CausalForestDML(model_y=regressor, model_t=classifier, discrete_treatment=True, cv=5, random_state=0),
    )
    return [peer.fit(table[outcome], table[treatment], X=x).effect(x) for peer in peers]


def units_effects():
    peers = ("DRLearner", "CausalForestDML", "over DRLearner") if has_package("EconML") else ()
    heading("The error of the units' effects, ACIC 2016", "table", "paribus", *peers)
    for number in range(1, sized(5, 1) + 1):
        (table, treatment, outcome, covariates), _ = acic(number)
        table, truth = table[:ACIC_ROWS], acic_effects(number)[:ACIC_ROWS]
        predicted = [paribus.estimate(table, treatment, outcome, modifiers=covariates).predict(table).effect]
        predicted += by_econml(table, treatment, outcome, covariates) if peers else []
        errors = [np.sqrt(np.mean((each - truth) ** 2)) for each in predicted]
        ratio = [errors[0] / errors[1]] if peers else []
        row(number, *(f"{figure:.2f}" for figure in errors + ratio))


def bounds():
    """DoubleML gets our predictions and propensities. Its estimate differs, since it weighs by 1 / e and not K."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor, PSProcessorConfig

    table, d, y, covariates = real("pension")
    table = table.assign(fold=np.arange(len(table)) % 5)
    mu = dense.linear_predictions(
        table[covariates].to_numpy(), table[d].to_numpy(), table[y].to_numpy(), table.fold.to_numpy()
    )
    heading(
        "Bounds at shares of 0.03, on `pension`",
        "estimand",
        "by",
        "bound less estimate",
        "limit less bound",
        "robustness value",
    )
    for estimand, score in (("ate", "ATE"), ("att", "ATTE")):
        ours = paribus.estimate(
            table, d, y, covariates, estimand=estimand, sensitivity=True, outcome_model="linear", folds="fold"
        )
        found = ours.bounds(0.03, 0.03).iloc[0]
        figures = [(found.high - found.estimate, found.upper - found.high, ours.sensitivity.robustness_value[0])]
        floor = PSProcessorConfig(clipping_threshold=0.02 * table[d].mean())
        peer = DoubleMLIRM(
            DoubleMLData(table, y, d, covariates),
            DMLDummyRegressor(),
            DMLDummyClassifier(),
            score=score,
            ps_processor_config=floor,
        )
        given = {"ml_g0": mu[:, :1], "ml_g1": mu[:, 1:], "ml_m": ours.units[["propensity"]].to_numpy()}
        theirs = peer.fit(external_predictions={d: given}).sensitivity_analysis(0.03, 0.03).sensitivity_params
        high = theirs["theta"]["upper"][0]
        figures.append((high - peer.coef[0], theirs["ci"]["upper"][0] - high, theirs["rv"][0]))
        for name, own in zip(("paribus", "DoubleML"), figures, strict=True):
            row(estimand, name, f"{own[0]:.9f}", f"{own[1]:.3f}", f"{own[2]:.4f}")


def prediction():
    heading("Predicting a million rows on one core", "model", "seconds")
    (table, *roles), _ = acic(4)
    studies = {
        "`customers`, 6 modifiers": simulated("customers", sized(100_000)),
        "ACIC table 4, 58 modifiers": (table[:ACIC_ROWS], *roles),
    }
    results = {name: paribus.estimate(*study[:3], modifiers=study[3]) for name, study in studies.items()}
    cores = os.sched_getaffinity(0)
    for name, result in results.items():
        new = studies[name][0].sample(MILLION, replace=True, random_state=0)
        os.sched_setaffinity(0, {min(cores)})
        started = time.perf_counter()
        result.predict(new)
        row(name, f"{time.perf_counter() - started:.1f}")
        os.sched_setaffinity(0, cores)


SECTIONS = {own.__name__: own for own in (units_effects, bounds, prediction)}

if __name__ == "__main__":
    for section in [SECTIONS[name] for name in sys.argv[1:] or SECTIONS]:
        section()
