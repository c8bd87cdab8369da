"""The consumer group, which shares the partitions among instances and says who has which.

It only decides who should claim a partition. Fencing and the stored position keep the output
right whatever it says, so work goes on during a rebalance, and its offsets are only for lag
monitors.

One task speaks Kafka's classic group protocol, a request at a time. In aiokafka's consumer, a late
answer about offsets makes a member join again, which makes the next answer late too; and a
coordinator that is still loading ends the membership.
"""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

from aiokafka import errors
from aiokafka.client import ConnectionGroup, CoordinationType
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocol
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.group import (
    HeartbeatRequest,
    JoinGroupRequest,
    LeaveGroupRequest,
    SyncGroupRequest,
)

from streamfair.errors import StreamfairError
from streamfair.logs.kafka import clients
from streamfair.logs.kafka.brokers import Brokers
from streamfair.logs.kafka.cluster import Cluster
from streamfair.waiting import abandon, within

LEAVE_SECONDS = 2
REPORT_SECONDS = 1
_CLIENT_ID = "streamfair@"


class Membership:
    def __init__(self, cluster: Cluster, address: str, session_seconds: float) -> None:
        self._cluster = cluster
        self._client_id = _CLIENT_ID + address
        self._session_seconds = session_seconds
        self._unreported: dict[int, int] = {}
        self._member: _Member | None = None

    @property
    def _silent_seconds(self) -> float:
        """How long ago the coordinator last counted us as a member, or else was first asked to."""
        return time.monotonic() - self._member.heard_at if self._member else 0

    @property
    def partitions(self) -> frozenset[int]:
        return self._member.partitions if self._member else frozenset()

    @property
    def is_cut_off(self) -> bool:
        """Whether the coordinator has been silent for longer than it takes to get a new one."""
        return self._silent_seconds > self._session_seconds + clients.REQUEST_SECONDS

    def note_commit(self, partition: int, offset: int) -> None:
        self._unreported[partition] = offset

    async def confirm(self, partition: int) -> None:
        """Wait until the partition is known to be ours, if we take part in the group at all.

        An instance that was frozen or cut off would otherwise fence the rightful owner.
        """
        async with clients.deadline(f"asking the group who has partition {partition}"):
            while (member := self._member) and not (
                partition in member.partitions and self._silent_seconds < self._session_seconds
            ):
                await within(1, member.confirmed)

    async def assignments(self) -> AsyncGenerator[frozenset[int], None]:
        async with clients.connected(
            self._cluster,
            self._cluster.topics.events,
            client_id=self._client_id,
            answer_seconds=self._session_seconds,
        ) as brokers:
            self._member = member = _Member(
                brokers, self._cluster, self._client_id, self._session_seconds
            )
            running = asyncio.create_task(member.run())
            reporting = asyncio.create_task(self._report(member))
            running.add_done_callback(lambda _: member.assigned.set())
            try:
                while True:
                    await member.assigned.wait()
                    member.assigned.clear()
                    if running.done():
                        running.result()
                    yield member.partitions
            finally:
                abandon(running)
                abandon(reporting)
                await member.leave()

    async def owners(self, brokers: Brokers) -> dict[int, str]:
        async def describe() -> Any:
            name = self._cluster.group
            coordinator = await brokers.coordinator_lookup(CoordinationType.GROUP, name)
            return await _members(brokers, coordinator, name)

        async with clients.deadline("describing the consumer group", 5):
            members = await clients.retried(describe, brokers)
        return {
            place.partition: member["client_id"].removeprefix(_CLIENT_ID)
            for member in members
            if member["member_assignment"] and member["client_id"].startswith(_CLIENT_ID)
            for place in ConsumerProtocol.ASSIGNMENT.decode(
                member["member_assignment"]
            ).partitions()
        }

    async def _report(self, member: "_Member") -> None:
        """Commit offsets for lag monitors. In a transaction, an error would kill the producer."""
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            offsets = {at: to for at, to in self._unreported.items() if at in member.partitions}
            with suppress(errors.KafkaError):
                if offsets:
                    await member.report(offsets)
                    self._unreported = dict(self._unreported.items() - offsets.items())


async def _members(brokers: Brokers, coordinator: int, name: str) -> list[dict[str, Any]]:
    answer = await brokers.send(coordinator, DescribeGroupsRequest([name]))
    (group,) = answer.to_object()["groups"]
    if group["error_code"] != errors.GroupIdNotFound.errno:
        clients.check(group["error_code"], name)
    return list(group["members"])


