import json

import numpy as np
import pytest

import recorded

RECORDED = json.loads(recorded.FILE.read_text())


def check(result, name):
    """Huge figures are compared by their logarithm: a ratio of rare events can have an upper end near 1e300."""
    found = recorded.figures(result)
    assert set(found) == set(RECORDED[name])
    for table, figures in found.items():
        assert np.arcsinh(figures) == pytest.approx(np.arcsinh(RECORDED[name][table]), rel=1e-9, abs=1e-9), table


@pytest.mark.parametrize("name", RECORDED)
def test_the_recorded_figures_keep_nine_digits(name):
    check(recorded.run(name), name)


@pytest.mark.parametrize("name", [pytest.param("modifiers of arms", marks=pytest.mark.core), "strata across clusters"])
def test_every_engine_gives_them(engine, name):
    check(recorded.run(name, engine.table), name)
