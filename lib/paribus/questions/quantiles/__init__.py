"""What did each arm do to the outcome's quantiles?"""

from paribus.questions.quantiles.analysis import Quantiles

__all__ = ["Quantiles"]
