"""Faults of the input that Spark's own code meets in the middle of a job."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from paribus.engines.serialization import refusals_from_executors
from paribus.errors import InputError

_BAD_FILE = re.compile(r"Encountered error while reading file (\S+?)\.?(?:\s|$)")
_BAD_VALUE = re.compile(
    r"\[(?:CAST_INVALID_INPUT|CAST_OVERFLOW|\w+_BY_ZERO|\w*ARITHMETIC_OVERFLOW|CANNOT_PARSE_TIMESTAMP)\] (.*?\.)\s"
)


@contextmanager
def refusing_bad_input(where: str | None = None) -> Iterator[None]:
    """Turn a damaged file, or a condition that fails on some row, into a refusal."""
    try:
        with refusals_from_executors():
            yield
    except InputError:
        raise
    except Exception as error:
        said = str(error)
        if where and (found := _BAD_VALUE.search(said)):
            raise InputError(f"--where fails on a row: {found[1]} Guard it, as with try_cast or try_divide.") from None
        if "READ_ANCIENT_DATETIME" in said:
            raise InputError(
                "The input has very early dates, and doesn't say in which calendar. Set Spark's "
                "spark.sql.parquet.datetimeRebaseModeInRead and int96RebaseModeInRead to LEGACY or CORRECTED."
            ) from None
        if found := _BAD_FILE.search(said):
            raise InputError(f"Can't read {unquote(found[1])}. Check that it is whole and may be read.") from None
        raise
