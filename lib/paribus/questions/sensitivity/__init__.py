"""How strong would a missing confounder have to be?"""

from paribus.questions.sensitivity.analysis import Sensitivity

__all__ = ["Sensitivity"]
