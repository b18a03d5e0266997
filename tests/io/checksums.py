"""The count and a checksum of a table's rows, as paribus sees them and as Spark does. Times count by their clock."""

import hashlib

import pyarrow as pa
import pyarrow.compute as pc

from paribus.data.zones import arrow_zone
from written import read


def _summed(rows):
    lines = sorted(map(repr, map(tuple, rows)))
    return [len(lines), hashlib.sha256("\n".join(lines).encode()).hexdigest()]


def of_blocks(table):
    def comparable(column):
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("us", column.type.tz and arrow_zone(column.type.tz)))
            return pc.local_timestamp(column).cast(pa.timestamp("s")).cast(pa.string())
        return column.cast(pa.string()) if pa.types.is_date(column.type) else column

    return _summed(zip(*(comparable(column).to_pylist() for column in table.columns), strict=True))


def of_input(source, engine, columns, where=None):
    return of_blocks(read(source, engine, columns, where))


def of_frame(frame, columns, where=None):
    kinds = dict(frame.dtypes)
    shown = [f"string({name})" if kinds[name].startswith(("timestamp", "date")) else name for name in columns]
    return _summed(frame.where(where or "true").selectExpr(*shown).collect())
