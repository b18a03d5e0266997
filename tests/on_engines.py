"""One way to hand a pandas or Arrow table to any engine, and to get its units back."""

import pandas as pd
import pyarrow as pa

import paribus

# They halve the time of a small task. Spark 3.5 ignores them, and the standalone cluster goes without.
UNIX_SOCKETS = {"spark.python.unix.domain.socket.enabled": "true", "spark.python.unix.domain.socket.dir": "/tmp"}


class Local:
    name = "local"

    def table(self, data, partitions=2):
        return data

    def to_pandas(self, table):
        return table if isinstance(table, pd.DataFrame) else table.to_pandas()

    def estimate(self, data, *arguments, **settings):
        return paribus.estimate(self.table(data), *arguments, **settings)


def _is_plain(kind):
    return kind in (pa.bool_(), pa.int8(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.string())


class OnSpark(Local):
    name = "spark"

    def __init__(self, session):
        self.session = session

    def table(self, data, partitions=2):
        from pyspark.sql.pandas.types import from_arrow_schema

        if isinstance(data, pd.DataFrame):
            data = pa.Table.from_pandas(data, preserve_index=False)
        takes_arrow = len(data) and not self.session.version.startswith("3.")  # Connect refuses an empty table
        if takes_arrow and all(map(_is_plain, data.schema.types)):
            return self.session.createDataFrame(data).repartition(partitions)  # no Python worker has to read it
        rows = list(zip(*(column.to_pylist() for column in data.columns), strict=True))
        return self.session.createDataFrame(rows, from_arrow_schema(data.schema)).repartition(partitions)

    def to_pandas(self, table):
        return pd.DataFrame([tuple(row) for row in table.collect()], columns=table.columns)


class OnConnect(OnSpark):
    name = "connect"
