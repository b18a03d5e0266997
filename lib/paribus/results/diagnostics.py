"""The figures by which one comparison can be judged."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from paribus.inference.intervals import Interval

V = TypeVar("V")


@dataclass(frozen=True)
class BySide(Generic[V]):
    control: V
    treated: V

    def __getitem__(self, side: int) -> V:
        return (self.control, self.treated)[side]


@dataclass(frozen=True)
class ArmFigures:
    """Of the values that aren't missing. A ratio is the treated's variance over the controls'."""

    mean_control_before: float | None
    mean_treated_before: float | None
    mean_control_after: float | None
    mean_treated_after: float | None
    variance_ratio_before: float | None
    variance_ratio_after: float | None
    missing_control: float
    missing_treated: float


@dataclass(frozen=True)
class Balance:
    """A covariate's standardized mean difference, before and after weighting."""

    covariate: str
    before: float
    after: float
    figures: ArmFigures
    arm: str | None = None
    cohort: int | float | str | None = None


@dataclass(frozen=True)
class ArmWeights:
    units: int
    effective_size: float
    heaviest_unit_share: float
    heaviest_percent_share: float
    strained_share: float
    mean_propensity: float


@dataclass(frozen=True)
class Histograms:
    edges: list[float]
    control: list[int]
    treated: list[int]


@dataclass(frozen=True)
class Distances:
    nearest_median: float | None = None
    nearest_90: float | None = None
    nearest_99: float | None = None
    nearest_max: float | None = None
    mean: float | None = None


@dataclass(frozen=True, kw_only=True)
class Path:
    """From the raw difference to the estimate."""

    raw: float
    matched: float
    calibrated: float | None = None
    series: float | None = None  # had the outcome model no learned part
    adjusted: float

    @property
    def weighted(self) -> float:
        return self.matched if self.calibrated is None else self.calibrated


@dataclass(frozen=True)
class Stage:
    units: int  # that the learners had seen
    estimate: float


@dataclass(frozen=True)
class Settled:
    """The estimate with each checkpoint's learners, and the two parts of its standard error."""

    stages: list[Stage]
    bias_allowance: float
    sampling_error: float

    @classmethod
    def of(cls, changes: dict[int, float], allowance: float, effect: Interval) -> "Settled":
        """`changes` has each stage's estimate less the last one's, by its units."""
        stages = [Stage(units, effect.estimate + change) for units, change in changes.items()]
        return cls(stages, allowance, max(effect.std_error**2 - allowance**2, 0) ** 0.5)


@dataclass(frozen=True)
class OutcomeFit:
    outcome: str
    r_squared: BySide[float | None]
    held_out: bool
    path: Path
    settling: Settled | None = None


@dataclass(frozen=True)
class TrimmedCovariate:
    covariate: str
    kept: float
    trimmed: float
    difference: float


@dataclass(frozen=True)
class Trimming:
    least_propensity: float
    kept: int
    trimmed: int
    covariates: list[TrimmedCovariate]


@dataclass(frozen=True)
class RepeatedEffect:
    seed: int
    outcome: str
    estimate: float
    std_error: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Diagnostics:
    arms: BySide[ArmWeights]
    propensity: Histograms
    weights: Histograms
    distances: Distances
    outcomes: list[OutcomeFit]
    trimming: Trimming | None = None
    repeats: list[RepeatedEffect] | None = None


@dataclass(frozen=True)
class ByArm:
    by_arm: dict[str, Diagnostics]
