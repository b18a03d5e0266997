"""Blocks that are made from the histories, as a table that the checks of `estimate` can read."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from paribus.data.table import Table
from paribus.engines.base import Blocks


class DerivedTable(Table):
    """It is read once, and whole."""

    def __init__(self, blocks: Blocks[pa.Table], names: list[str], decimal: str | None) -> None:
        self.engine, self.names, self.decimal, self._blocks = blocks.engine, names, decimal, blocks

    def read(self, columns: Mapping[str, int], limit: int | None = None) -> Blocks[pa.Table]:
        return self._blocks

    def assemble(self, units: Blocks[pa.Table], labels: Mapping[str, int], computed: pa.Schema) -> Any:
        raise TypeError("An event study has no table of units.")
