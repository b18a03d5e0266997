"""What a run read, so that anyone can say later which data made a number."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class TableSource:
    input: str | None  # None for a data frame, which doesn't say where it came from
    where: str | None = None
    format: str | None = None  # delta or iceberg, with the next
    version: str | None = None  # Delta's version, or Iceberg's snapshot
    fingerprint: str | None = None

    def __post_init__(self) -> None:
        if self.input:  # a password in a URI must reach no report
            object.__setattr__(self, "input", re.sub(r"(?<=://)([^/:@]*):[^/]*@", r"\1@", self.input))
