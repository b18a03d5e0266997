"""Ordinary mistakes, to plant in a sound study. Each is drawn with a strength of its own.

Each takes the study and a generator, and gives the spoilt study, and the code and the column that a warning must name.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Study(NamedTuple):
    table: pd.DataFrame  # with the columns d and y
    covariates: list[str]
    confounder: str  # the numeric covariate that matters most
    settings: dict = {}  # noqa: RUF012

    def adjusting_for(self, **columns):
        return self._replace(table=self.table.assign(**columns), covariates=[*self.covariates, *columns])

    def changed(self, **columns):
        return self._replace(table=self.table.assign(**columns))


def _is_high(study):
    return study.table.y > study.table.y.median() if study.table.y.nunique() > 2 else study.table.y > 0


def _some(study, random, least, most):
    return random.random(len(study.table)) < random.uniform(least, most)


def uneven_loss(study, random):
    """One arm loses some of its high outcomes or of its low ones, and both lose a few at random."""
    table = study.table
    lost = (table.d == random.integers(2)) & (_is_high(study) == random.integers(2)) & _some(study, random, 0.05, 0.6)
    return study.changed(y=table.y.mask(lost | _some(study, random, 0, 0.05))), "uneven-loss", "y"


def near_copy(study, random):
    y = study.table.y
    copy = 1.2 * y + random.uniform(0, 0.1) * y.std() * random.standard_normal(len(y))
    return study.adjusting_for(billed=copy), "leaky-covariate", "billed"


def running_total(study, random):
    """A total that was read after the study, beside the same from before it."""
    y = study.table.y
    earlier = (random.uniform(1, 5) * y.std() * random.lognormal(size=len(y))).round(2)
    return study.adjusting_for(earlier=earlier, total=(earlier + y).round(2)), "leaky-covariate", "total"


def use_of_the_treatment(study, random):
    """The controls have a zero, or nothing. The treated who did well used it more."""
    used = random.poisson(random.uniform(0.3, 2) * (1 + 2 * _is_high(study)))
    return (
        study.adjusting_for(uses=np.where(study.table.d, used, random.choice([0, np.nan]))),
        "after-treatment",
        "uses",
    )


def step_of_a_funnel(study, random):
    """Every unit with an outcome other than zero took this step, and so did some others."""
    took = (study.table.y != 0) | _some(study, random, 0, 0.2)
    return study.adjusting_for(reached=took.astype(int)), ("after-treatment", "leaky-covariate"), "reached"


def later_measure(study, random):
    """Both arms have it, and it goes with the outcome as an earlier measure might."""
    y = study.table.y
    later = y + random.uniform(0.5, 1.5) * y.std() * random.standard_normal(len(y))
    return study.adjusting_for(later=later), ("after-treatment", "leaky-covariate"), "later"


def _fanned_out(study, random):
    copies = 1 + _is_high(study) * _some(study, random, 0.3, 1) * random.integers(1, 4, len(study.table))
    return study.table.assign(key=np.arange(len(study.table))).iloc[np.repeat(np.arange(len(copies)), copies)]


def join_that_doubles(study, random):
    """Units that did well have several rows in the other table."""
    return study._replace(table=_fanned_out(study, random)), "repeated-rows", ""


def join_that_doubles_with_id(study, random):
    table = _fanned_out(study, random)
    return study._replace(table=table, settings=study.settings | {"id": "key"}), "repeated-rows", "key"


def join_that_misses(study, random):
    """Many units aren't in the table that has the confounder."""
    lost = study.table[study.confounder].mask(_some(study, random, 0.2, 0.8))
    return study.changed(**{study.confounder: lost}), "filled-values", study.confounder


def code_in_the_outcome(study, random):
    coded = _some(study, random, 0.001, 0.05) & (study.table.d | _some(study, random, 0, 1))
    code = random.choice([-999, -9999, 99999 if study.table.y.max() < 20_000 else -99])
    return study.changed(y=study.table.y.mask(coded.astype(bool), code)), "outliers", "y"


def code_in_a_confounder(study, random):
    coded = study.table[study.confounder].mask(_some(study, random, 0.1, 0.7), random.choice([-999, -9999, -99]))
    return study.changed(**{study.confounder: coded}), "outliers", study.confounder


def level_of_one_arm(study, random):
    """A region where every unit was treated, and did well."""
    table = study.table
    chosen = (table.d == 1) & (_is_high(study) | _some(study, random, 0, 0.1)) & _some(study, random, 0.1, 0.6)
    region = np.where(chosen, "pilot", random.choice(["east", "west", "south"], len(table)))
    return study.adjusting_for(region=region), "poor-overlap", "region"


MISTAKES = [
    uneven_loss,
    near_copy,
    running_total,
    use_of_the_treatment,
    step_of_a_funnel,
    later_measure,
    join_that_doubles,
    join_that_doubles_with_id,
    join_that_misses,
    code_in_the_outcome,
    code_in_a_confounder,
    level_of_one_arm,
]
