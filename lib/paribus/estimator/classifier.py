"""The user's own propensity model: a clone of their classifier for each fold, fitted to the sample outside it."""

from dataclasses import dataclass

import numpy as np

from paribus.data.encoding import Encoding
from paribus.data.partitions import DistinctRows
from paribus.data.sample import Sample
from paribus.data.study import Study
from paribus.engines.base import Engine
from paribus.errors import InputError
from paribus.estimator.learning.stages import training_sets
from paribus.learners.user_model import UserModel
from paribus.numerics.arrays import Array, rows_by_key

_LEAST_CHANCE = 1e-6


@dataclass(frozen=True)
class Classifiers:
    encoding: Encoding
    by_fold: list[UserModel]
    shares: Array  # of each arm that was sampled

    @classmethod
    def fit(cls, sample: Sample, study: Study, engine: Engine) -> "Classifiers":
        encoding, settings, rows = study.encoding, study.settings, sample.rows
        if not encoding.features:
            raise InputError(
                "propensity_model has no number or small category to learn from. Add one, or leave it out."
            )

        def fit(folds: Array) -> UserModel:
            own = rows.take(folds[rows.fold])
            features = encoding.expand(own.values).T
            return UserModel.fit(
                "propensity", settings.propensity_model, features, own.arm, encoding.as_given, settings.seed
            )

        return cls(encoding, engine.spread(list(training_sets(study.folds))).map(fit).collect(), sample.shares)

    def log_odds(self, rows: DistinctRows) -> Array:
        """By row and treated arm."""
        chances, features = np.zeros((len(rows), len(self.shares))), self.encoding.expand(rows.values).T
        for fold, members in rows_by_key(rows.fold):
            model = self.by_fold[fold]
            chances[np.ix_(members, model.fitted.classes_)] = model.call("predict_proba", features[members])
        logs = np.log(np.maximum(chances, _LEAST_CHANCE) / self.shares)
        return logs[:, 1:] - logs[:, :1]
