"""Write settings as the TOML that `--config` reads."""

from collections.abc import Mapping
from typing import Any


def to_toml(settings: Mapping[str, Any]) -> str:
    return "\n".join(f"{key} = {_value(value)}" for key, value in settings.items())


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_value(key)} = {_value(part)}' for key, part in value.items())}}}"
    if isinstance(value, str):
        return f'"{"".join(map(_character, value))}"'
    return repr(value).lower()


def _character(character: str) -> str:
    """Invisible characters are spelled out, so that they survive being copied from the page."""
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08X}"
