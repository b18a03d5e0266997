"""Fit all that is learned outside each fold: the outcome models, and the propensities where the search needs them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import Covariates, DistinctRows, Partition
from paribus.data.sample import Sample, draw_sample
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.estimator.classifier import Classifiers
from paribus.estimator.folds import cross_fits_weights
from paribus.estimator.learning.curve import Checkpoint
from paribus.estimator.learning.stages import is_large, stacks_outcomes
from paribus.estimator.learning.training import train_stacks
from paribus.estimator.outcome_models.fitting import fit_outcome_models
from paribus.estimator.outcome_models.fixed_effects import absorb_levels
from paribus.estimator.outcome_models.models import OutcomeModels, Predicted
from paribus.estimator.propensity import PropensityModel
from paribus.numerics.arrays import Array

_LARGEST_LOG_ODDS = 15
_GRID = 2**20  # Log-odds are rounded, so that the order of a sum can't decide which donor is nearer.


@dataclass(frozen=True)
class Nuisances:
    outcomes: OutcomeModels
    curve: list[Checkpoint] = field(default_factory=list)  # of a large table's stacks
    other_log_odds: Callable[[DistinctRows], Array] | None = None  # in place of the stacks'

    def predict(self, partition: Partition) -> Predicted:
        """The rows get their log-odds too."""
        covariates = Covariates(partition.rows, self.outcomes.encoding)
        codes = self.curve[-1].codebook.codes(covariates) if self.curve else None
        return self.outcomes.predict(replace(partition, rows=self._scored(partition.rows, codes)), covariates, codes)

    def with_log_odds(self, sample: Sample) -> Sample:
        codes = self.curve[-1].codebook.codes(Covariates(sample.rows, self.outcomes.encoding)) if self.curve else None
        return replace(sample, rows=self._scored(sample.rows, codes))

    def _scored(self, rows: DistinctRows, codes: Array | None) -> DistinctRows:
        if self.other_log_odds:
            log_odds = self.other_log_odds(rows)
        elif codes is not None:
            log_odds = self.curve[-1].log_odds(codes, rows.fold)
        else:
            return rows
        return replace(rows, log_odds=np.round(log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS) * _GRID) / _GRID)


def fit_nuisances(partitions: Blocks[Partition], sample: Sample, study: Study) -> tuple[Nuisances, Blocks[Partition]]:
    """The models, and the partitions with the fixed effects that the models add to."""
    settings, engine, given = study.settings, partitions.engine, partitions
    partitions = absorb_levels(partitions, cross_fits_weights(sample, study), study)
    observed, of_observed = partitions, study.observed()
    if study.schema.imputed_arms:
        observed = partitions.map(lambda partition: partition.of_first_arms(len(study.donors)))
    training = sample if observed is given else draw_sample(observed, of_observed)
    outcomes = fit_outcome_models(observed, training, of_observed)

    other, is_stacked = None, stacks_outcomes(study)
    if settings.propensity_model is not None:
        other = Classifiers.fit(sample, study, engine).log_odds
    elif settings.metric == "propensity" and not is_large(study):
        other = PropensityModel.fit(sample, study, engine).log_odds
    elif is_stacked and study.schema.imputed_arms:  # the outcomes' stacks don't see who lacks an outcome
        other = partial(_stacked_log_odds, train_stacks(partitions, None, sample, study)[-1], study.encoding)
    if is_stacked:
        planning = training if study.schema.imputed_arms else sample
        curve = train_stacks(observed, outcomes.series_of_each_set, planning, of_observed)
        return Nuisances(replace(outcomes, stacks=curve[-1]), curve, other), partitions
    if settings.metric == "propensity" and other is None:
        return Nuisances(outcomes, train_stacks(partitions, None, sample, study)), partitions
    return Nuisances(outcomes, [], other), partitions


def _stacked_log_odds(stacks: Checkpoint, encoding: Encoding, rows: DistinctRows) -> Array:
    return stacks.log_odds(stacks.codebook.codes(Covariates(rows, encoding)), rows.fold)
