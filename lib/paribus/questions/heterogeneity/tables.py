"""What `Result.heterogeneity` and `Result.best_arm` give."""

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


@dataclass(frozen=True)
class BestArm:
    """Giving each unit its best arm. The values are held out, net of the costs, and over giving all the control."""

    value: float
    std_error: float
    interval: tuple[float, float]
    single_arm: str  # that is best for everyone together
    single_value: float
    single_interval: tuple[float, float]
    advantage: float  # the value less the single arm's
    advantage_interval: tuple[float, float]
    shares: dict[str, float]  # of the population, for which each arm is the best
    costs: dict[str, float]

    @classmethod
    def of(cls, choice: Record) -> "BestArm":
        value, single, advantage = choice["value"], choice["single_value"], choice["advantage"]
        return cls(
            value=value["estimate"],
            std_error=value["std_error"],
            interval=(value["lower"], value["upper"]),
            single_arm=choice["single_arm"],
            single_value=single["estimate"],
            single_interval=(single["lower"], single["upper"]),
            advantage=advantage["estimate"],
            advantage_interval=(advantage["lower"], advantage["upper"]),
            shares={own["arm"]: own["share"] for own in choice["arms"]},
            costs={own["arm"]: own["cost"] for own in choice["arms"]},
        )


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
