"""Turns what a commit did to its pools into writes: a journal entry, or a new snapshot."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import chain
from zlib import crc32

import orjson

from streamfair.engine import Pool, snapshot
from streamfair.state import parts
from streamfair.state.change_index import ChangeIndex, Mark
from streamfair.state.parts import Writes

JOURNAL_BYTES_MIN = 64 * 1024
JOURNAL_SECONDS_MIN = 1.0
PART_COST_BYTES = 256
"""What one more key costs a log, so that many tiny journal entries also bring on a snapshot."""
SNAPSHOT_BYTES_PER_SECOND = 10_000_000
"""How fast snapshots are taken to be made. It is set low, because the time that an event is seen
to take includes waiting for other threads."""


@dataclass
class Position:
    offset: int | None = None
    """The next event to read; None before the first commit."""
    cursor: int = 0
    """Where the changes ended before the last commit."""
    published: int = 0
    """How far the MQTT bridge has come in the changes."""
    digest: int = 0
    """The `Stored.stamp` of all pools, combined by exclusive or."""


@dataclass
class Stored:
    """What the log holds of one pool."""

    index: ChangeIndex
    digest: int = 0
    """A running CRC-32 of the pool's published records, each with a line end."""
    moves: int = 0
    keys_added: int = 0
    """The pool's `Keys.added` when its keys were last stored."""
    stamp: int = 0
    parts: int = 0
    checksum: int = 0
    snapshot_bytes: int = 0
    journal_bytes: int = 0
    journal_seconds: float = 0.0

    def publish(self, records: Iterable[bytes]) -> None:
        self.digest = crc32(b"\n".join([*records, b""]), self.digest)

    def restamp(self, pool: Pool) -> None:
        summary = orjson.dumps([pool.name, pool.seq, self.digest])
        self.stamp = int.from_bytes(blake2b(summary, digest_size=6).digest())

    def snapshot_due(self, journal_bytes_min: int) -> bool:
        """Whether the journal costs about what a snapshot does, which keeps their total linear.

        Half the bytes is enough, because a journal is much slower to read back.
        """
        return self.journal_bytes >= max(journal_bytes_min, self.snapshot_bytes // 2) or (
            self.journal_seconds
            >= max(JOURNAL_SECONDS_MIN, self.snapshot_bytes / SNAPSHOT_BYTES_PER_SECOND)
        )


@dataclass
class Progress:
    """What one commit did to one pool."""

    pool: Pool
    events: list[bytes] = field(default_factory=list)
    records: list[bytes] = field(default_factory=list)
    seconds: float = 0.0


class Store:
    """Gathers the writes of one partition. After a failed commit it must be thrown away."""

    def __init__(self, partition: int, position: Position, pools: dict[str, Stored]) -> None:
        self.partition = partition
        self.position = position
        self.pools = pools
        self.snapshot_sizes: list[int] = []
        self.journal_bytes_min = JOURNAL_BYTES_MIN
        """Lower it when memory is short: a restore holds the journals of all pools at once."""
        self._writes: Writes = {}

    def record(self, progress: Progress, cursor: int) -> None:
        """Store a pool's progress, whose records will be published at or after `cursor`."""
        pool = progress.pool
        stored = self.pools.get(pool.name)
        first_seq = pool.seq - len(progress.events) + 1
        if stored is None:
            stored = self.pools[pool.name] = Stored(ChangeIndex([(0, cursor, 0)]))
        elif progress.events:
            stored.index.add(Mark(first_seq, cursor, stored.moves))
        stored.moves = pool.moves
        stored.publish(progress.records)
        self._restamp(pool, stored)
        # Valid JSON has line ends only as white space.
        events = [event.replace(b"\n", b" ") for event in progress.events]
        head: dict[str, object] = {"cursor": cursor, "events": len(events)}
        if pool.keys and self.lacks_keys(pool):
            head["keys"] = pool.keys.stored(pool.keys.added - stored.keys_added)
            stored.keys_added = pool.keys.added
        journal = b"\n".join([orjson.dumps(head), *events, *progress.records])
        stored.journal_bytes += len(journal) + PART_COST_BYTES
        stored.journal_seconds += progress.seconds
        if not stored.parts or pool.closed or stored.snapshot_due(self.journal_bytes_min):
            self.snapshot(pool)
        else:
            self._append(pool, stored, [journal])

    def lacks_keys(self, pool: Pool) -> bool:
        """Whether the pool has keys that are not stored yet. Even a repeat can bring one."""
        stored = self.pools.get(pool.name)
        return bool(pool.keys and stored and pool.keys.added > stored.keys_added)

    def restart(self, pool: Pool, cursor: int) -> None:
        """Store a pool none of whose changes so far are in the log, such as an imported one."""
        self.forget(pool.name)
        self.pools[pool.name] = stored = Stored(ChangeIndex([(pool.seq + 1, cursor, pool.moves)]))
        stored.moves = pool.moves
        self._restamp(pool, stored)
        self.snapshot(pool)

    def snapshot(self, pool: Pool) -> None:
        """Replace the pool's parts. The commit is atomic, so the old ones last until it is done."""
        stored = self.pools[pool.name]
        self._delete_parts(pool.name, stored)
        head = orjson.dumps(
            {"digest": stored.digest, "marks": list(map(tuple, stored.index.marks))}
        )
        stored.snapshot_bytes = self._append(pool, stored, chain([head], snapshot.dump(pool)))
        stored.journal_bytes, stored.journal_seconds = 0, 0.0
        stored.keys_added = pool.keys.added if pool.keys else 0
        self.snapshot_sizes.append(stored.snapshot_bytes)

    def forget(self, name: str) -> None:
        if stored := self.pools.pop(name, None):
            self.position.digest ^= stored.stamp
            self._delete_parts(name, stored)

    @property
    def dirty(self) -> bool:
        return bool(self._writes)

    def take_writes(self) -> Writes:
        """Everything since the last call, with the position last."""
        writes, self._writes = self._writes, {}
        writes[parts.position_key(self.partition)] = parts.seal(vars(self.position))
        return writes

    def _restamp(self, pool: Pool, stored: Stored) -> None:
        self.position.digest ^= stored.stamp
        stored.restamp(pool)
        self.position.digest ^= stored.stamp

    def _append(self, pool: Pool, stored: Stored, lines: Iterable[bytes]) -> int:
        new, stored.checksum = parts.cut(lines, stored.checksum, pool.view.format)
        for number, part in enumerate(new, start=stored.parts):
            self._writes[parts.part_key(self.partition, pool.name, number)] = part
        stored.parts += len(new)
        return sum(map(len, new))

    def _delete_parts(self, name: str, stored: Stored) -> None:
        for number in range(stored.parts):
            self._writes[parts.part_key(self.partition, name, number)] = None
        stored.parts = stored.checksum = 0
