"""What the service needs of a log, which is either Kafka or an embedded SQLite file.

A log holds the events, the changes and the pools' state, in partitions. Each pool lives on one
partition, its *home*. An *offset* is a position among a partition's events, and a *cursor* is a
position among its changes. Any call may raise `Unavailable`.
"""

from collections.abc import AsyncGenerator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol

from streamfair.errors import Unavailable
from streamfair.events.changes import RECORD_BYTES_MAX
from streamfair.events.envelopes import with_kafka_headers
from streamfair.state.parts import Writes

Headers = Sequence[tuple[str, bytes]]
Span = tuple[int, int | None]
"""The cursors between which to read changes. With None as the end, reading goes on for ever."""
Places = Mapping[str, Sequence[int]]
"""By pool, a number for each record of its changes. No other record of the partition has it."""


class Stalled(Unavailable):
    """The log answers, but some of this instance's partitions cannot commit."""

    def __init__(self, reasons: Mapping[int, str]) -> None:
        super().__init__("; ".join(f"partition {at}: {why}" for at, why in reasons.items()))
        self.reasons = reasons


@dataclass(slots=True)
class Record:
    """An event in the log. Kafka's log hands out aiokafka's records, which have these fields."""

    value: bytes | None
    key: bytes | None = None
    headers: Headers = ()
    offset: int = -1


def event_of(record: Record) -> bytes | None:
    """What the engine is given: the value, with the key of a CloudEvent in binary mode."""
    if record.headers and record.value:
        return with_kafka_headers(record.value, record.headers)
    return record.value


@dataclass
class Batch:
    records: Sequence[Record]
    end: int
    """The offset to read from next. Kafka's markers can put it past the last record."""
    answered: bool = True
    """False if it is empty because the log has not answered yet."""


@dataclass
class Commit:
    """All that a batch caused. A log stores the whole of it or none of it."""

    offset: int
    """The offset of the first event that has not been applied yet."""
    state: Writes = field(default_factory=dict)
    changes: dict[str, list[bytes]] = field(default_factory=dict)
    rejects: list[bytes] = field(default_factory=list)
    forwards: list[tuple[int, Record]] = field(default_factory=list)
    """Events whose pool lives on another partition, each with that partition."""
    replies: dict[bytes, list[bytes]] = field(default_factory=dict)


@dataclass
class Page:
    """Consecutive changes of one partition, grouped by pool."""

    partition: int
    changes: Mapping[str, Sequence[bytes]]
    cursor: int
    """Where the next page starts."""
    after_gap: bool = False
    """Whether retention removed part of what was asked for, just before this page."""
    places: Places = field(default_factory=dict)
    """Empty if the page was not read from the log; see `Log.places`."""


class Claim(Protocol):
    """The sole right to commit to one partition. Whoever held it before can no longer."""

    cursor: int
    """Where the partition's committed changes end."""
    lag: int
    """About how many events have not been read."""

    async def load(self) -> dict[str, bytes]:
        """The committed state. Raises `Damaged` if there is none though there must have been."""

    async def offsets(self) -> range:
        """The offsets of the events that the partition still holds."""

    async def read(self, offset: int) -> Batch:
        """Events from `offset`, which is the last batch's end. Empty if none comes soon."""

    async def commit(self, commit: Commit) -> None:
        """If this raises, the outcome is unknown until a new claim has loaded the state."""


class Log(Protocol):
    name: str
    """The name of the events in a rejection's `source`."""
    homes: int
    """How many partitions are homes. Any that were added later only forward their events."""
    event_bytes_max: int
    """The largest event that it can append or forward."""

    async def open(self) -> None:
        """Create what is missing and check what is there."""

    async def close(self) -> None: ...

    async def check(self) -> None:
        """Raise if the log cannot be used just now: `Stalled`, if only for some partitions."""

    def home(self, pool: str) -> int: ...

    async def append(self, records: Sequence[Record]) -> None:
        """Store events durably, each on its pool's partition."""

    async def ask(self, events: Sequence[bytes], seconds: float) -> list[dict[str, Any]]:
        """Append events and return each one's outcome. Raises `Undecided` after `seconds`."""

    def assignments(self) -> AsyncGenerator[frozenset[int], None]:
        """Yield this instance's partitions whenever they may have changed."""

    async def owners(self) -> dict[int, str]:
        """The address of the instance that each partition is assigned to."""

    def claim(self, partition: int) -> AbstractAsyncContextManager[Claim]: ...

    def changes(
        self, spans: Mapping[int, Span], pool: str | None = None
    ) -> AsyncGenerator[Page, None]:
        """Read committed changes, of one pool if it is named. When idle it yields empty pages."""

    def places(self, changes: Mapping[str, Sequence[bytes]], end: int) -> Places:
        """The places that reading will give to the changes of a commit that ended at `end`."""

    async def changes_ends(self) -> dict[int, int]: ...

    async def rejects(self, count: int) -> list[bytes]:
        """The latest rejections, oldest first."""


def bundled(lines: Iterable[bytes]) -> Iterator[bytes]:
    """The lines joined into as few values of a record's size as will hold them."""
    held: list[bytes] = []
    size = 0
    for line in lines:
        if held and size + len(line) > RECORD_BYTES_MAX:
            yield b"\n".join(held)
            held, size = [], 0
        held.append(line)
        size += len(line) + 1
    if held:
        yield b"\n".join(held)
