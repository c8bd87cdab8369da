"""Three real brokers, of which some hang. `make chaos` does much more of this."""

import asyncio
import time
from contextlib import closing

import pytest

from streamfair import Cluster
from streamfair.logs.kafka import clients, reading
from tests.support.kafka.chaos import check_streams
from tests.support.kafka.topics import OwnTopics
from tests.support.kafka.traffic import PARTITIONS, Traffic
from tests.support.service import Site
from tests.support.streams import mixed


@pytest.mark.timeout(600)
def test_changes_flow_with_one_broker_frozen_and_two_are_told_of(trio, tmp_path):
    kafka = OwnTopics(trio.hosts)
    with closing(Site(tmp_path, kafka)) as site:
        service = site.serve("--partitions", PARTITIONS)
        with Traffic(kafka, mixed(pools=12, items=400), a_second=10) as traffic:
            traffic.flows(0)
            first = trio.leader(kafka.name("state"), 0)
            second, third = (broker for broker in trio.brokers.values() if broker is not first)

            first.freeze()
            traffic.flows(frozen := time.monotonic())
            assert "did not answer in" not in service.output, "no deadline had to pass"
            service.stop().start().ready()
            assert service.ask({"pool": "pool-0"})[0]["status"] == "rejected"
            traffic.flows(frozen)
            traffic.finish()
            end = asyncio.run(end_of_state(second, kafka, reading.confirmed_bounds))

            stalls = service.ready().output.count('"no longer stalled"')
            second.freeze()  # while nothing is being committed
            service.wait(
                lambda: service.metric("streamfair_stalled_seconds", partition="0") > 0, "a stall"
            )
            assert "partition 0" in service.get("/readyz").json["waiting_for"]
            assert '"event": "stalled"' in service.output

            third.freeze()
            first.thaw()  # with nobody to tell it that it no longer leads
            assert asyncio.run(end_of_state(first, kafka, unchecked_bounds)) < end
            with pytest.raises(TimeoutError):
                asyncio.run(end_of_state(first, kafka, reading.confirmed_bounds, seconds=1))

            trio.revive()
            assert service.ready().output.count('"no longer stalled"') > stalls
            check_streams(site, traffic)


async def unchecked_bounds(brokers, topic, partition):
    return (await reading.bounds(brokers, topic, [partition]))[partition]


async def end_of_state(broker, kafka, bounds, seconds=60):
    async with clients.connected(Cluster(broker.hosts), state := kafka.name("state")) as brokers:
        return (await asyncio.wait_for(bounds(brokers, state, 0), seconds)).stop
