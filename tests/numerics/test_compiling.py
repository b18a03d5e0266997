import os
import subprocess
import sys

REHEARSED = """
import paribus, numpy, pandas
from paribus.estimator.smoothers import base, neighbors, rehearsal
from paribus.neighbors.search.scan import scan

rehearsal.rehearse()
table = pandas.DataFrame(numpy.random.default_rng(0).random((400, 3)), columns=["y", "a", "b"])
paribus.estimate(table.assign(d=table.a > table.y), "d", "y", ["a", "b"])
print([len(each.signatures) for each in (scan, base._accumulate, neighbors._weigh_by_rank)])
"""


def test_the_rehearsal_compiles_the_very_code_that_a_run_uses():
    done = subprocess.run([sys.executable, "-c", REHEARSED], env=os.environ, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[1, 1, 1]"
