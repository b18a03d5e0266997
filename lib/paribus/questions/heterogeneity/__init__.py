"""Who gains: how the effect varies with the modifiers, and whom to treat."""

from paribus.questions.heterogeneity.analysis import WhoGains

__all__ = ["WhoGains"]
