"""Several results side by side."""

import os
from typing import TYPE_CHECKING, Any

from paribus.io.folder import refusing_damage
from paribus.recorded import Recorded
from paribus.results.record import Record
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Comparison(Recorded):
    """What `compare` returns. `print(comparison)` says which effects moved, and what that test assumes.

    Attributes
    ----------
    effects : pandas.DataFrame
        Every result's effects, with its `name`. `change` is from the like effect of the result before, whose name is
        in `previous`, and `change_p_value` tests it. `change_p_adjusted` allows for how many were tested, and `moved`
        says whether that is below one less the level.
    warnings : list
        A serious `shifted-data` says that a run's rows, arms or means differ sharply from those of the one before.
    methods : str
        What the test is, and what it assumes.

    Examples
    --------
    >>> linear = paribus.estimate(table, "coupon", "spend", ["age"], outcome_model="linear")
    >>> paribus.compare({"main": result, "linear": linear}).effects[["name", "moved"]]
         name  moved
    0    main  False
    1  linear  False
    """

    @property
    def effects(self) -> "pd.DataFrame":
        return self._flat_frame(self._record["effects"]).drop(columns="has_arms")

    @property
    def warnings(self) -> list[StudyWarning]:
        return self._warnings()

    @property
    def methods(self) -> str:
        return str(self._record["methods"])

    def plot(self, outcome: str | None = None, treatment: str | None = None) -> "Figure":
        """Each result's overall effects, or only those on one outcome or of one treatment."""
        from paribus.report.compared import draw

        with refusing_damage(self._folder):
            return draw(self._record, outcome, treatment)

    def to_dict(self) -> Record:
        """What result.json holds."""
        return self._copy()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json and report.html. The folder appears complete or not at all."""
        self._save(folder, overwrite)

    def __repr__(self) -> str:
        from paribus.report.compared import summarize

        return summarize(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return Comparison, (self._record,)

    def _page(self) -> str:
        from paribus.report.compared import render

        return render(self._record)
