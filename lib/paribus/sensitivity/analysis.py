"""The record's `sensitivity` and `benchmarks`: a row for each arm and outcome, over all groups."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.record import Record, overall_effects, overall_ratios, split_comparisons
from paribus.estimator.scores import Scored
from paribus.estimator.tilting import Tilting
from paribus.numerics.arrays import Several, quotient
from paribus.sensitivity.bounds import bounds, e_values, multiple_to_zero, robustness_values
from paribus.sensitivity.scale import Scale, measure_scale, measure_without

_LARGEST_SHARE = 0.999  # at 1, the bounds are infinite


def analyse_sensitivity(record: Record, scores: Blocks[Several[Scored]], tilting: Tilting, study: Study) -> Record:
    scale, benchmarks = measure_scale(scores, tilting, study), list[Record]()
    rows, level = list(_rows(record, scale, study)), study.settings.level
    for covariate in study.settings.benchmarks:
        without = measure_without(covariate, scores, tilting, study)
        gains = (
            quotient(without.outcome_variance - scale.outcome_variance, scale.outcome_variance),
            quotient(scale.riesz_variance - without.riesz_variance, without.riesz_variance),
        )
        shares = np.clip(gains, 0, _LARGEST_SHARE).reshape(2, -1).T.tolist()
        benchmarks += [_benchmark(row, covariate, y, d, level) for row, (y, d) in zip(rows, shares, strict=True)]
    return {"sensitivity": rows, "benchmarks": benchmarks}


def _rows(record: Record, scale: Scale, study: Study) -> Iterator[Record]:
    for place, comparison in enumerate(split_comparisons(record)):
        effects = overall_effects(comparison)
        for column, outcome in enumerate(study.given.outcome):
            figures = {key: effects[outcome][key] for key in ("estimate", "std_error", "df")}
            figures |= {key: float(values[place, column]) for key, values in asdict(scale).items()}
            ratio = overall_ratios(comparison, outcome).get("ratio")
            head = {"outcome": outcome, "arm": effects[outcome]["arm"]}
            yield head | robustness_values(figures, study.settings.level) | e_values(ratio) | figures


def _benchmark(row: Record, covariate: str, outcome_share: float, treatment_share: float, level: float) -> Record:
    return {
        "outcome": row["outcome"],
        "arm": row["arm"],
        "covariate": covariate,
        "outcome_share": outcome_share,
        "treatment_share": treatment_share,
        **bounds(row, outcome_share, treatment_share, level),
        "multiple": multiple_to_zero(row, outcome_share, treatment_share),
    }
