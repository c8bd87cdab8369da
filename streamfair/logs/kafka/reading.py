"""Reading the committed records of topics, outside any consumer group.

This asks the brokers itself. aiokafka's consumer stops for good at records that a broker accepts,
and needs connections of its own for each kind of question.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterable, Mapping
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial
from typing import Any

from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest, OffsetResetStrategy

from streamfair.errors import Unavailable
from streamfair.logs.kafka import batches, clients
from streamfair.logs.kafka.brokers import RETRY_SECONDS, Brokers
from streamfair.logs.protocol import Span
from streamfair.waiting import abandon

STALL_SECONDS = 90
"""Longer than a transaction can stay open and hold a committed reader back."""
IDLE_SECONDS = 0.5
FETCH_BYTES = 2 << 20

_CONSUMER = -1
_RETRIABLE_CODES = (9, 74, 75, 78)
"""Error codes that come with a change of leader. aiokafka does not know them as retriable."""


@dataclass
class Fetched:
    """What one fetch brought of one partition, and the offset to go on from."""

    partition: int
    records: list[Any]
    end: int
    after_gap: bool = False
    """Whether the offset that was asked for is not held, so that `end` is the oldest that is."""
    beyond: int = 0
    """How many offsets the partition has after `end`."""


async def bounds(
    brokers: Brokers, topic: str, partitions: Iterable[int], *, committed: bool = False
) -> dict[int, range]:
    """The offsets that each partition holds: all, or those before any open transaction."""
    async with clients.deadline(f"finding the end of {topic}"):
        return {
            at: await clients.retried(partial(_held, brokers, topic, at, committed), brokers)
            for at in partitions
        }


async def confirmed_bounds(brokers: Brokers, topic: str, partition: int) -> range:
    """All the offsets that a partition holds, from a leader that another replica vouches for.

    A broker that was frozen or cut off answers as the leader until it hears otherwise. A restore
    that believed it would miss the latest commits, and publish their changes again.
    """

    async def attempt() -> range:
        leader = brokers.leader(topic, partition)
        held = await _held(brokers, topic, partition, committed=False)
        addresses, known = brokers.addresses(), brokers.partitions(topic).get(partition)
        if known is None or known.leader != leader:
            raise errors.StaleMetadata
        if others := [addresses[at] for at in {*known.replicas} & addresses.keys() - {leader}]:
            request = MetadataRequest([topic], allow_auto_topic_creation=False)
            ((*_, theirs),) = (await brokers.ask_any(request, others)).topics
            if (partition, leader) not in {(entry[1], entry[2]) for entry in theirs}:
                raise errors.StaleMetadata
        return held

    async with clients.deadline(f"finding the end of {topic}"):
        return await clients.retried(attempt, brokers)


async def fetch(
    brokers: Brokers, topic: str, positions: Mapping[int, int], wait_ms: int = 250
) -> list[Fetched]:
    """What one leader has after these offsets. It waits a little, and may give nothing."""
    places = [(partition, offset, FETCH_BYTES) for partition, offset in positions.items()]
    request = FetchRequest(wait_ms, 1, FETCH_BYTES * len(places), 1, [(topic, places)])
    fetches = []
    async with clients.deadline(f"reading {topic}", None):
        try:
            answer = await brokers.send(brokers.leader(topic, places[0][0]), request)
        except errors.KafkaError as error:
            if not error.retriable:
                raise
        else:
            for _, entries in answer.topics:
                for entry in entries:
                    aborted = entry[-3 if answer.API_VERSION >= 11 else -2] or ()
                    fetched = await _fetched(brokers, topic, positions[entry[0]], entry, aborted)
                    fetches += [fetched] if fetched else []
    if len(fetches) < len(positions):
        brokers.force_metadata_update()
        await asyncio.sleep(RETRY_SECONDS)
    return fetches


async def read(
    brokers: Brokers, topic: str, spans: Mapping[int, Span]
) -> AsyncGenerator[Fetched, None]:
    """Yield committed records, from the oldest held if a span starts before it.

    The end is judged by position, not by records: the last offsets may be markers, aborted or
    compacted away. A span without an end yields an empty result whenever it has been idle.
    """
    positions = {at: start for at, (start, end) in spans.items() if end is None or start < end}
    fetching: dict[asyncio.Task[list[Fetched]], Mapping[int, int]] = {}
    progressed = time.monotonic()
    try:
        while positions:
            busy = {at for asked in fetching.values() for at in asked}
            for asked in await _by_leader(brokers, topic, positions, positions.keys() - busy):
                fetching[asyncio.create_task(fetch(brokers, topic, asked))] = asked
            done, _ = await asyncio.wait(
                fetching, timeout=IDLE_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            fetches = [fetched for task in done for fetched in task.result()]
            fetching = {task: asked for task, asked in fetching.items() if task not in done}
            for fetched in fetches or [Fetched(at, [], positions[at]) for at in positions]:
                at, end = fetched.partition, spans[fetched.partition][1]
                moved, positions[at] = fetched.end != positions[at], fetched.end
                if end is not None and fetched.end >= end:
                    fetched.records = [one for one in fetched.records if one.offset < end]
                    fetched.end = end
                    del positions[at]
                yield fetched
                if moved or end is None:
                    progressed = time.monotonic()
            if time.monotonic() - progressed > STALL_SECONDS:
                raise Unavailable(f"reading {topic} made no progress for {STALL_SECONDS} s")
    finally:
        for task in fetching:
            abandon(task)


async def read_state(
    brokers: Brokers, topic: str, partition: int, end: int, prefix: str
) -> dict[str, bytes]:
    """The latest value of each key with this prefix, up to `end` in a partition of the state."""
    state: dict[str, bytes] = {}
    wanted = prefix.encode()
    async with aclosing(read(brokers, topic, {partition: (0, end)})) as fetches:
        async for fetched in fetches:
            for record in fetched.records:
                if record.key and record.key.startswith(wanted):
                    key = record.key.decode(errors="replace")
                    if record.value is None:
                        state.pop(key, None)
                    else:
                        state[key] = record.value
    return state


async def first(brokers: Brokers, topic: str, partition: int, key: bytes | None = None) -> Any:
    """The oldest committed record, with this key if one is given; None if there is none."""
    held = (await bounds(brokers, topic, [partition], committed=True))[partition]
    async with aclosing(read(brokers, topic, {partition: (held.start, held.stop)})) as fetches:
        async for fetched in fetches:
            for record in fetched.records:
                if key in (None, record.key):
                    return record
    return None


async def _held(brokers: Brokers, topic: str, partition: int, committed: bool) -> range:
    leader, offsets = brokers.leader(topic, partition), []
    for which in (OffsetResetStrategy.EARLIEST, OffsetResetStrategy.LATEST):
        request = OffsetRequest(_CONSUMER, int(committed), [(topic, [(partition, which)])])
        ((_, ((_, code, _, offset),)),) = (await brokers.send(leader, request)).topics
        if code in _RETRIABLE_CODES:
            raise errors.StaleMetadata
        clients.check(code, topic)
        offsets.append(offset)
    return range(*offsets)


async def _by_leader(
    brokers: Brokers, topic: str, positions: Mapping[int, int], partitions: Iterable[int]
) -> Iterable[dict[int, int]]:
    groups: dict[int, dict[int, int]] = {}
    async with clients.deadline(f"reading {topic}", None):
        for at in partitions:
            groups.setdefault(brokers.leader(topic, at), {})[at] = positions[at]
    return groups.values()


async def _fetched(
    brokers: Brokers, topic: str, offset: int, entry: Any, aborted: Iterable[tuple[int, int]]
) -> Fetched | None:
    partition, code, high_water, *_, data = entry
    if code == errors.OffsetOutOfRangeError.errno:
        held = await confirmed_bounds(brokers, topic, partition)
        gone = not held.start <= offset <= held.stop
        return Fetched(partition, [], held.start, after_gap=True) if gone else None
    if code and (code in _RETRIABLE_CODES or errors.for_code(code).retriable):
        return None
    clients.check(code, topic)
    records, end = await batches.committed(data or b"", offset, aborted)
    return Fetched(partition, records, end, beyond=max(0, high_water - end))
