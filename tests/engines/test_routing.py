import pickle
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import paribus
from datasets import simulated
from paribus.engines import routing
from paribus.engines.local import LocalBlocks, LocalEngine
from paribus.engines.routing import Addressed
from paribus.numerics.arrays import Columns


@dataclass(frozen=True)
class Letters(Columns):
    sender: np.ndarray
    number: np.ndarray


@pytest.fixture
def shuffles(monkeypatch):
    """For each shuffle, the pieces that every sender and every receiver has."""
    seen, real = [], LocalBlocks._shuffle

    def watched(blocks, keys, **settings):
        pairs = [(piece[0], target) for target, piece in blocks._items() if isinstance(piece, tuple)]
        seen.append([Counter(side) for side in zip(*pairs, strict=True)])
        return real(blocks, keys, **settings)

    monkeypatch.setattr(LocalBlocks, "_shuffle", watched)
    return seen


@pytest.mark.parametrize(("senders", "keys"), [(3, 4), (5, 5), (16, 16), (11, 17), (70, 50), (2, 65), (64, 64)])
def test_rows_arrive_in_their_senders_order_and_no_task_meets_many_others(senders, keys, monkeypatch, shuffles):
    monkeypatch.setattr(routing, "FAN_OUT", 4)
    targets = np.random.default_rng(0).integers(0, keys, (senders, 300))

    def address(sender):
        letters = Letters(np.full(300, sender), np.arange(300))
        return [Addressed(targets[sender], letters), Addressed(targets[sender, :5], letters, np.full(5, 7))]

    arrived = LocalEngine().spread(range(senders)).exchange(address, keys).map_with_key(lambda *item: item).collect()
    assert [key for key, _ in arrived] == np.unique(targets).tolist()
    for key, (letters, copies) in arrived:
        np.testing.assert_array_equal([letters.sender, letters.number], np.nonzero(targets == key))
        np.testing.assert_array_equal(copies.sender, np.nonzero(targets[:, :5] == key)[0])
        assert (copies.number == 7).all()
    assert 4 ** (len(shuffles) - 1) < keys <= 4 ** len(shuffles)
    for sent, received in shuffles:
        assert max(sent.values()) <= 4
        assert max(received.values()) <= 4 * -(-senders // keys)


CROWDED = {
    "plain": {},
    "strata and clusters": {"exact": "stratum", "cluster": "cluster", "id": "id", "by": "half"},
    "a caliper and lsh": {"caliper": 0.9, "index": "lsh", "modifiers": ["x0"], "cluster": "cluster"},
}


def crowded(rows):
    table, *roles = simulated("smooth", rows)
    number = np.arange(rows)
    return table.assign(stratum=number % 7, cluster=number // 9, id=number // 2, half=number % 2), *roles


@pytest.mark.parametrize("settings", CROWDED.values(), ids=list(CROWDED))
def test_relays_change_no_digit(settings, monkeypatch):
    def estimate():
        result = paribus.estimate(*crowded(2000), cell_size=100, outcome_model="linear", **settings)
        return result.to_dict() | {"run": None}, result.units

    direct = estimate()
    monkeypatch.setattr(routing, "FAN_OUT", 3)
    relayed = estimate()
    assert relayed[0] == direct[0]
    pd.testing.assert_frame_equal(relayed[1], direct[1], check_exact=True)


@pytest.mark.core
def test_every_engine_relays_alike(engine, monkeypatch):
    settings = {"cell_size": 300, "outcome_model": "linear", "cluster": "cluster"}
    expected = paribus.estimate(*crowded(900), **settings)
    monkeypatch.setattr(routing, "FAN_OUT", 2)
    result = engine.estimate(*crowded(900), **settings)
    assert result.to_dict()["effects"] == expected.to_dict()["effects"]
    units = engine.to_pandas(result.units).sort_values("y")
    np.testing.assert_array_equal(units.score, expected.units.sort_values("y").score)


def test_a_constant_column_travels_as_one_number():
    letters = Letters(np.full(10_000, 2**63 + 1, dtype=np.uint64), np.arange(10_000, dtype=np.uint16) % 9999)
    packed = pickle.dumps(letters)
    assert len(packed) < letters.number.nbytes + 1000
    for own, other in zip(vars(letters).values(), vars(pickle.loads(packed)).values(), strict=True):
        assert own.dtype == other.dtype and (own == other).all()
