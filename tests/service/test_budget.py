"""The memory budget, on processors that have a dictionary for a log."""

import gc
import json
import weakref
from contextlib import ExitStack
from itertools import count, islice
from types import SimpleNamespace

import pytest

from streamfair.engine import Settings
from streamfair.logs.protocol import Batch, Record
from streamfair.service import budget as budgets
from streamfair.service import os_limits
from streamfair.service.budget import Budget
from streamfair.service.processor import Processor
from tests.support.growth import empty_pools, opening, pools
from tests.support.streams import chunks, encoded, keyed

LIMIT = 32 << 20
"""An eighth of a limit as small as this is for pools."""


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """Neither what pytest's process holds nor how busy the machine is should matter."""
    monkeypatch.setattr(os_limits, "memory_used", lambda: 0)
    monkeypatch.setattr(budgets, "PAUSE_PER_MEASURING", 0)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


class Partition:
    def __init__(self, stack, budget=None, number=0, homes=1):
        self.budget, self.number, self.state = budget or Budget(LIMIT), number, {}
        self.log = SimpleNamespace(name="events", home=lambda pool: number, homes=homes)
        self.account = stack.enter_context(self.budget.account(number))

    def restore(self):
        self.processor = None
        self.processor = Processor(self.log, self.number, self.state, Settings(), self.account)
        return self

    def commit(self, events):
        records = [Record(value, offset=at) for at, value in enumerate(encoded(events))]
        commit = self.processor.apply(Batch(records, len(records)), 0)
        self.state = {k: v for k, v in (self.state | commit.state).items() if v is not None}
        return commit

    def send(self, *events):
        """The reasons for which any were rejected."""
        reasons = []
        while events:
            commit = self.commit(events)
            reasons += [json.loads(record)["reason"] for record in commit.rejects]
            events = events[commit.offset :]
        return reasons

    def fill(self, events, batch=50):
        for _ in range(1000):
            if reasons := self.send(*islice(events, batch)):
                assert "memory budget" in reasons[0]
                return self
        pytest.fail("nothing was refused")


def item(pool, name, **fields):
    return {"pool": pool, "item": name, "value": 1, **fields}


@pytest.mark.parametrize("flood", [empty_pools(100), pools(10, 10)], ids=["pools", "items"])
def test_a_flood_is_refused_within_the_budget_and_a_small_pool_goes_on(stack, flood):
    partition = Partition(stack).restore()
    partition.send(opening("desk", 3))

    partition.fill(flood)

    assert 0.8 < partition.budget.used / partition.budget.size <= 1
    assert partition.send(*(item("desk", f"T{number}") for number in range(20))) == []
    assert partition.processor.take_counts().out_of_memory > 0


def test_a_restore_takes_all_and_then_only_what_needs_no_more_is_accepted(stack):
    partition = Partition(stack).restore()
    partition.send(opening("p", 4), *(item("p", name) for name in "abc"))
    partition.budget.limit = 1

    partition.restore()

    growing = [
        opening("q", 1),
        item("p", "d"),
        {"type": "join", "pool": "p", "agent": "new"},
        {"type": "update", "pool": "p", "item": "a", "value": 2},
        {"type": "update", "pool": "p", "item": "a", "rules": {"copies": 2}},
        {"type": "update", "pool": "p", "item": "a", "rules": {"needs": ["es"]}},
        {"type": "update", "pool": "p", "agent": "agent-0", "rules": {"skills": ["es"]}},
    ]
    assert ["memory budget" in why for why in partition.send(*growing)] == [True] * len(growing)
    others = [
        opening("p", 4),
        item("p", "a"),
        {"type": "remove", "pool": "p", "item": "a"},
        {"type": "cancel", "pool": "p", "item": "b"},
        {"type": "leave", "pool": "p", "agent": "agent-1"},
        {"type": "update", "pool": "p", "agent": "agent-0", "rules": {"paused": True}},
        {"type": "weights", "pool": "p", "weights": {"agent-2": 2}},
        {"type": "close", "pool": "p"},
    ]
    assert partition.send(*others) == []


def test_a_close_makes_room_in_its_own_batch(stack):
    partition = Partition(stack).restore().fill(pools(10, 10))
    assert partition.send(opening("next", 3))
    assert partition.send({"type": "close", "pool": "p0"}, opening("next", 3)) == []


