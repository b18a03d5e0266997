"""A question that scores a column of its own, and joins it with another. It is the example of docs/architecture.md."""

from dataclasses import dataclass

import numpy as np
import pytest

import paribus
from datasets import offers
from paribus import questions
from paribus.inference.intervals import Interval
from paribus.questions.question import Question


@dataclass(frozen=True)
class Row:
    group: str
    interval: Interval


class Spread(Question):
    joins_columns = True

    def is_asked(self):
        return self.settings.seed == 271828  # so that no other test asks it

    def columns(self):
        return {"y squared": lambda outcomes: outcomes["y"] ** 2}

    def answer(self, means, units):
        def variance(mean):
            return mean(1, "y squared") - mean(1, "y") * mean(1, "y")

        rows = means.intervals(variance(means.treated) - variance(means.control))
        return {"spread": [Row(row.group, row.interval) for row in rows]}


def test_it_gets_the_delta_methods_interval_and_changes_nothing_else(engine, monkeypatch):
    table = offers(400).query("d < 2")
    settings = {"by": "region", "outcome_model": "linear", "folds": 1, "seed": 271828}
    known = [question for question in questions.all_questions() if question is not Spread]
    monkeypatch.setattr(questions, "all_questions", lambda: known)
    plain = paribus.estimate(table, "d", "y", ["a", "b"], **settings)
    monkeypatch.setattr(questions, "all_questions", lambda: [*known, Spread])
    result = engine.estimate(table, "d", "y", ["a", "b"], **settings)
    assert result.effects.std_error.to_numpy() == pytest.approx(plain.effects.std_error, rel=1e-9)
    assert result.warnings == plain.warnings
    assert len(result.diagnostics["outcomes"]) == 1

    # The linearised outcome y² − 2 m y, with each arm's own mean m, has the same influence.
    control, treated = plain.means.estimate[:2]
    linearised = table.assign(y=table.y**2 - 2 * np.where(table.d, treated, control) * table.y)
    monkeypatch.setattr(questions, "all_questions", lambda: known)
    expected = paribus.estimate(linearised, "d", "y", ["a", "b"], **settings)
    whole, *groups = result.to_dict()["spread"]
    assert whole["estimate"] == pytest.approx(expected.estimate + treated**2 - control**2, rel=1e-9)
    assert whole["std_error"] == pytest.approx(expected.std_error, rel=1e-9)
    assert len(groups) == table.region.nunique()
