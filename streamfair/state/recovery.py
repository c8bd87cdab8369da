"""From stored keys and values back to pools. It gives what was committed, or an error."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

import orjson

from streamfair.allocators.registry import ALLOCATORS, NotRegistered
from streamfair.engine import Pool, Rejected, snapshot
from streamfair.engine.event_types import read
from streamfair.engine.leniency import without_rules
from streamfair.engine.replay_adapter import Mismatch
from streamfair.errors import Damaged
from streamfair.events.changes import Change, join
from streamfair.events.parsing import Event, parse
from streamfair.state import parts
from streamfair.state.change_index import ChangeIndex, Mark
from streamfair.state.parts import State
from streamfair.state.store import PART_COST_BYTES, Position, Store, Stored


def recover(
    partition: int, state: State, only: str | None = None, *, deciding: bool = True
) -> tuple[Store, list[Pool]]:
    """Restore a partition. Pools that are not for `deciding` run no allocator.

    `only` picks one pool, to read or to rescue. It is checked by itself, not against the digest.
    """
    pools: list[Pool] = []
    held: dict[str, Stored] = {}
    with _checked(f"partition {partition}"):
        sealed = state.get(parts.position_key(partition))
        position = Position() if sealed is None else Position(**parts.unseal(sealed))
        digest = 0
        for name, values in parts.parts_by_pool(partition, state).items():
            if only not in (None, name):
                continue
            with _checked(f"pool {name!r}"):
                pool, held[name] = _recover_pool(values, deciding)
            pools.append(pool)
            digest ^= held[name].stamp
        if only is None and digest != position.digest:
            raise ValueError("its pools do not reproduce the digest of the published changes")
    pools.sort(key=lambda pool: held[pool.name].index.marks[-1].cursor)
    return Store(partition, position, held), pools


@contextmanager
def _checked(what: str) -> Iterator[None]:
    try:
        yield
    except (snapshot.UnknownFormat, NotRegistered) as error:
        raise Damaged(f"cannot restore {what}: {error}") from error
    except (ValueError, LookupError, TypeError, StopIteration, Mismatch, Rejected) as error:
        raise Damaged(
            f"the stored state of {what} is damaged: {error}. Nothing was started from it; "
            "see 'Fatal errors' in docs/operations.md"
        ) from error


def _recover_pool(values: list[bytes], deciding: bool) -> tuple[Pool, Stored]:
    (first, *journal), checksum = parts.join(values)
    lines = parts.lines(first)
    head = orjson.loads(next(lines))
    pool = snapshot.load(lines, with_allocator=deciding)
    stored = Stored(
        ChangeIndex(head["marks"]), head["digest"], parts=len(values), checksum=checksum
    )
    stored.snapshot_bytes = sum(map(len, first))
    if deciding and not pool.closed:
        ALLOCATORS.load(pool.terms.allocator)
    for entry in journal:
        _redo(pool, stored, entry, rerun=deciding and not pool.terms.traits.living)
        stored.journal_bytes += sum(map(len, entry)) + PART_COST_BYTES
    if deciding and not pool.closed:
        pool.ready()
    stored.moves, stored.keys_added = pool.moves, pool.keys.added if pool.keys else 0
    stored.restamp(pool)
    return pool, stored


def _redo(pool: Pool, stored: Stored, entry: list[bytes], rerun: bool) -> None:
    """Apply one journal entry: its events, then the records that were published for them.

    A living allocator is rebuilt from the holders, so its pool just follows the records, whatever
    this version would decide. Any other has a state of its own and must decide the same again.
    """
    lines, version = parts.lines(entry), parts.version_of(entry)
    head = orjson.loads(next(lines))
    pool.restore_keys(head.get("keys"))
    if head["events"]:
        stored.index.add(Mark(pool.seq + 1, head["cursor"], pool.moves))
    events = list(islice(lines, head["events"]))
    records = list(lines)
    stored.publish(records)
    remaining = iter(records)

    def redo(event: Event, data: bytes, change: Change, version: int) -> None:
        typed = read(event, data, version)
        if not rerun:
            pool.redo(typed, change)
        elif _next_change(iter(pool.apply(typed)))["changes"] != change["changes"]:
            raise ValueError(f"{pool.terms.allocator} now decides seq {pool.seq} differently")

    for data in events:
        event, change = parse(data), _next_change(remaining)
        try:
            redo(event, data, change, version)
        except Rejected as rejected:
            without_rules(event, rejected, partial(redo, event, data, change))


def _next_change(records: Iterator[bytes]) -> Change:
    change: Change = orjson.loads(next(records))
    if "more" not in change:
        return change
    pieces = [change]
    while "more" in pieces[-1]:
        pieces.append(orjson.loads(next(records)))
    return join(pieces)
