"""Whether this instance's partitions can commit, found out without writing anything.

The cluster's metadata is not enough: with its controllers down, it lists dead brokers as in
sync for ever. So each broker that a commit would need is asked whether it is there.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import ApiVersionRequest

from streamfair.errors import Unavailable
from streamfair.logs.kafka.brokers import Brokers
from streamfair.logs.kafka.clients import login_failure
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.group import Membership
from streamfair.logs.kafka.topics import TopicLayout
from streamfair.logs.protocol import Stalled
from streamfair.waiting import abandon

SILENT_SECONDS = 5
"""A broker that is silent for this long counts as down, and a commit as stalled."""
PROBE_SECONDS = 0.5


class Health:
    def __init__(self, brokers: Brokers, cluster: Cluster, layout: TopicLayout) -> None:
        self._brokers = brokers
        self._cluster = cluster
        self._layout = layout
        self._pings: dict[int, asyncio.Task[None]] = {}
        self._down: set[int] = set()
        self._lookup: asyncio.Task[None] | None = None
        self._coordinators: dict[int, int] = {}

    async def check(self, waiting_since: Mapping[int, float | None], group: Membership) -> None:
        """`waiting_since` has, for a commit that is under way, when it last made progress."""
        long_ago = time.monotonic() - SILENT_SECONDS
        await self._probe(group.partitions)
        if self._pings.keys() <= self._down:
            failure = login_failure(self._cluster, self._brokers.connect_error)
            raise failure or Unavailable(f"no broker of Kafka at {self._cluster.hosts} answers")
        if group.is_cut_off:
            raise Unavailable("the consumer group's coordinator does not answer")
        reasons = {}
        for partition in sorted(group.partitions):
            if obstacle := next(self._obstacles(partition), None):
                reasons[partition] = obstacle
            elif (waiting_since.get(partition) or long_ago) < long_ago:
                reasons[partition] = f"a commit has had no answer for over {SILENT_SECONDS} s"
        if reasons:
            raise Stalled(reasons)

    def close(self) -> None:
        for task in filter(None, [*self._pings.values(), self._lookup]):
            abandon(task)

    async def _probe(self, partitions: frozenset[int]) -> None:
        """Ping the brokers that we need. A ping that takes longer counts at a later check."""
        needed = {*self._coordinators.values()} | {
            replica
            for topic in self._layout.partitions
            for found in self._known(topic).values()
            for replica in found.replicas
        }
        for node in self._pings.keys() - needed:
            abandon(self._pings.pop(node))
        for node in needed or self._brokers.addresses():
            if node not in self._pings or self._pings[node].done():
                self._pings[node] = asyncio.create_task(self._ping(node))
        if self._lookup is None or self._lookup.done():
            self._lookup = asyncio.create_task(self._look_up(partitions))
        await asyncio.wait([*self._pings.values(), self._lookup], timeout=PROBE_SECONDS)

    async def _ping(self, node: int) -> None:
        silence = asyncio.get_running_loop().call_later(SILENT_SECONDS, self._down.add, node)
        try:
            await self._brokers.send(node, ApiVersionRequest())
            self._down.discard(node)
        except errors.KafkaError:
            self._down.add(node)
        finally:
            silence.cancel()

    async def _look_up(self, partitions: frozenset[int]) -> None:
        await self._brokers.force_metadata_update()
        found = {}
        for partition in partitions:
            name = self._cluster.transactional_id(partition)
            with suppress(errors.KafkaError):
                found[partition] = await self._brokers.coordinator_lookup(
                    CoordinationType.TRANSACTION, name
                )
        self._coordinators = found

    def _obstacles(self, partition: int) -> Iterator[str]:
        """Rejections and replies are left out: only the commits that have some wait for them."""
        names, home = self._cluster.topics, partition % self._layout.homes
        written = [(names.state, home)] + [(names.changes, home)] * (home == partition)
        for topic, at in [(names.events, partition), *written]:
            if (found := self._known(topic).get(at)) is None:
                yield f"{topic}-{at} is missing, or access to it is denied"
            elif found.leader < 0:
                yield f"{topic}-{at} has no leader"
            elif found.leader in self._down:
                yield f"broker {found.leader}, the leader of {topic}-{at}, does not answer"
            else:
                up = len({*found.isr} - self._down)
                needed = min(self._layout.in_sync_min.get(topic, 1), len(found.replicas))
                if up < needed and (topic, at) in written:
                    yield f"{topic}-{at} has {up} of the {needed} in-sync replicas that it needs"
        if (coordinator := self._coordinators.get(partition)) in self._down:
            yield f"broker {coordinator}, the transaction coordinator, does not answer"

    def _known(self, topic: str) -> dict[int, Any]:
        try:
            return self._brokers.partitions(topic)
        except errors.TopicAuthorizationFailedError:
            return {}
