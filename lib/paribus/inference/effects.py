"""Estimates, standard errors, intervals and tests, from the sums of the scores."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from paribus.arrays import Array
from paribus.engines.base import Blocks
from paribus.errors import InputError
from paribus.inference.scores import Scored
from paribus.inference.sums import Deviations, Squares, Totals
from paribus.tables.intake import Study

EVERYONE = "all"
Record = dict[str, Any]


def sum_squares(scored: Blocks[Scored], totals: Totals, study: Study) -> Squares:
    means, groups, tasks = totals.means, len(study.groups), scored.keys or 1
    deviations = scored.map(lambda block: Deviations.of(block, means))
    if study.settings.cluster:
        deviations = deviations.regroup(lambda part: part.send_to_clusters(tasks), tasks).map(Deviations.concat)
    fan_in = 4 if study.settings.cluster and groups > 100 else 64
    squares = deviations.map(lambda part: Squares.of(part, groups)).total(Squares.__add__, fan_in)
    assert squares is not None
    if study.settings.cluster and squares.clusters[0] < 2:
        raise InputError(f"Column {study.settings.cluster!r} has one cluster, and a standard error needs at least 2.")
    return squares


@dataclass(frozen=True)
class Estimates:
    study: Study
    totals: Totals
    squares: Squares

    @property
    def _sizes(self) -> Array:
        return np.append(self.totals.population.sum(), self.totals.population)

    @property
    def _correction(self) -> Array:
        """G / (G − 1) for G clusters."""
        clusters = self.squares.clusters
        return clusters / np.maximum(clusters - 1, 1) if self.study.settings.cluster else np.ones(len(clusters))

    @property
    def _variances(self) -> Array:
        variances: Array = (
            self.squares.arms_and_effect * (self._correction / np.maximum(self._sizes, 1) ** 2)[:, None, None]
        )
        return variances

    @property
    def groups(self) -> list[tuple[int, str]]:
        """The place and name of the whole, and of each group that has an effect and a variance."""
        named = enumerate([EVERYONE, *self.study.group_names])
        return [(place, name) for place, name in named if self._sizes[place] and self.squares.clusters[place] > 1]

    def _interval(self, estimate: float, variance: float) -> Record:
        error = math.sqrt(max(variance, 0.0))
        half = NormalDist().inv_cdf((1 + self.study.settings.level) / 2) * error
        return {
            "estimate": float(estimate),
            "std_error": error,
            "lower": float(estimate - half),
            "upper": float(estimate + half),
        }

    def effects(self) -> list[Record]:
        means, variances, records = self.totals.means, self._variances, []
        for column, outcome in enumerate(self.study.settings.outcome):
            for place, group in self.groups:
                effect = self._interval(means[place, 1, column] - means[place, 0, column], variances[place, 2, column])
                size, error = abs(effect["estimate"]), effect["std_error"]
                p_value = math.erfc(size / error / math.sqrt(2)) if error else float(size == 0)
                head = {"outcome": outcome, "group": group, "estimand": self.study.settings.estimand}
                records.append(head | effect | {"p_value": p_value, "n": int(self._sizes[place])})
        return records

    def means(self) -> list[Record]:
        """Each arm's mean potential outcome, and the lift, by the delta method.

        A lift is left out where the control mean can't be told from zero, since its interval is then unbounded.
        """
        means, variances, records = self.totals.means + self.study.middles, self._variances, []
        for column, outcome in enumerate(self.study.settings.outcome):
            for place, group in self.groups:
                control, treated = means[place, :, column]
                of_control, of_treated, of_effect = variances[place, :, column]
                found = {"control": self._interval(control, of_control), "treated": self._interval(treated, of_treated)}
                if found["control"]["lower"] > 0 or found["control"]["upper"] < 0:
                    ratio, covariance = treated / control, (of_control + of_treated - of_effect) / 2
                    variance = (of_treated - 2 * ratio * covariance + ratio**2 * of_control) / control**2
                    found["lift"] = self._interval((treated - control) / abs(control), variance)
                records += [
                    {"outcome": outcome, "group": group, "quantity": key} | value for key, value in found.items()
                ]
        return records

    def folds(self) -> list[Record]:
        sizes, names = self.totals.fold_population, self.study.schema.fold_levels
        return [
            {
                "outcome": outcome,
                "fold": names[fold] if names else fold,
                "estimate": float(total / sizes[fold]),
                "n": int(sizes[fold]),
            }
            for outcome, totals in zip(self.study.settings.outcome, self.totals.fold_scores.T, strict=True)
            for fold, total in enumerate(totals)
            if sizes[fold]
        ]

    def group_tests(self) -> list[Record]:
        """Wald's test that all the groups have one effect."""
        places = np.array([place for place, _ in self.groups[1:]], dtype=np.intp)
        if len(places) < 2:
            return []
        from scipy.special import chdtrc

        means, records = self.totals.means[places], []
        scale = np.sqrt(self._correction[places]) / self._sizes[places]
        for column, outcome in enumerate(self.study.settings.outcome):
            covariance = np.diag(self._variances[places, 2, column])
            if self.squares.between_groups.size:
                products = self.squares.between_groups[column][np.ix_(places - 1, places - 1)]
                covariance = products * np.outer(scale, scale)
            gaps = np.diff(means[:, 1, column] - means[:, 0, column])
            variances, axes = np.linalg.eigh(np.diff(np.diff(covariance, axis=0), axis=1))
            rounding = (1e-10 * np.abs(means[:, :, column]).max()) ** 2
            if (kept := variances > max(1e-12 * variances[-1], rounding)).any():
                statistic, freedom = float(((gaps @ axes[:, kept]) ** 2 / variances[kept]).sum()), int(kept.sum())
                p_value = float(chdtrc(freedom, statistic))
                records.append(
                    {"outcome": outcome, "statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}
                )
        return records
