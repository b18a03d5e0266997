"""A fingerprint of the values that a run used. It is the same for any order of the rows, file format and engine.

Each row is hashed as it was understood, so 1, 1.0 and "1" are one value. The hashes are added up, modulo 2⁶⁴.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from paribus.data.rows import Rows
from paribus.data.schema import Schema
from paribus.numerics.arrays import Array
from paribus.numerics.hashing import mix


@dataclass(frozen=True)
class Fingerprint:
    total: int = 0

    @classmethod
    def of(cls, columns: Mapping[str, Array | None]) -> "Fingerprint":
        """From columns of numbers or of hashes, by their names."""
        hashes: Array = np.zeros(1, dtype=np.uint64)
        for column in (column for _, column in sorted(columns.items()) if column is not None):
            if column.dtype.kind == "f":  # every NaN is the same, and so are both zeros
                column = np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
            hashes = mix(hashes ^ column.astype(np.uint64, copy=False))
        return cls(int(hashes.sum()))

    @classmethod
    def of_rows(cls, rows: Rows, schema: Schema) -> "Fingerprint":
        named = {
            "covariate": zip((own.name for own in schema.variables), rows.values.T, strict=True),
            "measure": zip(schema.roles.reported, rows.outcomes.T, strict=False),
            "category": zip(schema.absorbed, rows.levels.T, strict=True),
        }
        columns = {f"{role} {name}": column for role, own in named.items() for name, column in own}
        return cls.of(columns | {key: getattr(rows, key) for key in ("arm", "weight", "stratum", "fold", "cluster")})

    def __add__(self, other: "Fingerprint") -> "Fingerprint":
        return Fingerprint((self.total + other.total) % 2**64)

    def with_levels(self, schema: Schema) -> str:
        """Rows hold only the positions of their levels."""
        levels = sorted((own.name, own.levels) for own in schema.variables if own.levels)
        return digest(self.total, schema.rows, levels)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
