"""A paragraph for a paper, which says what one run did. Its sources are given in full at its end."""

from paribus.report.methods import dose_response, estimate, event_study
from paribus.results.record import Record, is_event_study


def describe_methods(record: Record) -> str:
    if "curve" in record:
        return dose_response.describe(record)
    return event_study.describe(record) if is_event_study(record) else estimate.describe(record)
