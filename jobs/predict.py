"""Add each row's predicted effect, and whether to treat it, on Spark.

    spark-submit jobs/predict.py --result out --input customers.parquet --output chosen

The flags are those of `paribus predict`. The driver and the executors need paribus installed.
"""

import sys

from paribus.cli.main import main

if __name__ == "__main__":
    main(["predict", *sys.argv[1:]], engine="spark")
