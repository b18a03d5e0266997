"""The results of several treatments."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from paribus.errors import InputError, quoted, suggestion
from paribus.io.folder import DISTRIBUTED
from paribus.recorded import Recorded
from paribus.result import Result, stored_result
from paribus.results.record import Record
from paribus.results.treatments import folders_of
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd


class Results(Recorded, Mapping[str, Result]):
    """What `estimate_each` returns. `results["wallet"]` is that treatment's `Result`, as its run alone gives it.

    Attributes
    ----------
    effects : pandas.DataFrame
        The rows of every treatment's `effects`, with the `treatment`, the `control_mean`, the `lift` and a column for
        each column of `by`. Here `lower_joint`, `upper_joint` and `p_adjusted` hold for all treatments at once.
    failures : dict
        For each treatment that couldn't be estimated, why not.
    warnings : list
        Those of every treatment, whose name begins the message. A failure is a serious `not-estimated`.
    methods : str
        A paragraph on the whole run. Each treatment has its own too.

    Examples
    --------
    >>> table["mail"] = luck + noise > 0
    >>> list(paribus.estimate_each(table, ["coupon", "mail"], "spend", ["age"]))
    ['coupon', 'mail']
    """

    def __init__(self, record: Record, session: Any = None, again: Callable[[str], Result] | None = None) -> None:
        """`again` runs a treatment anew, for its units and matches."""
        super().__init__(record, session)
        self._again, self._results = again, dict[str, Result]()

    @property
    def effects(self) -> "pd.DataFrame":
        return self._flat_frame(self._record["effects"])

    @property
    def failures(self) -> dict[str, str]:
        return dict(self._record["failures"])

    @property
    def warnings(self) -> list[StudyWarning]:
        def named(treatment: str, **keys: Any) -> StudyWarning:
            own = StudyWarning(**keys)
            is_failure = treatment in self._record["failures"]
            return own if is_failure else own.changed(message=f"For {quoted([treatment])}: {own.message}")

        return [named(**warning) for warning in self._record["warnings"]]

    @property
    def methods(self) -> str:
        return str(self._record["methods"])

    def to_dict(self) -> Record:
        """What result.json holds."""
        return self._copy()

    def save(self, folder: str | os.PathLike[str], *, units: bool = False, overwrite: bool = False) -> None:
        """Write result.json, report.html, and each treatment's own result under treatments/, all or nothing.

        Units and matches take each treatment's run again.
        """
        places = self._folders.items()
        files = {f"{place}/{name}": text for own, place in places for name, text in self[own]._files().items()}
        self._save(
            folder, overwrite, (table for own, place in places for table in self._tables_of(own, units, place)), files
        )
        self._lay_out()

    def append_to(self, table: str, *, input: str | None = None, where: str | None = None) -> bool:
        """Append all the effects to a catalog table, as `Result.append_to` does."""
        from paribus.io.effects_table import append_effects

        return append_effects(self._record, table, self._session, input, where, self._place)

    def __getitem__(self, treatment: str) -> Result:
        if treatment in self._record["failures"]:
            raise InputError(f"{quoted([treatment])} has no result. {self._record['failures'][treatment]}")
        if treatment not in self:
            raise KeyError(f"There is no treatment {treatment!r}. {suggestion(str(treatment), list(self))}")
        if treatment not in self._results:
            self._results[treatment] = self._result_of(treatment)
            self._lay_out()
        return self._results[treatment]

    def __contains__(self, treatment: object) -> bool:
        return treatment in self._record["treatments"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record["treatments"])

    def __len__(self) -> int:
        return len(self._record["treatments"])

    def __repr__(self) -> str:
        from paribus.report.overview import summarize

        return summarize(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self._record,)

    @property
    def _folders(self) -> dict[str, str]:
        return folders_of(self)

    def _page(self) -> str:
        from paribus.report.overview import render

        return render(self._record, self._folders)

    def _repr_html_(self) -> str:
        """In a notebook, there is no folder to link to."""
        from paribus.report.overview import render
        from paribus.report.page import embed

        return embed(render(self._record, {}))

    def _result_of(self, treatment: str) -> Result:
        record = self._record["treatments"][treatment]
        if self._folder:
            return stored_result(record, f"{self._folder.rstrip('/')}/{self._folders[treatment]}", self._session)
        if self._again is None:
            return Result(record, {}, lambda: None, self._session)
        again = cache(partial(self._again, treatment))
        makers = {name: partial(lambda own: getattr(again(), own), name) for name in DISTRIBUTED}
        return Result(record, makers, again.cache_clear, self._session)

    def _tables_of(self, treatment: str, units: bool, place: str) -> Iterator[tuple[str, Any]]:
        """From a result of their own, so that no two treatments' scores are kept at once."""
        result = self._result_of(treatment)
        yield from ((f"{place}/{name}", rows) for name, rows in result._distributed(units))
        result.release()

    def _lay_out(self) -> None:
        for treatment, result in self._results.items():
            result._place = self._place and f"{self._place}/{self._folders[treatment]}"
