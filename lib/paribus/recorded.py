"""What every kind of result does with its record: give its tables, show it and save it."""

import copy
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

from paribus.errors import InputError
from paribus.io.folder import FORMAT, refusing_damage, write_folder
from paribus.io.stores.base import local_path
from paribus.report.methods import describe_methods
from paribus.results.diagnostics import ArmFigures
from paribus.results.record import Record, with_infinite_ends
from paribus.results.verdicts import with_verdicts
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd


class Recorded:
    """The base of every kind of result. Each lists its own public members, which the releases pin."""

    def __init__(self, record: Record, session: Any = None) -> None:
        self._record, self._session = {"format": FORMAT, **record}, session
        self._folder: str | None = None  # that it was opened from
        self._place: str | None = None  # where it is saved

    def _stored_in(self, folder: str) -> Self:
        """All that takes no drawing is tried at once, so that a damaged record is refused when it is opened."""
        self._folder, self._place = folder, folder.rstrip("/")
        repr(self), self._methods()
        for name, member in vars(type(self)).items():
            if isinstance(member, property):
                with suppress(InputError):  # it wasn't asked for
                    getattr(self, name)
        return self

    def _repr_html_(self) -> str:
        from paribus.report.page import embed

        return embed(self._report())

    def _warnings(self) -> list[StudyWarning]:
        return [StudyWarning(**warning) for warning in self._record["warnings"]]

    def _copy(self) -> Record:
        return copy.deepcopy(self._record)

    def _save(
        self,
        folder: str | os.PathLike[str],
        overwrite: bool,
        tables: Iterable[tuple[str, Any]] = (),
        files: Mapping[str, str] | None = None,
    ) -> None:
        """With any further tables and files, by their paths in the folder."""
        path = os.fspath(folder)
        write_folder(path, {**(files or {}), **self._files()}, None, self._session, overwrite=overwrite, tables=tables)
        self._place = (local_path(path) or path).rstrip("/")

    def _files(self) -> dict[str, str]:
        return {"result.json": self._json(), "report.html": self._report()}

    def _json(self) -> str:
        return json.dumps(self._record, indent=1, allow_nan=False)

    def _report(self) -> str:
        with refusing_damage(self._folder):
            return self._page()

    def _page(self) -> str:
        from paribus.report.page import render

        return render(self._record)

    def _frame(self, *keys: str) -> "pd.DataFrame":
        import pandas as pd

        record = with_verdicts(self._record)
        return pd.DataFrame([with_infinite_ends(row) for key in keys for row in record.get(key, ())])

    def _flat_frame(self, rows: list[Record]) -> "pd.DataFrame":
        """Of effects from `flat_effects`. Each column of `by` gets a column, and a figure that is None becomes NaN."""
        import pandas as pd

        frame = pd.DataFrame([with_infinite_ends(row) for row in rows]).drop(columns="levels")
        frame = frame.astype({name: float for name in frame if name.startswith(("lift", "control_", "change"))})
        for column in dict.fromkeys(name for row in rows for name in row["levels"]):
            frame[f"group_{column}" if column in frame else column] = [row["levels"].get(column) for row in rows]
        return frame

    def _balance(self, labels: list[str]) -> "pd.DataFrame":
        """Release 0.2 stored only the differences."""
        stored = (self._record["balance"] or [None])[0]
        figures = ["before", "after", *(own.name for own in fields(ArmFigures) if not stored or own.name in stored)]
        return self._frame("balance").reindex(columns=[*labels, *figures]).astype(dict.fromkeys(figures, float))

    def _methods(self) -> str:
        return str(self._record.get("methods") or describe_methods(self._record))
