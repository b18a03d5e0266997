"""Treatment effects from observational tables, by regression-adjusted imputation.

The names here are the public interface. Every module below is internal.
"""

from paribus.api.dose_response import dose_response
from paribus.api.estimate import estimate
from paribus.api.event_study import event_study
from paribus.api.load import load
from paribus.dose_result import DoseResponse
from paribus.errors import InputError
from paribus.estimator.smoothers import Forest, Kernel, LocalLinear, Neighbors
from paribus.neighbors import Ann, Lsh
from paribus.panel_result import EventStudy
from paribus.result import Result

__version__ = "0.2.0"
__all__ = [
    "Ann",
    "DoseResponse",
    "EventStudy",
    "Forest",
    "InputError",
    "Kernel",
    "LocalLinear",
    "Lsh",
    "Neighbors",
    "Result",
    "dose_response",
    "estimate",
    "event_study",
    "load",
]
