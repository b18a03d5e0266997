"""A warning about a study. A serious one says not to trust an interval, and the rest are notes."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self


class _Pair(NamedTuple):
    code: str
    message: str


class StudyWarning(_Pair):
    """It unpacks as its code and its message, so `dict(result.warnings)` maps one to the other."""

    serious: bool
    group: str | None  # this and the next two are None if it holds for all
    outcome: str | None
    arm: str | None
    subject: str | None  # the column that it is about, which tells it from others of its code. It isn't stored.

    def __new__(
        cls,
        code: str,
        message: str,
        serious: bool = False,
        group: str | None = None,
        outcome: str | None = None,
        arm: str | None = None,
        subject: str | None = None,
    ) -> Self:
        warning = super().__new__(cls, code, message)
        warning.serious, warning.subject = bool(serious), subject
        warning.group, warning.outcome, warning.arm = group, outcome, arm
        return warning

    def changed(self, **changes: Any) -> "StudyWarning":
        return StudyWarning(**self._asdict() | vars(self) | changes)

    @property
    def topic(self) -> tuple[str | None, ...]:
        """What it has in common with the same warning of another repeat or arm, whatever the figures."""
        return self.code, self.group, self.outcome, self.subject

    def to_keys(self) -> dict[str, str | bool | None]:
        return self._asdict() | {"serious": self.serious, "group": self.group, "outcome": self.outcome, "arm": self.arm}

    def __repr__(self) -> str:
        return f"StudyWarning({', '.join(f'{key}={value!r}' for key, value in self.to_keys().items())})"


def gravest_first(warnings: Iterable[StudyWarning]) -> list[StudyWarning]:
    """The serious before the notes, and within each grade those about the whole before those about a group."""
    return sorted(warnings, key=lambda warning: (not warning.serious, warning.group is not None))
