"""What `Result.heterogeneity` gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from paribus.results.record import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Rule:
    """Whom to treat. Its values are those of like rules on held-out units, net of the cost, for each unit of all."""

    text: str
    share: float  # of the population that it treats
    value: float  # over treating no one
    std_error: float
    interval: tuple[float, float]
    advantage: float  # over treating everyone
    advantage_interval: tuple[float, float]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """How the effect on the first outcome varies with the modifiers. It is the first treated arm's; see `by_arm`."""

    p_value: float  # of the test that all units have one effect
    slopes: "pd.DataFrame"
    groups: "pd.DataFrame"  # the fifths, from the lowest predicted effect to the highest
    curve: "pd.DataFrame"  # the gain from treating the top share
    rule: Rule
    by_arm: dict[str, "Heterogeneity"]

    @classmethod
    def of(cls, arms: list[Record]) -> "Heterogeneity":
        return cls._of_arm(arms[0], {each["arm"]: cls._of_arm(each, {}) for each in arms})

    @classmethod
    def _of_arm(cls, own: Record, by_arm: dict[str, "Heterogeneity"]) -> "Heterogeneity":
        import pandas as pd

        text, share, value, advantage = (own["rule"][key] for key in ("text", "share", "value", "advantage"))
        interval, advantage_interval = ((row["lower"], row["upper"]) for row in (value, advantage))
        rule = Rule(
            text, share, value["estimate"], value["std_error"], interval, advantage["estimate"], advantage_interval
        )
        slopes, groups, curve = (pd.DataFrame(own[key]) for key in ("slopes", "groups", "curve"))
        return cls(own["p_value"], slopes, groups, curve, rule, by_arm)

    def __repr__(self) -> str:
        return f"Test of one effect for all: p = {self.p_value:.3g}\n{self.rule}\n\n{self.slopes}\n\n{self.groups}"
