"""`compare`: several results side by side."""

import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from paribus.api.load import load
from paribus.comparison import Comparison
from paribus.engines.session import active_session
from paribus.errors import InputError, quoted
from paribus.recorded import Recorded
from paribus.report.methods.compare import describe
from paribus.results.comparing import compare_records


def compare(results: Mapping[str, Any] | Iterable[Any]) -> Comparison:
    """Set results side by side, such as those of several weeks or specifications, and test whether each effect moved.

    The test takes two results' errors to be independent. For results from the same rows, it finds too few changes.

    Parameters
    ----------
    results : dict or list
        Two or more results of any kind, or the folders that hold them, by their names. Each is compared with the one
        before it. In a list, they are named by their periods, or else by their folders or numbers.

    Returns
    -------
    Comparison
        Every effect with its change, and warnings where the data differ sharply.

    Examples
    --------
    >>> halves = [paribus.estimate(half, "coupon", "spend", ["age"]) for half in (table[::2], table[1::2])]
    >>> paribus.compare(halves).effects.moved.tolist()
    [False, False]
    """
    is_one = isinstance(results, str | Recorded) or not isinstance(results, Iterable)
    given = [results] if is_one else list(results.values() if isinstance(results, Mapping) else results)
    if len(given) < 2:
        raise InputError("compare needs two results or more, as a list, or as a dict by their names.")
    opened = [_opened(own) for own in given]
    names = list(map(str, results)) if isinstance(results, Mapping) else _names(opened)
    if len(set(names)) < len(names):
        raise InputError(f"Two results have one name, among {quoted(names)}. Give each its own.")
    record = compare_records({name: own._record for name, own in zip(names, opened, strict=True)})
    record |= {"methods": describe(record), "run": {"finished": datetime.now(UTC).isoformat()}}
    return Comparison(record, opened[0]._session or active_session())


def _opened(given: Any) -> Recorded:
    result = load(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, Recorded) or isinstance(result, Comparison):
        raise InputError(f"compare takes the results of studies or their folders, not a {type(result).__name__}.")
    return result


def _names(results: list[Recorded]) -> list[str]:
    """By the first of these that tells them all apart."""
    periods = [own._record["settings"].get("period") for own in results]
    places = [own._place for own in results]
    for names in (periods, [place and place.rpartition("/")[2] for place in places], places):
        if all(names) and len(set(names)) == len(names):
            return list(map(str, names))
    return [str(number) for number in range(1, len(results) + 1)]
