"""Iceberg's own connector, and a Hive metastore."""

import json

from catalogs import QUICK, check_table_format
from environments import BIN, ROOT, jars, run
from studies import figures


def test_an_iceberg_table_is_read_as_spark_reads_it_and_takes_the_effects(study, tmp_path):
    settings = {
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": tmp_path / "warehouse",
    }
    commands = ROOT / ".venv-spark35/bin"
    assert "Iceberg" in check_table_format("iceberg", "lake.shop", commands, jars("iceberg"), settings, study, tmp_path)


def test_a_job_finds_the_metastore_that_sparks_shell_does(study, tmp_path):
    """Its database is opened in the process, since Hive's server can't be bound to the loopback address."""
    (conf := tmp_path / "conf").mkdir()
    keys = {"name": "javax.jdo.option.ConnectionURL", "value": f"jdbc:derby:{tmp_path}/store;create=true"}
    listed = "".join(f"<{tag}>{text}</{tag}>" for tag, text in keys.items())
    (conf / "hive-site.xml").write_text(f"<configuration><property>{listed}</property></configuration>")
    (conf / "spark-defaults.conf").write_text("spark.master local[2]\nspark.ui.enabled false\n")
    options = {"cwd": tmp_path, "SPARK_CONF_DIR": conf}

    create = f"CREATE DATABASE shop; CREATE TABLE shop.events STORED AS ORC AS SELECT * FROM parquet.`{study.path}`"
    run([BIN / "spark-sql", "-e", create], **options)
    flags = study.flags(input="shop.events", output="out", output_table="shop.effects", **QUICK)
    run([BIN / "spark-submit", ROOT / "jobs/estimate.py", *flags], **options)
    stored = run([BIN / "spark-sql", "-S", "-e", "SELECT estimate, std_error FROM shop.effects"], **options).stdout
    assert figures(json.loads((tmp_path / "out/result.json").read_text())) == study.expected(**QUICK)
    assert list(map(float, stored.split()[-2:])) == study.expected(**QUICK)
