"""Estimate the effect of each of several treatments on Spark.

    spark-submit jobs/estimate_each.py --config conf/weekly.toml --input weeks/2026-W45 --output out --period 2026-W45

The flags are those of `paribus estimate-each`. The driver and the executors need paribus installed.
"""

import sys

from paribus.cli.main import main

if __name__ == "__main__":
    main(["estimate-each", *sys.argv[1:]], engine="spark")
