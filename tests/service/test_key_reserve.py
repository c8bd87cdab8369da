"""Idempotency keys when the memory budget is full."""

from itertools import islice

import pytest

from streamfair.engine import footprint, keys
from streamfair.service import budget as budgets
from tests.service.test_budget import LIMIT, Partition, alone, item, stack  # noqa: F401
from tests.support.growth import opening
from tests.support.pauses import pauses

KEY_BYTES = footprint.of_key("0" * 36)
RESERVE_KEYS = LIMIT // budgets.KEY_RESERVE_SHARE // KEY_BYTES


@pytest.fixture
def full(stack, monkeypatch):  # noqa: F811
    partition = Partition(stack).restore()
    partition.send(opening("p", 3), opening("q", 3), item("p", "a"), item("p", "b"))
    monkeypatch.setattr(budgets.Budget, "size", 1)
    return partition.restore()


def test_a_flood_takes_half_of_the_reserve_and_is_then_refused_but_never_applied_twice(full):
    flood = list(islice(pauses("p"), RESERVE_KEYS))

    refused = full.send(*flood)

    pool, taken = full.processor.pool("p"), len(flood) - len(refused)
    assert taken == len(pool.keys.checksums) == pool.seq - 2 == RESERVE_KEYS // 2
    assert full.processor.take_counts().out_of_memory == len(refused)
    assert full.restore().send(*flood) == refused
    assert full.processor.pool("p").seq == pool.seq
    assert full.send(next(pauses("q"))) == []


def test_what_ends_something_is_still_taken_with_its_key_but_not_what_changes_nothing(full):
    full.fill(pauses("p"))
    endings = [
        {"type": "remove", "item": "a"},
        {"type": "cancel", "item": "b"},
        {"type": "leave", "agent": "agent-1"},
    ]
    for number, ending in enumerate(endings):
        event = ending | {"pool": "p", "idempotency_key": f"end-{number:032}"}
        assert full.send(event, event) == []
        assert event["idempotency_key"] in full.processor.pool("p").keys.checksums
        (reason,) = full.send(event | {"idempotency_key": "x" * 36})
        assert "memory budget" in reason
    assert full.send({"type": "close", "pool": "p", "idempotency_key": "x" * 36}) == []


def test_rejected_events_use_none_of_the_reserve_and_room_renews_it(full, monkeypatch):
    events = pauses("p")
    full.send(*(event | {"agent": []} for event in islice(events, RESERVE_KEYS)))
    assert full.send(next(events)) == []
    full.fill(events)

    for size in LIMIT, 1:
        monkeypatch.setattr(budgets.Budget, "size", size)
        assert full.send(*islice(events, 10)) == []


def test_a_pool_with_all_its_keys_needs_room_only_for_longer_ones(full, monkeypatch):
    monkeypatch.setattr(keys, "KEYS_MAX", 500)
    assert full.send(*islice(pauses("p"), RESERVE_KEYS)) == []
    assert full.send(*islice(pauses("p", width=250), 500)) != []
