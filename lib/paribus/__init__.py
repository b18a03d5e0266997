"""Treatment effects from observational tables, by regression-adjusted imputation.

The names here are the public interface. Every module below is internal.
"""

from paribus.api.compare import compare
from paribus.api.dose_response import dose_response
from paribus.api.estimate import estimate
from paribus.api.estimate_each import estimate_each
from paribus.api.event_study import event_study
from paribus.api.load import load
from paribus.comparison import Comparison
from paribus.dose_result import DoseResponse
from paribus.each_result import Results
from paribus.errors import InputError
from paribus.estimator.smoothers import Forest, Kernel, LocalLinear, Neighbors
from paribus.neighbors import Ann, Lsh
from paribus.panel_result import EventStudy
from paribus.result import Result

__version__ = "0.3.0"
__all__ = [
    "Ann",
    "Comparison",
    "DoseResponse",
    "EventStudy",
    "Forest",
    "InputError",
    "Kernel",
    "LocalLinear",
    "Lsh",
    "Neighbors",
    "Result",
    "Results",
    "compare",
    "dose_response",
    "estimate",
    "estimate_each",
    "event_study",
    "load",
]
