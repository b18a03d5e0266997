"""The result of a dose-response study."""

import os
from typing import TYPE_CHECKING, Any

from paribus.io.folder import refusing_damage
from paribus.recorded import Recorded
from paribus.results.record import Record
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class DoseResponse(Recorded):
    """What `dose_response` returns. `print(response)` gives a summary.

    Attributes
    ----------
    curve : pandas.DataFrame
        The mean outcome if every unit got each dose. `lower_joint` and `upper_joint` hold for all of a curve's points
        at once, and `serious` marks those not to trust. With `by`, each group's curve follows the whole's.
    estimate, std_error : float
        The slope of the straight line that fits the curve best, over the doses that were given, and its standard error.
    interval : tuple of float
        Its confidence interval.
    effects : pandas.DataFrame
        That slope, and each group's.
    balance : pandas.DataFrame
        How far each covariate's mean in each range of the dose lies from the population's, before and after weighting.
    overlap : pandas.DataFrame
        For each stretch of doses: its units, what they count as, and the share of the population that doesn't get it.
    methods : str
        A paragraph for a paper, which says what this run did.
    warnings : list
        As for `Result`. One's `arm` names the stretch that it is about, or the dose's column if it is about the slope.

    Examples
    --------
    >>> response.curve[["dose", "estimate"]].round(0)
       dose  estimate
    0   0.0      23.0
    1   5.0      25.0
    2  10.0      27.0
    """

    @property
    def estimate(self) -> float:
        return float(self._record["effects"][0]["estimate"])

    @property
    def std_error(self) -> float:
        return float(self._record["effects"][0]["std_error"])

    @property
    def interval(self) -> tuple[float, float]:
        return self._record["effects"][0]["lower"], self._record["effects"][0]["upper"]

    @property
    def curve(self) -> "pd.DataFrame":
        return self._frame("curve")

    @property
    def effects(self) -> "pd.DataFrame":
        return self._frame("effects")

    @property
    def balance(self) -> "pd.DataFrame":
        return self._frame("balance").reindex(columns=["doses", "covariate", "before", "after"])

    @property
    def overlap(self) -> "pd.DataFrame":
        return self._frame("overlap")

    @property
    def warnings(self) -> list[StudyWarning]:
        return self._warnings()

    @property
    def methods(self) -> str:
        return self._methods()

    def plot(self, name: str = "curve") -> "Figure":
        """A figure of the report: "curve", "groups", "balance" or "overlap"."""
        from paribus.report.dose_response import draw_alone

        with refusing_damage(self._folder):
            return draw_alone(self._record, name)

    def to_dict(self) -> Record:
        """What result.json holds."""
        return self._copy()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json and report.html. The folder appears complete or not at all."""
        self._save(folder, overwrite)

    def __repr__(self) -> str:
        from paribus.report.dose_summary import summarize

        return summarize(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return DoseResponse, (self._record,)

    def _page(self) -> str:
        from paribus.report.dose_response import render

        return render(self._record)