class _Member:
    """One stay in the group, under one set of connections."""

    def __init__(
        self, brokers: Brokers, cluster: Cluster, client_id: str, session_seconds: float
    ) -> None:
        self.partitions: frozenset[int] = frozenset()
        self.heard_at = time.monotonic()
        self.assigned = asyncio.Event()
        self.confirmed = asyncio.Event()
        """Set, and then replaced, whenever the coordinator confirms our partitions."""
        self._brokers = brokers
        self._group = cluster.group
        self._topic = cluster.topics.events
        self._session_seconds = session_seconds
        self._client_id = client_id
        self._predecessors: list[str] | None = None
        """The member ids that the group had under our address when we started."""
        self._id = ""
        self._generation = self._coordinator = -1
        self._joined = False
        self._assigned_count: int | None = None
        """On the leader, how many partitions it assigned."""
        # aiokafka's assignor keeps the last assignment on its class, so each member needs its own.
        self._assignor: Any = type("Assignor", (StickyPartitionAssignor,), {})

    async def run(self) -> None:
        async with clients.deadline("taking part in the consumer group", None):
            await clients.retried(self._run_with_coordinator, self._brokers)

    async def report(self, offsets: dict[int, int]) -> None:
        """Commit offsets, on another connection than heartbeats, so as never to hold those up."""
        places = [(self._topic, [(at, offset, "") for at, offset in offsets.items()])]
        request = OffsetCommitRequest(self._group, self._generation, self._id, -1, places)
        for _, outcomes in (await self._brokers.send(self._coordinator, request)).topics:
            for _, code in outcomes:
                clients.check(code)

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for our session to time out."""
        self.partitions = frozenset()
        with suppress(errors.KafkaError, TimeoutError):
            async with asyncio.timeout(LEAVE_SECONDS):
                if self._id:
                    request = LeaveGroupRequest(self._group, self._id)
                    await self._brokers.send(self._coordinator, request)

    async def _run_with_coordinator(self) -> None:
        """Join and send heartbeats, until the coordinator moves to another broker."""
        kind = CoordinationType.GROUP
        self._coordinator = await self._brokers.coordinator_lookup(kind, self._group)
        await self._remove_predecessors()
        while True:
            try:
                await (self._heartbeat() if self._joined else self._join())
            except (errors.RebalanceInProgressError, errors.IllegalGenerationError):
                self._joined = False
            except errors.UnknownMemberIdError:
                self._joined, self._id = False, ""

    async def _remove_predecessors(self) -> None:
        """Leave the group on behalf of a process that had our address, and so must have died.

        The rebalance would otherwise wait for its session to time out, and each new coordinator
        starts that session again. If it is alive after all, it just joins again under a new id.
        """
        if self._predecessors is None:
            members = await _members(self._brokers, self._coordinator, self._group)
            ours = (member for member in members if member["client_id"] == self._client_id)
            self._predecessors = [member["member_id"] for member in ours]
        for member_id in self._predecessors:
            await self._ask(LeaveGroupRequest(self._group, member_id), errors.UnknownMemberIdError)

    async def _heartbeat(self) -> None:
        sent = time.monotonic()
        await self._ask(HeartbeatRequest(self._group, self._generation, self._id))
        self._note_confirmed(sent)
        await asyncio.sleep(sent + self._session_seconds / 10 - time.monotonic())
        if self._assigned_count is not None and self._partition_count() > self._assigned_count:
            self._joined = False

    async def _join(self) -> None:
        session_ms, assignor = int(1000 * self._session_seconds), self._assignor
        protocols = [(assignor.name, assignor.metadata([self._topic]).encode())]
        kind = ConsumerProtocol.PROTOCOL_TYPE
        request = JoinGroupRequest(
            self._group, session_ms, session_ms, self._id, None, kind, protocols
        )
        joined = await self._ask(request, errors.MemberIdRequired)
        self._id = joined.member_id
        if joined.error_code:
            return
        self._generation, self._assigned_count = joined.generation_id, None
        shares = self._assign(joined.members) if joined.leader_id == self._id else []
        sent = time.monotonic()
        request = SyncGroupRequest(self._group, self._generation, self._id, None, shares)
        ours = ConsumerProtocol.ASSIGNMENT.decode((await self._ask(request)).member_assignment)
        assignor.on_assignment(ours)
        self.partitions = frozenset(place.partition for place in ours.partitions())
        self._joined = True
        self._note_confirmed(sent)
        self.assigned.set()

    def _assign(self, members: list[Any]) -> list[tuple[str, bytes]]:
        subscriptions = {
            name: ConsumerProtocol.METADATA.decode(subscription)
            for name, *_, subscription in members
        }
        self._assigned_count = self._partition_count()
        shares = self._assignor.assign(self._brokers.cluster, subscriptions)
        return [(name, share.encode()) for name, share in shares.items()]

    def _partition_count(self) -> int:
        return len(self._brokers.partitions(self._topic))

    def _note_confirmed(self, when: float) -> None:
        self.heard_at = when
        self.confirmed.set()
        self.confirmed = asyncio.Event()

    async def _ask(self, request: Any, expected: Any = errors.NoError) -> Any:
        answer = await self._brokers.send(
            self._coordinator, request, group=ConnectionGroup.COORDINATION
        )
        if answer.error_code == errors.InvalidSessionTimeoutError.errno:
            raise StreamfairError(
                f"Kafka does not allow --session-seconds {self._session_seconds:g}; keep it "
                "between the brokers' group.min.session.timeout.ms and "
                "group.max.session.timeout.ms, which are 6 and 1,800 seconds by default"
            )
        if answer.error_code != expected.errno:
            clients.check(answer.error_code, self._group)
        return answer
