"""Units' effects beside EconML's, bounds beside DoubleML's, and the speed of `predict`. It needs `pip install econml`.

python benchmarks/peers_on_decisions.py [units_effects] [bounds] [prediction]
"""

import os
import sys
import time

import numpy as np
import pandas as pd

import paribus
from harness import MILLION, ROOT, heading, row

sys.path.insert(0, str(ROOT / "tests"))
import dense
from datasets import acic, acic_effects, real, simulated

LIGHT = {"verbose": -1, "n_jobs": 1}


def units_effects():
    from econml.dml import CausalForestDML
    from econml.dr import DRLearner
    from lightgbm import LGBMClassifier, LGBMRegressor

    heading(
        "The error of the units' effects, ACIC 2016",
        "table",
        "paribus",
        "DRLearner",
        "CausalForestDML",
        "over DRLearner",
    )
    for number in range(1, 6):
        (table, treatment, outcome, covariates), _ = acic(number)
        x, regressor, classifier = (
            pd.get_dummies(table[covariates]).to_numpy(float),
            LGBMRegressor(**LIGHT),
            LGBMClassifier(**LIGHT),
        )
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
        predicted = [paribus.estimate(table, treatment, outcome, modifiers=covariates).predict(table).effect]
        predicted += [peer.fit(table[outcome], table[treatment], X=x).effect(x) for peer in peers]
        errors = [np.sqrt(np.mean((each - acic_effects(number)) ** 2)) for each in predicted]
        row(number, *(f"{error:.2f}" for error in errors), f"{errors[0] / errors[1]:.2f}")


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
    studies = {"`customers`, 6 modifiers": simulated("customers", 100_000), "ACIC table 4, 58 modifiers": acic(4)[0]}
    results = {name: paribus.estimate(*study[:3], modifiers=study[3]) for name, study in studies.items()}
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name, result in results.items():
        new = studies[name][0].sample(MILLION, replace=True, random_state=0)
        started = time.perf_counter()
        result.predict(new)
        row(name, f"{time.perf_counter() - started:.1f}")


if __name__ == "__main__":
    for section in (units_effects, bounds, prediction):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
