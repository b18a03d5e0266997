"""A job for a Spark that has Delta Lake or Iceberg. It writes what paribus saw and stored, beside what Spark did."""

import json
import sys
from pathlib import Path

from pyspark.sql import SparkSession

import paribus
from checksums import of_frame, of_input
from on_engines import OnSpark
from paribus.cli.main import main

kind, schema, events, flags = json.loads(sys.argv[1])
spark = SparkSession.builder.getOrCreate()
COLUMNS = ["n", "k", "x"]
ROWS = "SELECT id AS n, int(id % 3) AS k, id / 8 AS x FROM range(0, 90, 1, 1)"
PROPERTIES = {
    "delta": "'delta.enableDeletionVectors' = 'true', 'delta.columnMapping.mode' = 'name'",
    "iceberg": "'format-version' = '3', 'write.delete.mode' = 'merge-on-read'",
}
table, folder = f"{schema}.rows", Path("warehouse", *schema.split(".")[1:], "rows").resolve()

earlier = ROWS.replace("AS x", "AS z")
spark.sql(f"CREATE TABLE {table} USING {kind} PARTITIONED BY (k) TBLPROPERTIES ({PROPERTIES[kind]}) AS {earlier}")
spark.sql(f"ALTER TABLE {table} RENAME COLUMN z TO x")
spark.sql(f"INSERT OVERWRITE {table} PARTITION (k = 1) SELECT id + 1000, id / 2 FROM range(0, 10, 1, 1)")
spark.sql(f"DELETE FROM {table} WHERE n % 5 = 0")

sources = {"name": (table, None, None), "where": (table, "x > 3", "x > 3")}
if kind == "delta":
    sources |= {"folder": (folder, None, None), "partition": (folder / "k=1", None, "k = 1")}
rows = {
    name: [of_input(source, OnSpark(spark), COLUMNS, where), of_frame(spark.table(table), COLUMNS, same)]
    for name, (source, where, same) in sources.items()
}
try:
    refusal = of_input(folder, "local", COLUMNS)
except paribus.InputError as error:
    refusal = str(error)

spark.read.parquet(events).write.format(kind).saveAsTable(f"{schema}.events")
spark.conf.set("spark.sql.sources.default", kind)
main(["estimate", *flags, f"--input={schema}.events", "--output=out", f"--output-table={schema}.effects"])
for _ in range(2):  # as a retry would, and then a run under another name
    paribus.load("out").append_to(f"{schema}.effects", input="again")

history = f"DESCRIBE HISTORY {schema}.events" if kind == "delta" else f"SELECT snapshot_id FROM {schema}.events.history"
answers = {
    "versions": [paribus.load("out").to_dict()["source"].get("version"), str(spark.sql(history).first()[0])],
    "rows": rows,
    "refusal": refusal,
    "marks_deleted_rows": any(folder.rglob({"delta": "deletion_vector_*", "iceberg": "*.puffin"}[kind])),
    "effects": [row.asDict() for row in spark.table(f"{schema}.effects").select("estimate", "std_error").collect()],
    "provider": spark.sql(f"DESCRIBE EXTENDED {schema}.effects").where("col_name = 'Provider'").first()[1],
}
Path("answers.json").write_text(json.dumps(answers))
