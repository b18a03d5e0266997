"""Delta Lake's own connector, with deletion vectors, column mapping and an overwritten partition."""

from catalogs import check_table_format
from environments import BIN, jars

SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.catalogImplementation": "hive",
    "spark.databricks.delta.snapshotPartitions": 1,
}


def test_a_delta_table_is_read_as_spark_reads_it_and_takes_the_effects(study, tmp_path):
    refusal = check_table_format("delta", "default", BIN, jars("delta", "delta-*"), SETTINGS, study, tmp_path)
    assert "'columnMapping', 'deletionVectors'" in refusal.replace(" and ", ", ")
