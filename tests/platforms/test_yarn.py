"""One short run on YARN with HDFS, whose nodes have paribus installed. services/ has the long ones."""

import json

from environments import BIN, ROOT, run
from hadoop import hadoop_cluster
from servers import is_on_loopback
from studies import figures


def test_cluster_mode_reads_and_writes_hdfs_by_plain_paths(wheel_only, study, tmp_path):
    settings = {"outcome_model": "linear", "folds": 2}
    with hadoop_cluster(tmp_path) as hadoop:
        hadoop.dfs("-put", study.path, "/events.parquet")
        submit = [BIN / "spark-submit", "--master=yarn", "--deploy-mode=cluster", "--load-spark-defaults"]
        submit += [
            "--properties-file",
            ROOT / "conf/spark/cluster.conf",
            f"--conf=spark.pyspark.python={wheel_only.python}",
        ]
        flags = study.flags(input=f"{hadoop.url}/events.parquet", output="/effects", **settings)
        run([*submit, ROOT / "jobs/estimate.py", *flags], cwd=tmp_path, **hadoop.variables)
        assert figures(json.loads(hadoop.dfs("-cat", "/effects/result.json"))) == study.expected(**settings)
        assert is_on_loopback(hadoop.servers)
