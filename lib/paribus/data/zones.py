"""Time zones. An instant has a clock time only in a zone, which on Spark is the session's."""

import os
import re
import time
from contextlib import suppress
from functools import cache

import pyarrow as pa

from paribus.errors import InputError

# Java's short names, which Spark accepts and Arrow doesn't.
_SHORT = {
    "ACT": "Australia/Darwin", "AET": "Australia/Sydney", "AGT": "America/Argentina/Buenos_Aires",
    "ART": "Africa/Cairo", "AST": "America/Anchorage", "BET": "America/Sao_Paulo", "BST": "Asia/Dhaka",
    "CAT": "Africa/Harare", "CNT": "America/St_Johns", "CST": "America/Chicago", "CTT": "Asia/Shanghai",
    "EAT": "Africa/Addis_Ababa", "ECT": "Europe/Paris", "IET": "America/Indiana/Indianapolis", "IST": "Asia/Kolkata",
    "JST": "Asia/Tokyo", "MIT": "Pacific/Apia", "NET": "Asia/Yerevan", "NST": "Pacific/Auckland",
    "PLT": "Asia/Karachi", "PNT": "America/Phoenix", "PRT": "America/Puerto_Rico", "PST": "America/Los_Angeles",
    "SST": "Pacific/Guadalcanal", "VST": "Asia/Ho_Chi_Minh", "EST": "-05:00", "MST": "-07:00", "HST": "-10:00",
    "Z": "UTC", "UT": "UTC",
}  # fmt: skip
_OFFSET = re.compile(r"(?:GMT|UTC|UT)?([+-])(\d\d?)(?::?(\d\d?))?(?::?00)?")


def arrow_zone(zone: str) -> str:
    """Arrow's name for any of Spark's. GMT+8 is eight hours ahead of UTC, as in Java."""
    zone = _SHORT.get(zone, zone)
    if not (found := _OFFSET.fullmatch(zone)):
        return zone
    sign, hours, minutes = found[1], int(found[2]), int(found[3] or 0)
    if not (minutes or _arrow_reads_offsets()):
        return f"Etc/GMT{'-' if sign == '+' else '+'}{hours}"  # these names have the other sign
    return f"{sign}{hours:02}:{minutes:02}"


@cache
def _arrow_reads_offsets() -> bool:
    """Older releases store a zone such as +08:00, but can't tell the time in it."""
    with suppress(pa.ArrowInvalid):
        return bool(len(pa.array([0], pa.timestamp("s", "+08:00")).cast(pa.string())))
    return False


def has_zone(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) and kind.tz)


def in_zone(block: pa.Table, zone: str) -> pa.Table:
    """The same instants, seen from this zone."""
    kinds = (pa.timestamp(own.unit, arrow_zone(zone)) if has_zone(own) else own for own in block.schema.types)
    return pa.table([column.cast(kind) for column, kind in zip(block.columns, kinds, strict=True)], block.column_names)


def machine_zone() -> str:
    """The one that a Spark session here would have by default."""
    if not (time.timezone or time.daylight):
        return "UTC"
    named = (os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime")).rpartition("zoneinfo/")[2]
    if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)+", named):
        return named
    if time.daylight:
        raise InputError(
            "The input has times in a zone, and this machine's zone has no known name. Set TZ to one such as "
            "Europe/Paris or UTC, or use --engine spark."
        )
    hours, minutes = divmod(abs(time.timezone) // 60, 60)
    return f"{'-' if time.timezone > 0 else '+'}{hours:02}:{minutes:02}"
