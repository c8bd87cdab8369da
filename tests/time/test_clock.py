"""The service's clock, on a processor whose time the test sets."""

import json

import pytest

from streamfair.engine import Settings
from streamfair.events.times import read_instant
from streamfair.logs.protocol import Batch, Record
from streamfair.service import metrics
from streamfair.service.clock import GRACE
from streamfair.service.processor import Processor
from tests.state.test_recovery import LOG
from tests.support.streams import encoded

START = read_instant("2027-01-04T09:00:00Z", "at")
POLL = 250


class Partition:
    """A worker's loop, in which a read of the log takes `POLL` milliseconds."""

    def __init__(self, **rules):
        self.now, self.state, self.log, self.changes = START, {}, [], []
        self.restart()
        self.send({"type": "open", "allocator": "rota", "agents": ["ana", "bo"], "rules": rules})

    def restart(self):
        self.processor = Processor(LOG, 0, self.state, Settings(), now=lambda: self.now)

    def send(self, *events):
        self.log += encoded(events)

    def step(self, commit_takes=0, most=None):
        processor, offset = self.processor, self.processor.position.offset or 0
        processor.clock.note_read(len(self.log))
        if values := self.log[offset:][:most]:
            records = [Record(value, offset=at) for at, value in enumerate(values, offset)]
            commit = processor.apply(Batch(records, offset + len(records)), 0)
            self.now += commit_takes
            self.state = {k: v for k, v in (self.state | commit.state).items() if v is not None}
            published = map(json.loads, commit.changes.get("default", ()))
            self.changes += [(self.now, change) for change in published]
        self.log += [tick.value for tick in processor.clock.ticks(processor.position.offset or 0)]

    def run(self, seconds):
        until = self.now + 1000 * seconds
        while self.now < until:
            self.step()
            self.now += 10 if self.processor.position.offset < len(self.log) else POLL

    def times_of(self, field):
        return [at for at, change in self.changes if field in change]

    def offer_lengths(self):
        """From the publishing of each offer of the one item to that of its lapse."""
        lapses = self.times_of("missed")
        return [b - a for a, b in zip([self.times_of("offers")[0], *lapses], lapses, strict=False)]

    @property
    def ticks(self):
        return [event for event in map(json.loads, self.log) if event.get("type") == "tick"]


@pytest.fixture
def offering():
    partition = Partition(accept_within=10)
    partition.send({"item": "T1"})
    partition.run(4)
    return partition


def test_timers_fire_within_two_seconds_and_never_early(offering):
    offering.run(60)
    assert len(offering.offer_lengths()) == 5
    assert all(10_000 <= length <= 12_000 for length in offering.offer_lengths())
    assert len(offering.ticks) == 6


@pytest.mark.parametrize(
    "rules", [{}, {"hours": "Mon-Fri"}, {"accept_within": 5, "clock": "events"}]
)
def test_an_idle_pool_gets_no_ticks(rules):
    partition = Partition(**rules)
    partition.send({"item": "T1"})
    partition.run(600)
    assert len(partition.ticks) == ("hours" in rules)
    assert "0/clock" not in partition.state


def test_a_busy_pool_gets_four_ticks_a_second():
    partition = Partition(accept_within=60)
    for number in range(500):
        partition.send({"item": number})
        partition.step()
        partition.now += 10
    assert 15 <= len(partition.ticks) <= 21


@pytest.mark.parametrize("restarts", [False, True])
def test_an_outage_costs_an_offer_no_time(offering, restarts):
    offering.now += 3_600_000
    back = offering.now
    if restarts:
        offering.restart()
    offering.run(20)
    assert 6000 <= offering.times_of("missed")[0] - back <= 12_000


def test_a_short_stop_does_not_begin_a_long_offer_again():
    partition = Partition(accept_within="1h")
    partition.send({"item": "T1"})
    partition.run(1800)
    partition.send({"item": "T2"})  # any commit stores the clock, as a clean stop does
    partition.run(1)
    partition.now += 20_000
    partition.restart()
    partition.run(1830)
    assert 3_620_000 <= partition.times_of("missed")[0] - START <= 3_624_000


def test_an_offer_that_is_published_late_gets_its_full_time(offering):
    while len(offering.ticks) < 2:
        offering.now += POLL
        offering.step()
    offering.step(commit_takes=9000)
    offering.run(20)
    assert 10_000 <= offering.offer_lengths()[1] <= 12_000


def test_an_accept_behind_a_backlog_wins(offering):
    offering.send(*({"pool": "other", "item": number} for number in range(30)))
    offering.send({"type": "accept", "item": "T1", "agent": "ana"})
    for _ in range(31):
        offering.step(commit_takes=1000, most=1)
    offering.run(30)
    assert (offering.times_of("missed"), len(offering.times_of("accepted"))) == ([], 1)


@pytest.mark.parametrize("ahead", ["2027-01-04T09:10:00Z", "2099-01-01T00:00:00Z"])
def test_a_stray_tick_is_undone(offering, ahead):
    offering.send({"type": "tick", "at": ahead})
    offering.run(13)
    assert 10_000 <= offering.offer_lengths()[1] <= 12_000


@pytest.mark.parametrize("jump", [-3_600_000, 3_600_000])
def test_a_jump_of_the_services_clock_neither_stops_nor_hurries_an_offer(offering, jump):
    offering.now += jump
    offering.run(13)
    (length,) = offering.offer_lengths()
    assert 10_000 <= length - jump <= 16_000 + GRACE


def test_the_metrics_count_lapses_expiries_waits_and_accepts():
    partition = Partition(accept_within=10, capacity=1)
    partition.send(
        *({"item": n, "rules": {"expire_after": 5 if n == 2 else None}} for n in range(3))
    )
    partition.run(15)
    assert 14 <= partition.processor.clock.oldest_wait_seconds() <= 15.5
    partition.send({"type": "accept", "item": 0, "agent": "bo"})
    partition.run(1)
    counts = partition.processor.counts
    assert (counts.lapses, counts.expiries) == (2, 1)
    assert counts.accept_seconds == [pytest.approx(4, abs=1)]
    before = metrics.LAPSES._value.get()
    metrics.count(partition.processor)
    assert metrics.LAPSES._value.get() == before + 2
