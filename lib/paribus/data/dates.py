"""Dates and times that are written as text."""

import pyarrow as pa
import pyarrow.compute as pc

# The readings of dates. The first takes only those that can't be misread.
ORDERS = {"time": None, "day-first": r"\3-\2-\1\4", "month-first": r"\3-\1-\2\4"}
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d(:?\d\d)?)?)?$"
_MONTHS = (
    "jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?", "aug(?:ust)?",
    "sep(?:t|tember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?",
)  # fmt: skip
_LAYOUT = "%Y-%m-%d %H:%M:%S.%f%z"
_REST = r"((?:[T ].*)?)$"
_BEFORE_YEAR = r"\d\d?/\d\d?/|\d\d\.\d\d\.|\d\d?[ -](?:" + "|".join(_MONTHS) + ")[ -]"
SHORT_YEAR = rf"(?i)^({_BEFORE_YEAR})\d\d( .*)?$"
CENTURIES = "years of two digits, which are taken to stand last and to lie from 1930 to 2029, as in a spreadsheet"
ZONED = r":\d\d(\.\d+)?( ?[APap][Mm])? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$"


def instants(text: pa.Array, reading: str = "time") -> pa.Array:
    """Timestamps, with null for the text that isn't a date in this reading."""
    is_iso = pc.match_substring_regex(text, _ISO)
    if pc.any(pc.and_not(pc.match_substring_regex(text, r"^\w+\W+\w+\W+(\w+\W+)?\d"), is_iso)).as_py():
        text = _as_iso(text, ORDERS[reading])
        is_iso = pc.match_substring_regex(text, _ISO)
    text = pc.if_else(is_iso, text, pa.scalar(None, text.type))
    if text.null_count == len(text):
        return pa.nulls(len(text), pa.timestamp("ns", "UTC"))
    import pandas as pd

    # One layout for all, in UTC where no zone is given, so that every pandas reads them alike.
    text = _rewritten(
        text,
        (r"^(.{10})$", r"\1 00:00"),
        (r"^(.{16})($|[Z+-].*)", r"\1:00\2"),
        (r"^(.{19})($|[Z+-].*)", r"\1.0\2"),
        (r"^.{0}(.{10}).(.{8}\.\d+)Z?$", r"\1 \2+00:00"),
        ("T", " "),
        (r"(\.\d+[+-]\d\d)$", r"\1:00"),
    )
    return pa.array(pd.to_datetime(text.to_pandas(), format=_LAYOUT, utc=True, errors="coerce"), from_pandas=True)


def _as_iso(text: pa.Array, order: str | None) -> pa.Array:
    rules = [(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""), (r"(:\d\d(?:\.\d+)?) ?(UTC|GMT)$", r"\1Z")]
    if pc.any(pc.match_substring_regex(text, SHORT_YEAR)).as_py():
        rules += [
            (rf"(?i)^({_BEFORE_YEAR})({years}\d{_REST[:-1]})$", rf"\1#{century}\2")
            for years, century in (("[0-2]", 20), ("[3-9]", 19))
        ]
        rules.append(("#", ""))
    if pc.any(pc.match_substring_regex(text, r"(?i)\d ?[AP]M")).as_py():
        rules += _on_a_clock_of_24_hours()
    rules += [(r" ([+-]\d\d:?\d\d)$", r"\1"), (rf"^(\d{{4}})[/.](\d\d?)[/.](\d\d?){_REST}", r"\1-\2-\3\4")]
    rules += [(rf"^(\d\d?)[/.-](\d\d?)[/.-](\d{{4}}){_REST}", order)] if order else []
    for number, month in enumerate(_MONTHS if pc.any(pc.match_substring_regex(text, "[A-Za-z]{3}")).as_py() else (), 1):
        rules.append((rf"(?i)^(\d\d?)\.?[ /-]{month}\.?,?[ /-](\d{{4}}){_REST}", rf"\2-{number}-\1\3"))
        rules.append((rf"(?i)^{month}\.? (\d\d?),? (\d{{4}}){_REST}", rf"\2-{number}-\1\3"))
    padding = [(r"^(\d{4}-)(\d-)", r"\1@\2"), (r"^(\d{4}-.\d-)(\d\b)", r"\1@\2"), (r"^(.{10} )(\d:)", r"\1@\2")]
    is_clean = pc.invert(pc.match_substring_regex(text, "[@#]"))
    return pc.if_else(is_clean, _rewritten(text, *rules, *padding, ("@", "0")), text)


def _on_a_clock_of_24_hours() -> list[tuple[str, str]]:
    rest = r"(:\d\d(?::\d\d(?:\.\d+)?)?)"
    return [
        (rf"(?i),? 0?{hour}{rest} ?{half}\b", rf" {hour % 12 + later:02}\1")
        for half, later in (("AM", 0), ("PM", 12))
        for hour in range(1, 13)
    ]


def _rewritten(text: pa.Array, *rules: tuple[str, str]) -> pa.Array:
    for pattern, replacement in rules:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text
