"""The settings of a run, and their keys in a flag or a file. Those of a smoother or an index are declared on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from paribus.errors import InputError, refuse, suggestion
from paribus.options import (
    options_of,
    values_of,
)
from paribus.settings.checks import check_settings, column_name
from paribus.settings.declared import CHOSEN, Declared

_RIVALS = {"folds": "fold_column", "fold_column": "folds"}


@dataclass(frozen=True)
class Settings(Declared):
    def __post_init__(self) -> None:
        check_settings(self)

    def to_keys(self) -> dict[str, Any]:
        """The settings as the keys of a settings file. Those that are unset are left out."""
        keys = values_of(self)
        for key in CHOSEN:
            if not isinstance(chosen := getattr(self, key), str):
                keys |= {key: chosen.name, **values_of(chosen)}
        if self.fold_column:
            keys["fold_column"] = keys.pop("folds")
        needed = ["covariates"] if self.is_plain else []
        return {key: value for key, value in keys.items() if (value is not None and value != []) or key in needed}

    def with_ratio_parts(self) -> "Settings":
        """Those that aren't outcomes are scored as if they were."""
        return self.of_metrics(self.metrics) if self.ratios else self

    def of_metrics(self, metrics: Sequence[str]) -> "Settings":
        """Of a study of only some. Its outcomes include the ratio metrics' parts. The placebos go with the first."""
        before = dict(zip(self.outcome, self.before, strict=False))
        ratios = {name: parts for name, parts in self.ratios.items() if name in metrics}
        outcomes = [name for name in metrics if name not in ratios]
        parts = [part for parts in ratios.values() for part in parts if part not in outcomes]
        return replace(
            self,
            outcome=(*outcomes, *dict.fromkeys(parts)),
            ratio_metrics=ratios,
            before=tuple(before[name] for name in outcomes if name in before),
            placebo=self.placebo if self.outcome[0] in outcomes else (),
        )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], others: Iterable[str] = ()) -> "Settings":
        """Settings from flags or a settings file, where a smoother's or an index's own settings stand beside it."""
        rest = dict(keys)
        if "fold_column" in rest:
            if "folds" in rest:
                raise InputError("Give folds or fold_column, not both.")
            rest["folds"] = column_name(rest.pop("fold_column"))
        own = {key: rest.pop(key) for key in options_of(cls) if key in rest}
        for key, kinds in CHOSEN.items():
            chosen = own.get(key, getattr(cls, key))
            if isinstance(chosen, str) and chosen in kinds:
                taken = {name: rest.pop(k) for k, (name, _) in options_of(kinds[chosen]).items() if k in rest}
                own[key] = kinds[chosen](**taken)
        refuse([_misplaced(key, others) for key in rest])
        return cls(**own)

    @classmethod
    def all_keys(cls) -> list[str]:
        """With those of every smoother and index."""
        holders = cls, *(kind for kinds in CHOSEN.values() for kind in kinds.values())
        return list(dict.fromkeys(key for holder in holders for key in options_of(holder)))

    @staticmethod
    def keys_overruled(stored: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
        """What is chosen anew discards the stored keys of the earlier choice: of the folds, smoother or index."""
        overruled = {_RIVALS[key] for key in given if key in _RIVALS}
        for key, kinds in CHOSEN.items():
            if key in given and given[key] != stored.get(key, getattr(Settings, key)):
                overruled.update(*(options_of(kind) for kind in kinds.values()))
                overruled.difference_update(options_of(kinds[given[key]]) if given[key] in kinds else ())
        return overruled


def _misplaced(key: str, others: Iterable[str]) -> str:
    for chooser, kinds in CHOSEN.items():
        if owners := [name for name, kind in kinds.items() if key in options_of(kind)]:
            return (
                f"{key} applies only where {chooser} is {' or '.join(owners)}, by name. Set {chooser} so, or leave "
                f"{key} out."
            )
    if key == "treatments":
        return "treatments is for estimate_each, and the command estimate-each. Use that, or name one treatment."
    return f"There is no setting {key!r}. {suggestion(key, [*others, *Settings.all_keys()])}"
