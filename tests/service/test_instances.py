"""Several instances in one consumer group."""

import asyncio
import signal
import threading
import time
from contextlib import closing

from aiokafka import AIOKafkaConsumer
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from streamfair.analysis import generate
from tests.support.service import after
from tests.support.streams import arrivals, chunks, mixed, replayed

IMPATIENT = """
from streamfair.logs.kafka import claim, health
from streamfair.service import worker
claim.TRANSACTION_SECONDS, health.SILENT_SECONDS, worker.SLOW_SECONDS = 6, 4, 1
"""
"""Deadlines that seconds outlast, as minutes outlast the real ones."""
SLOW_TO_IMPROVE = """
from streamfair.allocators.steady import improving
from trials import _spin
improving.raise_value = lambda *given, real=improving.raise_value: _spin() or real(*given)
"""


def partitions_of(service):
    text = service.get("/metrics").body.decode()
    return {at for at in range(6) if f'streamfair_pools{{partition="{at}"}}' in text}


def share_out(*services):
    """Wait until each has some of the six partitions, and each partition has one of them."""

    def shared():
        shares = [partitions_of(service) for service in services]
        return all(shares) and sorted(at for share in shares for at in share) == list(range(6))

    services[0].wait(shared, "the partitions to be shared")


def test_one_is_killed_one_joins_and_one_is_frozen_under_load(on_kafka, kafka):
    events = mixed(pools=12, items=900)
    killed, frozen, steady = (on_kafka.serve("--partitions", 6) for _ in range(3))
    share_out(killed, frozen, steady)
    upheaval_over = threading.Event()

    def load():
        producer = kafka.producer()
        for portion in chunks(events, 40):
            kafka.produce(portion, producer)
            upheaval_over.wait(0.1)

    loading = threading.Thread(target=load)
    loading.start()
    try:
        killed.kill()
        share_out(frozen, steady)
        joiner = on_kafka.serve()
        share_out(frozen, steady, joiner)
        frozen.process.send_signal(signal.SIGSTOP)
        share_out(steady, joiner)
        frozen.process.send_signal(signal.SIGCONT)
        share_out(frozen, steady, joiner)
    finally:
        upheaval_over.set()
        loading.join()

    on_kafka.assert_as_replayed(frozen, events)
    assert kafka.rejections() == []


def test_any_instance_answers_for_any_pool(on_kafka):
    secret = {"STREAMFAIR_TOKEN": "shared"}
    services = [on_kafka.serve("--partitions", 6, env=secret) for _ in range(2)]
    share_out(*services)
    events = mixed(pools=8, items=10)

    assert {one["status"] for one in services[0].ask(*events)} <= {"accepted", "repeat"}

    for service in services:
        service.reach(events)
        assert 0 < service.metric("streamfair_pools") < 8
        assert service.get("/pools/nope").status == 404
        for pool, records in replayed(events).items():
            assert service.get(f"/pools/{pool}").json["seq"] == len(records) - 1
            assert service.get(f"/pools/{pool}/changes?follow=false").body.splitlines() == records
            resumed = {"Last-Event-ID": "3"}
            with closing(service.connect("GET", f"/pools/{pool}/changes", None, resumed)) as stream:
                assert stream.getresponse().readline() == b"id: 4\n"


def test_offsets_that_wait_to_be_reported_do_not_keep_the_group_rebalancing(on_kafka, kafka):
    """A member that is slow to join keeps the leader waiting, with commits to report."""
    leader, slow = (on_kafka.serve("--partitions", 6, "--session-seconds", 10) for _ in range(2))
    share_out(leader, slow)
    portions, producer = iter(chunks(mixed(pools=12, items=1000), 12)), kafka.producer()

    def rebalances():
        return leader.output.count('"assigned"')

    def load_until(condition, what):
        leader.wait(lambda: kafka.produce(next(portions), producer) or condition(), what)

    def load_for(seconds):
        until = time.monotonic() + seconds
        load_until(lambda: time.monotonic() > until, "time to pass")

    joiner = on_kafka.service().start()
    load_until(lambda: "listening" in joiner.output, "the joiner to start")
    slow.process.send_signal(signal.SIGSTOP)
    load_for(3)
    slow.process.send_signal(signal.SIGCONT)
    load_until(lambda: joiner.status("/readyz") == 200, "the joiner")
    before = rebalances()
    load_for(4)

    assert rebalances() - before <= 1


async def test_the_group_is_shared_with_a_member_of_release_1(on_kafka, kafka):
    """That was aiokafka's own consumer. Here it follows first, and then leads."""
    service = on_kafka.serve("--partitions", 6)
    older = AIOKafkaConsumer(
        kafka.name("events"),
        bootstrap_servers=kafka.hosts,
        group_id=kafka.cluster.group,
        partition_assignment_strategy=[type("Own", (StickyPartitionAssignor,), {})],
        enable_auto_commit=False,
        heartbeat_interval_ms=300,
    )

    def theirs():
        return {place.partition for place in older.assignment()}

    def halved():
        return len(theirs()) == 3 and partitions_of(service) == set(range(6)) - theirs()

    async with older:
        await asyncio.to_thread(service.wait, halved, "half each")
        await asyncio.to_thread(lambda: service.stop().start().ready().wait(halved, "half again"))


def outlast_the_deadlines(service, gate, kafka, probe):
    service.wait(gate.with_suffix(".reached").exists, "the allocator to be busy")
    before, until = kafka.members(), time.monotonic() + 7
    while time.monotonic() < until:
        assert service.status(probe) == 200
        time.sleep(0.2)
    assert kafka.members() == before != []


def test_a_large_slow_improve_does_not_cost_the_partition(on_kafka, kafka, tmp_path):
    gate, command = tmp_path / "gate", after(IMPATIENT + SLOW_TO_IMPROVE)
    owner = on_kafka.serve("--partitions", 1, env={"TRIAL_GATE": str(gate)}, command=command)
    standby = on_kafka.serve("--partitions", 1)
    events = [
        *generate.events("conference", 300, 300, pool="p"),
        {"type": "improve", "pool": "p", "moves": 100_000},
    ]
    gate.touch()
    owner.send(events)

    outlast_the_deadlines(owner, gate, kafka, "/readyz")
    gate.unlink()

    on_kafka.assert_as_replayed(standby, events)
    assert owner.metric("streamfair_moves_total") > 50
    assert "computing a slow event" in owner.output
    assert owner.metric("streamfair_recovery_seconds_count") == 1
    assert owner.metric("streamfair_stalls_total") == 0
    assert standby.metric("streamfair_recovery_seconds_count") == 0


def test_a_slow_restore_costs_neither_health_nor_the_partition(on_kafka, kafka, tmp_path):
    gate = tmp_path / "gate"
    service = on_kafka.serve(env={"TRIAL_GATE": str(gate)}, command=after(IMPATIENT))
    service.ask(*arrivals("p", 3, "slow"))
    service.stop()
    gate.touch()

    outlast_the_deadlines(service.start(), gate, kafka, "/healthz")

    assert "restoring" in service.get("/readyz").json["waiting_for"].values()
    gate.unlink()
    assert service.ready().get("/pools/p").json["seq"] == 3


def test_a_restarted_instance_does_not_wait_for_its_predecessors_session(on_kafka):
    """The session is far longer than the test waits for anything."""
    service, events = on_kafka.serve("--session-seconds", 1000), arrivals("p", 2)
    (dead,) = on_kafka.kafka.members()

    service.kill().start().ready().ask(*events)

    assert dead not in on_kafka.kafka.members()
    on_kafka.assert_as_replayed(service, events)
