"""Compare stored results that only Spark can reach, such as those on HDFS.

    spark-submit jobs/compare.py effects/2026-W44 effects/2026-W45 --output changes/2026-W45

The flags are those of `paribus compare`. The driver needs paribus installed.
"""

import sys

from paribus.cli.main import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]], engine="spark")
