"""Levels that are spelt in several ways, such as North, north and "north.". Codes, such as a0B1, keep their case."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

_MOST_KEYS = 1_000
_MOST_SPELLINGS = 8
_CODE = r"^\S*(\pL\S*\d|\d\S*\pL)\S*$"  # one word, with both letters and digits


def canonical(text: pa.Array) -> pa.Array:
    """One text for all the spellings of a level."""
    text = _tidied(text)
    return pc.if_else(pc.match_substring_regex(text, _for_letters_of(text, _CODE)), text, pc.utf8_lower(text))


def _tidied(text: pa.Array) -> pa.Array:
    text = pc.utf8_normalize(text.cast(pa.large_string()), "NFKD")
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(text), r"\s+", " ")
    return pc.replace_substring_regex(text, _for_letters_of(text, r"(\pL|\pM)\.$"), r"\1")


def _for_letters_of(text: pa.Array, pattern: str) -> str:
    """Unicode's letters and marks take milliseconds to compile, and most text has only ASCII's."""
    return re.sub(r"\\p[LM]", "[A-Za-z]", pattern) if pc.all(pc.string_is_ascii(text)).as_py() else pattern


def merged(levels: Counter[str]) -> Counter[str]:
    """Each level under its commonest spelling."""
    spellings = sorted(levels, key=lambda level: (-levels[level], level))
    commonest: dict[str, str] = {}
    counts = Counter[str]()
    for spelling, key in zip(spellings, canonical(pa.array(spellings, pa.string())).to_pylist(), strict=True):
        counts[commonest.setdefault(key, spelling)] += levels[spelling]
    return counts


def in_order(levels: Iterable[str], order: tuple[str, ...] = ()) -> tuple[str, ...]:
    """In their type's own order, or else by their values if they are numbers, intervals or spans of time."""
    ordered = sorted(levels)
    for key in ({level: place for place, level in enumerate(order)}.__getitem__, float, _start):
        with suppress(KeyError, ValueError):
            return tuple(sorted(ordered, key=key))
    return tuple(ordered)


def _start(level: str) -> float:
    found = re.fullmatch(r"[(\[](\S+), \S+[)\]]|(-?\d+) days.*", level)
    return float(found[1] or found[2] if found else level)


@dataclass(frozen=True)
class Spellings:
    """Of the alphabetically first thousand levels of a column, whatever their case."""

    by_key: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, distinct: pa.Array) -> "Spellings":
        keys = pc.utf8_lower(_tidied(distinct))
        first = pc.unique(keys.drop_null()).sort()[:_MOST_KEYS]
        chosen, found = pc.is_in(keys, first), dict[str, tuple[str, ...]]()
        for key, spelling in zip(keys.filter(chosen).to_pylist(), distinct.filter(chosen).to_pylist(), strict=True):
            found[key] = (*found.get(key, ()), spelling)
        return cls(found) + cls()

    def __add__(self, other: "Spellings") -> "Spellings":
        keys = sorted(self.by_key.keys() | other.by_key.keys())[:_MOST_KEYS]
        both = {key: {*self.by_key.get(key, ()), *other.by_key.get(key, ())} for key in keys}
        return Spellings({key: tuple(sorted(each)[:_MOST_SPELLINGS]) for key, each in both.items()})

    def variants(self, *, merge: bool) -> list[tuple[tuple[str, ...], bool]]:
        """Each set of like spellings, and whether they count as one level."""
        alike = (each for key, each in self.by_key.items() if key and len(each) > 1)
        return [(each, merge and len(merged(Counter(each))) == 1) for each in alike]
