"""The settings of a run with several treatments: those that all share, and each one's own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from paribus.data.names import folded
from paribus.data.patterns import expand, is_pattern, matches
from paribus.errors import InputError, quoted
from paribus.options import names, option, plain, values_of
from paribus.settings import Settings

MOST_TREATMENTS = 200
_OF_THE_WHOLE_RUN = ("treatment", "level", "period", "title", "decimal", "dates")
_WITHOUT_THE_TREATMENT = ("covariates", "categorical", "exact", "by", "benchmarks", "modifiers")


@dataclass(frozen=True)
class EachSettings:
    treatments: Any = option(None, "the treatments' columns; in a file, each may be a table of its own settings", names)
    shared: Any = None  # keys, as in a settings file

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "EachSettings":
        shared = {key: value for key, value in keys.items() if value is not None}
        if "treatments" in shared and "treatment" in shared:
            raise InputError("Give treatments or treatment, not both.")
        given = shared.pop("treatments" if "treatments" in shared else "treatment", None)
        made = cls(_by_treatment(given), shared)
        for treatment in made.treatments:
            made.of(treatment, others)
        return made

    def with_patterns_expanded(self, columns: Sequence[str]) -> "EachSettings":
        """A treatment that is named wins over a pattern that matches it."""
        treatments: dict[str, Any] = {}
        for entry, own in self.treatments.items():
            excluded = [name for name in self.of(entry).outcome if name != entry]
            treatments |= {
                name: self.treatments.get(name, own) for name in expand("treatments", [entry], columns, excluded)
            }
        return replace(self, treatments=_by_treatment(treatments))

    def of(self, treatment: str, others: Iterable[str] = ()) -> Settings:
        """They are those of its run alone."""
        own = self.treatments[treatment]
        overruled = Settings.keys_overruled(self.shared, own)
        keys = {key: value for key, value in self.shared.items() if key not in overruled} | own
        keys = {key: value for key, value in keys.items() if value is not None}
        for key in _WITHOUT_THE_TREATMENT:
            if isinstance(listed := keys.get(key), str):
                listed = [listed]
            if isinstance(listed, Iterable):
                keys[key] = [name for name in listed if folded(str(name)) != folded(treatment)]
        try:
            return Settings.from_keys(keys | {"treatment": treatment}, [*others, "treatments"])
        except InputError as error:
            raise InputError(f"For {quoted([treatment])}: {error}") if own else error from None

    def measured(self, columns: Sequence[str]) -> list[str]:
        """The columns that any treatment's effect is asked on."""
        listed = {name for own in map(self.of, self.treatments) for name in (*own.outcome, *own.ratio_parts)}
        patterns = [entry for entry in listed if is_pattern(entry, columns)]
        return [*listed, *(name for name in columns for entry in patterns if matches(entry, name))]

    @property
    def first(self) -> Settings:
        """For what all treatments share."""
        return self.of(next(iter(self.treatments)))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for treatment in self.treatments for name in self.of(treatment).columns))

    @property
    def decimal(self) -> str | None:
        return self.first.decimal

    @property
    def dates(self) -> str | None:
        return self.first.dates

    def to_keys(self) -> dict[str, Any]:
        own = {name: _stored(keys) for name, keys in self.treatments.items()}
        labels = {key: value for key in ("level", "period", "title") if (value := getattr(self.first, key))}
        return {"treatments": own if any(own.values()) else list(own)} | _stored(self.shared) | labels


def _by_treatment(given: Any) -> dict[str, dict[str, Any]]:
    listed = (
        [] if given is None else list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    if not 0 < len(listed) <= MOST_TREATMENTS:
        raise InputError(f"Name from 1 to {MOST_TREATMENTS} columns in treatments, not {len(listed):,}.")
    if len({folded(str(name)) for name in listed}) < len(listed):
        raise InputError(f"treatments lists a column twice: {quoted(listed, 20)}. List each once.")
    treatments = {}
    for name in listed:
        own = (given[name] if isinstance(given, Mapping) else None) or {}
        if not isinstance(name, str | int) or not isinstance(own, Mapping):
            raise InputError(
                "treatments must list columns, or give each column its own settings, as in "
                f"{{'wallet': {{'estimand': 'att'}}}}. It has {quoted([name if own == {} else own])}."
            )
        treatments[str(name)] = {str(key).replace("-", "_"): value for key, value in own.items()}
        if shared := [key for key in _OF_THE_WHOLE_RUN if key in treatments[str(name)]]:
            raise InputError(f"{shared[0]} is for the whole run, so {quoted([name])} can't have its own.")
    return treatments


def _stored(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A smoother or an index that was given as an object becomes its name and its keys."""
    stored: dict[str, Any] = {}
    for key, value in keys.items():
        is_object = key in ("smoother", "index") and not isinstance(value, str | None)
        stored |= {key: value.name, **values_of(value)} if is_object else {key: plain(value)}
    return {key: value for key, value in stored.items() if value is not None or keys.get(key, 0) is None}
