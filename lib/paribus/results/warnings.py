"""A warning about a study. A serious one says not to trust an interval, and the rest are notes."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple, Self

from paribus.data.names import folded


class _Pair(NamedTuple):
    code: str
    message: str


class StudyWarning(_Pair):
    """It unpacks as its code and its message, so `dict(result.warnings)` maps one to the other."""

    serious: bool
    group: str | None  # this and the next two are None if it holds for all
    outcome: str | None
    arm: str | None
    subjects: tuple[str, ...]  # the columns that it blames
    accepted: bool  # by the user, which makes it a note

    def __new__(
        cls,
        code: str,
        message: str,
        serious: bool = False,
        group: str | None = None,
        outcome: str | None = None,
        arm: str | None = None,
        subjects: Iterable[str] = (),
        accepted: bool = False,
    ) -> Self:
        warning = super().__new__(cls, code, message)
        warning.serious, warning.subjects, warning.accepted = bool(serious), tuple(subjects), accepted
        warning.group, warning.outcome, warning.arm = group, outcome, arm
        return warning

    def changed(self, **changes: Any) -> "StudyWarning":
        return StudyWarning(**self._asdict() | vars(self) | changes)

    def to_keys(self) -> dict[str, Any]:
        about = {"group": self.group, "outcome": self.outcome, "arm": self.arm, "subjects": list(self.subjects)}
        return self._asdict() | {"serious": self.serious} | about | {"accepted": self.accepted}

    @property
    def wording(self) -> tuple[object, ...]:
        """All of it. As a tuple, it equals any other with its code and message."""
        return *self, *vars(self).values()

    @property
    def acceptance(self) -> str:
        """What `accept` must list for it to be a note."""
        return repr([f"{self.code}:{subject}" for subject in self.subjects] or [self.code])

    def is_accepted_by(self, accept: Collection[str]) -> bool:
        """By its code; or with its outcome or group, or with each of its subjects."""

        def lists(subject: str | None) -> bool:
            return subject is not None and folded(f"{self.code}:{subject}") in map(folded, accept)

        has_all_subjects = bool(self.subjects) and all(map(lists, self.subjects))
        return self.code in accept or has_all_subjects or lists(self.outcome) or lists(self.group)

    def __repr__(self) -> str:
        return f"StudyWarning({', '.join(f'{key}={value!r}' for key, value in self.to_keys().items())})"


def gravest_first(warnings: Iterable[StudyWarning]) -> list[StudyWarning]:
    """The serious before the notes, and within each grade those about the whole before those about a group."""
    return sorted(warnings, key=lambda warning: (not warning.serious, warning.group is not None))
