import pytest

import paribus
from paribus.data.patterns import with_patterns_expanded
from paribus.settings import Settings

NAMES = ["id", "d", "m_b", "m_a", "prev_m_a", "prev_m_b", "age", "w*", "w1", "Zone"]


def expanded(outcome="m_a", **keys):
    return with_patterns_expanded(Settings("d", outcome, **keys), NAMES)


def test_a_pattern_gives_the_columns_that_have_no_other_part():
    settings = expanded("m_?", covariates=["age", "*"], id="id", categorical="z*", placebo="prev_m_b")
    assert settings.outcome == ("m_b", "m_a")
    assert settings.covariates == ("age", "prev_m_a", "w*", "w1", "Zone")
    assert settings.categorical == ("Zone",)


def test_a_column_of_that_very_name_is_no_pattern():
    assert expanded(covariates="w*").covariates == ("w*",)


def test_earlier_outcomes_are_paired_by_name_and_not_by_their_order():
    settings = expanded("m_*", before="prev_m_*", covariates="*")
    assert (settings.outcome, settings.before) == (("m_b", "m_a"), ("prev_m_b", "prev_m_a"))
    assert not set(settings.covariates) & set(settings.before)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"covariates": "last_*"}, "No column matches 'last_\\*', in covariates"),
        ({"covariates": "m_a*"}, "matches only 'm_a'"),
        ({"outcome": "m_*", "before": ["prev_m_a", "prev_m_b"]}, "a like pattern"),
    ],
)
def test_a_pattern_that_gives_nothing_certain_is_refused(keys, said):
    with pytest.raises(paribus.InputError, match=said):
        expanded(**keys)
