import weakref

import numpy as np

from paribus.engines.local import LocalEngine


def test_no_task_adds_up_more_than_its_share_of_a_large_tables_sums():
    """Each sum carries the length of its longest chain of additions that wait for each other."""

    def add(left, right):
        return left[0] + right[0], max(left[1], right[1]) + 1

    total, longest_chain = LocalEngine().read([(number, 0) for number in range(2500)]).total(add, fan_in=8)
    assert total == sum(range(2500))
    assert longest_chain < 70


def test_a_chain_of_steps_frees_each_value_once_the_next_is_made():
    made = []

    def step(value):
        alive = sum(earlier() is not None for earlier in made)
        result = np.append(value, alive)
        made.append(weakref.ref(result))
        return result

    (alive_at_each_step,) = LocalEngine().spread([[]]).map(step).map(step).map(step).map(step).collect()
    assert list(alive_at_each_step) == [0, 1, 1, 1]
