"""`load`: a stored result, of any kind."""

import os
from typing import Any

from paribus.comparison import Comparison
from paribus.dose_result import DoseResponse
from paribus.each_result import Results
from paribus.engines.session import active_session
from paribus.errors import InputError
from paribus.io.folder import locate_result, read_record, refusing_damage
from paribus.panel_result import EventStudy
from paribus.result import stored_result
from paribus.results.record import is_event_study


def load(folder: str | os.PathLike[str]) -> Any:
    """Open the result that a run of any release has saved.

    Parameters
    ----------
    folder : str or path
        A local path or a URI. An active Spark session is used to reach it, if there is one.

    Returns
    -------
    Result, or the kind of result that was saved
        If its units were saved, they are read when asked for. They are a Spark data frame where Spark made them and
        a session is active, and otherwise a pandas one.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(folder + "/coupon")
    ...     paribus.load(folder + "/coupon").interval == result.interval
    True
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"Name the result's folder with a path or a URI, not {type(folder).__name__}.")
    session = active_session()
    return open_folder(locate_result(os.fspath(folder), session), session)


def open_folder(location: str, session: Any) -> Any:
    record = read_record(location, session)
    with refusing_damage(location):
        if is_event_study(record):
            return EventStudy(record, session)._stored_in(location)
        if "treatments" in record:
            return Results(record, session)._stored_in(location)
        if "compared" in record:
            return Comparison(record, session)._stored_in(location)
        if "curve" in record:
            return DoseResponse(record, session)._stored_in(location)
        return stored_result(record, location, session)
