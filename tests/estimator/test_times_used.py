from functools import reduce

import numpy as np
import pytest

import paribus
from datasets import simulated
from on_engines import OnSpark
from paribus.estimator.times_used import Given, PartialSum


def test_sparks_own_reduce_by_key_carries_times_used(spark, monkeypatch):
    from pyspark import RDD

    reduced, real = [], RDD.reduceByKey

    def watched(rdd, *arguments):
        reduced.append(real(rdd, *arguments))
        return reduced[-1]

    monkeypatch.setattr(RDD, "reduceByKey", watched)
    table, *roles = simulated("smooth", 900)
    settings = {"outcome_model": "none", "cell_size": 500, "folds": 1}
    result = OnSpark(spark).estimate(table, *roles, **settings)
    (sums,) = reduced
    carried = np.concatenate([part.summed().times_used for part in sums.values().collect()]).astype(float)
    expected = paribus.estimate(table, *roles, **settings).units.times_used.to_numpy()
    np.testing.assert_allclose(np.sort(carried[carried > 0]) * 900 / carried.sum(), np.sort(expected[expected > 0]))
    result.release()


@pytest.mark.parametrize("entries", [3, 40, 900])
def test_partial_sums_add_up_alike_in_any_order_and_leave_their_parts_alone(entries):
    random, expected, parts = np.random.default_rng(entries), np.zeros(1000, dtype=np.int64), []
    for _ in range(12):
        given = Given(random.choice(1000, entries, replace=False), random.integers(1, 99, entries))
        parts.append(PartialSum.of(given, None))
        expected[given.place] += given.amount
    in_halves = reduce(PartialSum.add, parts[:6]).add(reduce(PartialSum.add, parts[6:]))
    for total in (reduce(PartialSum.add, parts), reduce(PartialSum.add, parts[::-1]), in_halves):
        np.testing.assert_array_equal(total.summed(1000).times_used, expected)
        assert sum(map(len, total.given)) < 1000
