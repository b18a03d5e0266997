"""A paragraph for a paper, which says what one run did. Its sources are given in full at its end."""

from paribus.report.methods import estimate, event_study
from paribus.results.record import Record, is_event_study


def describe_methods(record: Record) -> str:
    return event_study.describe(record) if is_event_study(record) else estimate.describe(record)
