"""Run an event study on Spark.

    spark-submit jobs/event_study.py --input sales.parquet --output out \\
        --unit store --time week --first-treated launch_week --outcome sales --covariates size

The flags are those of `paribus event-study`. The driver and the executors need paribus installed.
"""

import sys

from paribus.cli.main import main

if __name__ == "__main__":
    main(["event-study", *sys.argv[1:]], engine="spark")
