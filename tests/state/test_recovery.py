"""The store and recovery, with a dictionary for a log."""

from types import SimpleNamespace

import pytest

from streamfair.allocators.paper.layers import Layers
from streamfair.allocators.steady import Steady
from streamfair.engine import Settings, snapshot
from streamfair.errors import Damaged
from streamfair.logs.protocol import Batch, Record
from streamfair.service import processor
from streamfair.state import change_index, parts
from streamfair.state.recovery import recover
from tests.support.streams import arrivals, chunks, encoded, mixed

LOG = SimpleNamespace(name="events", home=lambda pool: 0)


class Kept:
    def __init__(self, events, batch=10):
        self.state, self.written = {}, 0
        self.shard = processor.Processor(LOG, 0, {}, Settings())
        for cursor, portion in enumerate(chunks(encoded(events), batch)):
            records = [Record(value, offset=at) for at, value in enumerate(portion)]
            while records:
                commit = self.shard.apply(Batch(records, len(portion)), cursor)
                records = [record for record in records if record.offset >= commit.offset]
                self.written += sum(len(value or b"") for value in commit.state.values())
                self.state = {k: v for k, v in (self.state | commit.state).items() if v is not None}


def dumps(pools):
    return {pool.name: list(snapshot.dump(pool)) for pool in pools}


def test_recovery_gives_the_same_pools_and_the_same_bookkeeping():
    kept = Kept(mixed(pools=3, items=400))
    store, pools = recover(0, kept.state)
    assert dumps(pools) == dumps(kept.shard.engine.pools.values())
    for name, stored in kept.shard.store.pools.items():
        assert stored.parts > 1
        assert store.pools[name].index.marks == stored.index.marks
        assert (store.pools[name].digest, store.pools[name].checksum) == (
            stored.digest,
            stored.checksum,
        )


def test_steady_is_restored_without_deciding_anything(monkeypatch):
    kept = Kept(mixed(pools=1, items=50))
    for method in ("arrive", "settle"):
        monkeypatch.delattr(Steady, method)
    assert dumps(recover(0, kept.state)[1]) == dumps(kept.shard.engine.pools.values())


def test_another_allocator_that_now_decides_otherwise_stops_the_recovery(monkeypatch):
    kept = Kept(arrivals("p", 50))
    monkeypatch.setattr(Layers, "add", lambda self, item, values: {item: 0})
    with pytest.raises(Damaged, match=r"layers now decides seq 1\d differently"):
        recover(0, kept.state)


def test_losing_or_changing_any_one_key_is_noticed(monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 500)
    state = Kept(mixed(pools=3, items=12)).state
    assert len(state) > 20
    for key, value in state.items():
        for spoiled in ({}, {key: value[:-2] + b"?\n"}, {key: b""}):
            with pytest.raises(Damaged):
                recover(0, {k: v for k, v in state.items() if k != key} | spoiled)


def test_one_pool_can_be_rescued_from_beside_a_damaged_one():
    state = Kept(arrivals("good", 5) + arrivals("bad", 5)).state | {"0/pool/bad/0": b"?"}
    assert [pool.seq for pool in recover(0, state, only="good")[1]] == [5]


@pytest.mark.slow
def test_bytes_written_grow_linearly_and_the_journal_stays_short():
    small, large = (Kept(arrivals("p", items, "steady"), batch=200) for items in (3000, 30_000))
    assert large.written < 20 * small.written, "snapshots at fixed steps would make this 100"
    stored = large.shard.store.pools["p"]
    assert stored.journal_bytes < stored.snapshot_bytes


def test_only_so_many_closed_pools_are_kept(monkeypatch):
    monkeypatch.setattr(processor, "CLOSED_POOLS_MAX", 2)
    events = [
        event for name in "abcd" for event in [*arrivals(name, 1), {"type": "close", "pool": name}]
    ]
    assert [pool.name for pool in recover(0, Kept(events, batch=1).state)[1]] == ["c", "d"]


def test_the_index_of_changes_is_bounded_and_never_points_past_a_change():
    marks = change_index.ChangeIndex([(0, 0, 0)])
    for seq in range(1, 5000):
        marks.add(change_index.Mark(seq, 10 * seq, 0))
    assert len(marks.marks) == change_index.MARKS_MAX
    assert all(0 <= 10 * seq - marks.cursor_before(seq) < 3000 for seq in range(5000))
    assert marks.cursor_before(4990) == 49_900
