"""The names of catalog tables."""

import re
from collections.abc import Sequence

from paribus.errors import InputError

_PART = r"`(?:[^`]|``)+`|[\w-]+"


def name_parts(setting: str, name: str) -> list[str]:
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", name):
        raise InputError(
            f"{setting} can't be {name!r}. Name a table as catalog.schema.table, with backticks round an unusual part."
        )
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in re.findall(_PART, name)]


def sql_name(parts: Sequence[str]) -> str:
    """A name that SQL reads as a name, whatever it holds."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)
