"""What did each arm do to the time until an event?"""

from paribus.questions.survival.analysis import Survival

__all__ = ["Survival"]