def test_removing_most_items_makes_room(stack):
    partition = Partition(stack).restore().fill(pools(40, 40))
    names = list(partition.processor.pool("p0").owners())

    partition.send(*({"type": "remove", "pool": "p0", "item": name} for name in names[100:]))

    assert partition.send(opening("next", 3), item("p0", "more")) == []


def test_a_restore_charges_what_was_charged_before(stack):
    partition = Partition(stack).restore().fill(pools(10, 10, 20))
    before = partition.budget.used
    assert partition.restore().budget.used == pytest.approx(before, rel=0.01)


def test_keys_are_charged_and_a_full_budget_still_takes_a_keyed_pause(stack):
    """Each event is a repeat by the pool's state, so only its key is new."""
    partition = Partition(stack).restore()
    partition.send(opening("p", 2), item("p", "a"))

    partition.fill(item("p", "a", idempotency_key=f"{number:036}") for number in count())

    before = partition.budget.used
    assert partition.restore().budget.used == pytest.approx(before, rel=0.05)
    assert before > 0.8 * partition.budget.size
    pause = {"type": "update", "pool": "p", "agent": "agent-0", "rules": {"paused": True}}
    pause, resume = keyed([pause, pause | {"rules": {"paused": False}}])
    assert partition.send(pause, resume, pause) == []
    assert partition.processor.pool("p").seq == 3


def test_closed_pools_do_not_fill_it(stack):
    partition = Partition(stack).restore()
    for event in islice(empty_pools(100), 150):
        assert partition.send(event, {"type": "close", "pool": event["pool"]}) == []
    assert (
        partition.send(opening("p149", 2), item("p149", "a"), {"type": "close", "pool": "p149"})
        == []
    )
    assert "p149" in partition.processor.engine.closed
    assert "p0" not in partition.restore().processor.engine.closed


def test_journals_do_not_outgrow_it(stack):
    """These events are never refused, and a small pool's journal could reach 64 KB."""
    partition = Partition(stack).restore().fill(empty_pools(2))
    for weight in range(2, 6):
        fields = {"type": "weights", "weights": {"agent-0": weight}, "note": "n" * 10_000}
        events = [{**fields, "pool": name} for name in partition.processor.engine.pools]
        for batch in chunks(events, 50):
            assert partition.send(*batch) == []
    assert sum(map(len, partition.state.values())) < partition.budget.size / 10


def test_partitions_share_it_and_one_that_goes_gives_its_part_back(stack):
    with ExitStack() as shorter:
        budget = Budget(LIMIT)
        one, other = Partition(stack, budget, 0, 2), Partition(shorter, budget, 1, 2)
        one.restore(), other.restore().fill(empty_pools(100))
        assert one.send(opening("p", 100))
    assert one.send(opening("p", 100)) == []


def test_growth_waits_for_a_partition_whose_size_is_not_known_yet(stack):
    budget, events = Budget(LIMIT), list(islice(empty_pools(2), 20))
    one, other = Partition(stack, budget, 0, 2).restore(), Partition(stack, budget, 1, 2)

    commit = one.commit(events)

    assert 0 < commit.offset < len(events)
    assert not commit.rejects
    other.restore()
    assert one.send(*events) == []


def test_an_instance_that_is_stopping_leaves_a_refusal_to_the_next(stack):
    partition = Partition(stack).restore().fill(empty_pools(100))
    partition.budget.stopping = lambda: True
    commit = partition.commit([opening("p", 100)])
    assert (commit.offset, commit.rejects) == (0, [])


@pytest.mark.parametrize(("own", "part"), [(6, 1), (3, 1 / 2), (2, 2 / 3), (1, 1 / 2)])
def test_each_of_several_instances_keeps_room_for_one_that_fails(stack, own, part):
    budget = Budget(LIMIT)
    whole = budget.size
    for number in range(own):
        Partition(stack, budget, number, homes=6).restore()
    assert budget.size == int(whole * part)


def test_memory_that_no_footprint_knows_of_stops_growth_too(stack, monkeypatch):
    monkeypatch.setattr(budgets, "POLL_SECONDS", 0)
    monkeypatch.setattr(os_limits, "memory_used", lambda: LIMIT)
    (reason,) = Partition(stack).restore().send(opening("p", 2))
    assert "memory budget" in reason


def test_the_pools_of_before_a_failure_are_freed_for_the_restore(stack):
    partition = Partition(stack).restore().fill(pools(10, 10))
    old = weakref.ref(partition.processor.pool("p0").board)
    gc.disable()
    stack.callback(gc.enable)
    partition.restore()
    assert old() is None
