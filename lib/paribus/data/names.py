"""Find the columns that the settings name."""

import unicodedata
from collections.abc import Iterable, Sequence

from paribus.errors import suggestion


def folded(name: str) -> str:
    """A name without what files and people vary: letter case, outer spaces and the form of accents."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def positions_of(name: str, names: Sequence[str]) -> list[int]:
    exact = [position for position, other in enumerate(names) if other == name]
    return exact or [position for position, other in enumerate(names) if folded(other) == folded(name)]


def locate(names: Sequence[str], available: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    positions, problems = {}, []
    for name in names:
        found = positions_of(name, available)
        if len(found) == 1:
            positions[name] = found[0]
        elif found:
            problems.append(f"The table has {len(found)} columns named {name!r}. Rename all but one.")
        elif "," in name and all(positions_of(part, available) for part in name.split(",")):
            problems.append(
                f"{name!r} names several columns in one text. In Python or a settings file, give them as a list. "
                "Several treatments need estimate_each, or the command estimate-each."
            )
        else:
            problems.append(f"The table has no column {name!r}. {suggestion(name, available)}")
    return positions, problems


def out_of_the_way(names: Sequence[str], added: Iterable[str]) -> list[str]:
    """The user's names beside some that are added. One that clashes gets `input_` in front."""
    clashing, labels = {name.casefold() for name in added}, []
    taken = clashing | {name.casefold() for name in names}
    for name in names:
        label = name
        while label.casefold() in (clashing if label == name else taken):
            label = f"input_{label}"
        taken.add(label.casefold())
        labels.append(label)
    return labels
