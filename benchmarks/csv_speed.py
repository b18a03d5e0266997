"""Time the reading of one large CSV file into blocks, beside Spark's own reader on the same file.

python benchmarks/csv_speed.py --rows 10000000
"""

import argparse
import tempfile
import time
from operator import add
from pathlib import Path

from pyarrow import csv

from harness import heading, row, sized
from paribus.data.designs import DESIGNS, parts_of
from paribus.data.table import SparkTable
from paribus.engines.session import LazySession
from paribus.io.readers.opening import open_table
from paribus.settings import Settings


def write(path, design, rows):
    schema = design.part(1, 0, 0).schema
    with csv.CSVWriter(str(path), schema) as file:
        for number in range(parts_of(rows)):
            file.write_table(design.part(rows, 0, number))
    return schema


def count(table):
    """Every column has to arrive in Python, as it must for an estimate."""
    return table.read({name: position for position, name in enumerate(table.names)}).map(len).total(add)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=sized(10_000_000))
    parser.add_argument("--design", choices=DESIGNS, default="smooth")
    parser.add_argument(
        "--repeats", type=int, default=sized(3, 1), help="the fastest counts, so that warming up doesn't"
    )
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, LazySession() as session:
        path = Path(folder, "table.csv")
        schema, spark = write(path, DESIGNS[flags.design], flags.rows), session.spark
        settings = Settings("d", ("y",), tuple(schema.names[2:]))
        types = ", ".join(f"{field.name} {'string' if field.type == 'string' else 'double'}" for field in schema)
        readers = {
            "Spark's reader, types given": lambda: SparkTable(spark.read.csv(str(path), types, header=True)),
            "Spark's reader, as text": lambda: SparkTable(spark.read.csv(str(path), header=True)),
            "Spark's reader, types inferred": lambda: SparkTable(
                spark.read.csv(str(path), header=True, inferSchema=True)
            ),
            "paribus on Spark": lambda: open_table(str(path), settings, session, "spark", None),
            "paribus in one process": lambda: open_table(str(path), settings, session, "local", None),
        }
        seconds = dict.fromkeys(readers, float("inf"))
        for _ in range(flags.repeats):
            for name, opened in readers.items():
                start = time.perf_counter()
                assert count(opened()) == flags.rows
                seconds[name] = min(seconds[name], time.perf_counter() - start)
        title = f"{flags.rows:,} rows, {len(schema)} columns, {path.stat().st_size / 1e6:,.0f} MB"
    heading(title, "reader", "seconds", "against the first")
    for name, taken in seconds.items():
        row(name, f"{taken:.1f}", f"{taken / next(iter(seconds.values())):.2f}")


if __name__ == "__main__":
    main()
