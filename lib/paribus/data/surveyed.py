"""Read the used columns, and survey them. Several treatments' studies can share that."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from paribus.data.conversion import simplify, unpack
from paribus.data.schema import columns_with_levels
from paribus.data.survey import Survey, add_surveys, survey_block
from paribus.data.table import POSITION, Table
from paribus.engines.base import Blocks
from paribus.errors import refusal
from paribus.settings import Settings


@dataclass(frozen=True)
class Surveyed:
    blocks: Blocks[pa.Table]
    survey: Survey

    @classmethod
    def read(
        cls,
        table: Table,
        positions: dict[str, int],
        each: Sequence[Settings],
        problems: Sequence[str] = (),
        limit: int | None = None,
    ) -> "Surveyed":
        """The whole table is kept. `problems` are those known so far, which a refusal repeats."""
        blocks = table.read(positions, limit).map(partial(simplify, as_levels=_with_levels(each)))
        return cls._of(blocks if limit else blocks.keep(), each, problems)

    def of_only(self, names: Collection[str]) -> "Surveyed":
        def select(block: pa.Table) -> pa.Table:
            return block.select([name for name in block.column_names if name in names or name == POSITION])

        return replace(self, blocks=self.blocks.map(select), survey={name: self.survey[name] for name in names})

    def unpacked(self, elements: dict[str, tuple[str, ...]], settings: Settings, problems: Sequence[str]) -> "Surveyed":
        """With a column for each element of some vectors."""
        return self._of(self.blocks.map(partial(unpack, elements=elements)), [settings], problems)

    @classmethod
    def _of(cls, blocks: Blocks[pa.Table], each: Sequence[Settings], problems: Sequence[str]) -> "Surveyed":
        groups = {name for settings in each for name in settings.by}
        surveys = blocks.map(partial(survey_block, with_levels=_with_levels(each), groups=groups))
        survey = surveys.total_if_any(add_surveys)
        if survey is None or not any(column.rows for column in survey.values()):
            raise refusal([*problems, "The table has 0 rows. Check the input, and any filter on it."])
        return cls(blocks, survey)


def _with_levels(each: Sequence[Settings]) -> frozenset[str]:
    return frozenset(name for settings in each for name in columns_with_levels(settings))
