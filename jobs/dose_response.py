"""Estimate a dose-response curve on Spark.

    spark-submit jobs/dose_response.py --input offers.parquet --output out \\
        --dose discount --outcome spend --covariates tenure,prev_spend

The flags are those of `paribus dose-response`. The driver and the executors need paribus installed.
"""

import sys

from paribus.cli.main import main

if __name__ == "__main__":
    main(["dose-response", *sys.argv[1:]], engine="spark")
