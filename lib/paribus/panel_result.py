"""The result of an event study."""

import os
from typing import TYPE_CHECKING, Any

from paribus.io.folder import refusing_damage
from paribus.recorded import Recorded
from paribus.results.record import Record
from paribus.results.verdicts import with_verdicts
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class EventStudy(Recorded):
    """What `event_study` returns. `print(study)` gives a summary.

    Attributes
    ----------
    estimate, std_error : float
        The mean of the cohorts' effects, weighed by their size, and its standard error. It is of the first outcome,
        over all groups, as the interval and the test of trends are.
    interval : tuple of float
        Its confidence interval.
    overall_effects : pandas.DataFrame
        That mean for each outcome and group, with its own test of trends.
    effects, by_event_time, by_cohort : pandas.DataFrame
        The effects by cohort and time, by time since the start, and by cohort. `lower_joint` and `upper_joint` hold
        at once for all of a table's rows that have one `outcome` and `group`. The group "all" is every unit.
    pre_trend_p_value : float or None
        Of the test that there is no effect before the start. None if no such time was seen.
    balance : pandas.DataFrame
        Each covariate's standardized mean difference in each cohort's comparison, before and after weighting.
    methods : str
        A paragraph for a paper, which says what this run did.
    warnings : list
        As for `Result`. The `group` of one that is about a single cohort names that cohort.

    Examples
    --------
    >>> study.by_cohort[["cohort", "n"]]
       cohort    n
    0       3  100
    1       5  100
    """

    @property
    def estimate(self) -> float:
        return float(self._record["overall"]["estimate"])

    @property
    def std_error(self) -> float:
        return float(self._record["overall"]["std_error"])

    @property
    def interval(self) -> tuple[float, float]:
        return self._record["overall"]["lower"], self._record["overall"]["upper"]

    @property
    def overall_effects(self) -> "pd.DataFrame":
        return self._frame("overall_effects")

    @property
    def effects(self) -> "pd.DataFrame":
        return self._frame("effects")

    @property
    def by_event_time(self) -> "pd.DataFrame":
        return self._frame("by_event_time")

    @property
    def by_cohort(self) -> "pd.DataFrame":
        return self._frame("by_cohort")

    @property
    def pre_trend_p_value(self) -> float | None:
        return self._record["pre_trend_p_value"]

    @property
    def balance(self) -> "pd.DataFrame":
        return self._balance(["group"] * bool(self._record["settings"].get("by")) + ["cohort", "covariate"])

    @property
    def warnings(self) -> list[StudyWarning]:
        return self._warnings()

    @property
    def methods(self) -> str:
        return self._methods()

    def plot(self, name: str = "event-time", *, outcome: str | None = None, group: str | None = None) -> "Figure":
        """A figure of the report: "event-time", "cohorts", "groups" or "balance".

        It is of the first outcome over all groups, unless another `outcome` or `group` is named.
        """
        from paribus.report.event_study import draw_all, only
        from paribus.report.figures import choose

        with refusing_damage(self._folder):
            return choose(lambda: draw_all(only(with_verdicts(self._record), outcome, group)), name)

    def to_dict(self) -> Record:
        """What result.json holds."""
        return self._copy()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json and report.html. The folder appears complete or not at all."""
        self._save(folder, overwrite)

    def __repr__(self) -> str:
        from paribus.report.event_study import summarize

        return summarize(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return EventStudy, (self._record,)

    def _frame(self, *keys: str) -> "pd.DataFrame":
        import pandas as pd

        frame = super()._frame(*keys)
        dated = [name for name in ("cohort", "time") if name in frame and self._record["columns"]["are_dates"]]
        return frame.assign(**{name: frame[name].map(pd.Timestamp) for name in dated})
