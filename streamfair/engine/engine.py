"""All pools of one process or partition: bytes in, the records of a change out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from streamfair.allocators.registry import ALLOCATORS, Allocators
from streamfair.engine import footprint, keys, leniency
from streamfair.engine.compatibility import FORMAT
from streamfair.engine.event_types import TYPES, read, type_of
from streamfair.engine.pool import Pool, Room
from streamfair.engine.terms import Terms
from streamfair.events.parsing import Event, addressed, parse_exactly
from streamfair.events.rejections import Code, NoRoom, Rejected, near_miss, quoted

_NEAR_MISSES_AMONG_MAX = 1000
_ENDING_TYPES = ("remove", "cancel", "leave", "close", "accept")
"""Each ends an item, an agent, a pool or an offer."""

Applied = tuple[Pool, list[bytes]]
"""An event's pool, and the records to publish: none for a repeat."""


@dataclass(frozen=True)
class Settings:
    items_max: int = 10_000_000
    pools_max: int = 100_000
    agents: tuple[str, ...] = ()
    """If given, an item for an unknown pool opens it with these agents and `allocator`."""
    allocator: str | None = None


class KeyReserve(Protocol):
    """A little memory for the keys of events that come when `room` has none."""

    def allows(self, pool: Pool, size: int) -> bool: ...

    def take(self, pool: Pool, size: int) -> None:
        """An event was accepted though `room` had refused its key."""


class Engine:
    """The same events always give the same changes, byte for byte.

    `admit` is called with the name of a pool that is not open here, before anything else happens
    to its event. Whatever it or `room` raises comes out of `apply`, and nothing has changed.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        admit: Callable[[str], None] | None = None,
        allocators: Allocators = ALLOCATORS,
        room: Room | None = None,
        key_reserve: KeyReserve | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.pools: dict[str, Pool] = {}
        self.closed: dict[str, Pool] = {}
        """Closed pools, oldest first, kept so that a second `close` is a repeat."""
        self.pools_elsewhere = 0
        """Open pools of other engines that count towards `pools_max`."""
        self.latest = b""
        """The latest event without its envelope, which is how a journal keeps it."""
        self._admit, self._allocators, self._room = admit, allocators, room
        self._key_reserve = key_reserve

    def apply(self, data: bytes | None, key: bytes | None = None) -> Applied:
        """Raises `Rejected`. `key` names the pool of an event that does not."""
        event, data, name = addressed(data, key, self._has if key else None)
        self.latest = data
        try:
            if self._admit and name not in self.pools:
                self._admit(name)
            if "idempotency_key" in event and (once := keys.key_of(event, data)):
                return self._apply_once(name, event, data, once)
            return self._apply(name, event, data)
        except Rejected as rejected:
            rejected.pool = name
            raise

    def adopt(self, pool: Pool) -> None:
        """Take in a new or restored pool, in place of any of the same name."""
        pool.set_limits(self.settings.items_max, self._room)
        self.pools.pop(pool.name, None)
        self.closed.pop(pool.name, None)
        (self.closed if pool.closed else self.pools)[pool.name] = pool

    def _has(self, name: str) -> bool:
        """Only the engine that would admit a pool can tell that there is none of that name."""
        if self._admit and name not in self.pools:
            self._admit(name)
        return name in self.pools or name in self.closed

    def _apply_once(self, name: str, event: Event, data: bytes, key: str) -> Applied:
        checksum, pool = keys.checksum_of(event), self.pools.get(name) or self.closed.get(name)
        known = pool.keys.checksums if pool and pool.keys else {}
        if pool and key in known:
            if known[key] != checksum:
                raise Rejected(
                    Code.CONFLICT,
                    f"the idempotency_key {quoted(key)} has come before with other content; "
                    "give each event a key of its own",
                )
            pool.note = None
            return pool, []
        if self._room and pool and (size := _growth(pool, key)) > 0:
            pool, records = self._apply_with_key(pool, event, data, size)
        else:
            pool, records = self._apply(name, event, data)
        pool.keys = pool.keys or keys.Keys()
        pool.keys.add(key, checksum)
        return pool, records

    def _apply_with_key(self, pool: Pool, event: Event, data: bytes, size: int) -> Applied:
        """Apply an event whose key takes `size` bytes. It is never accepted without its key.

        Work must still be closed and agents paused when memory is short. An event that ends
        something is always taken, since a pool has only so much to end. Others use the reserve.
        """
        try:
            pool.reserve(size)
        except NoRoom:
            kind, reserve = event.get("type") or "item", self._key_reserve
            if reserve is None or kind in ("item", "reopen"):
                raise
            may_end, fits = kind in _ENDING_TYPES, reserve.allows(pool, size)
            if not (may_end or fits):
                raise
            applied = self._apply(pool.name, event, data)
            has_ended = may_end and bool(applied[1])
            if not (has_ended or fits):  # It was a repeat, so nothing has changed.
                raise
            reserve.take(pool, 0 if has_ended else size)
            return applied
        return self._apply(pool.name, event, data)

    def _apply(self, name: str, event: Event, data: bytes) -> Applied:
        pool = self.pools.get(name)
        if pool is None:
            return self._apply_unopened(name, event, data)
        records = self._apply_to(pool, event, data)
        if pool.closed:
            if pool.keys:
                pool.keys.pool_closed()
            self.adopt(pool)
        return pool, records

    def _apply_to(
        self, pool: Pool, event: Event, data: bytes, version: int = FORMAT
    ) -> list[bytes]:
        try:
            if event.get("type") == "open":
                pool.open_again(self._terms(data, version))
                records, ruled = [], None
            else:
                typed = read(event, data, version)
                records, ruled = pool.apply(typed), typed.rules
        except Rejected as rejected:
            if version < FORMAT:
                raise
            again = partial(self._apply_to, pool, event, data)
            records = leniency.without_rules(event, rejected, again, pool)
            pool.note = f"'rules' was ignored: {rejected.reason}"
            return records
        if ruled is None and "rules" in event:
            pool.note = pool.note or leniency.note_on(event)
        return records

    def _apply_unopened(self, name: str, event: Event, data: bytes) -> Applied:
        kind = event.get("type")
        if kind == "close" and name in self.closed:
            self.closed[name].note = None
            return self.closed[name], []
        if kind == "open":
            pool = self._new_pool(name, self._terms(data))
            records, pool.note = pool.opening(), leniency.note_on(event)
        elif type_of(event) is TYPES["item"] and self.settings.agents:
            opening = {"agents": list(self.settings.agents), "allocator": self.settings.allocator}
            pool = self._new_pool(name, Terms.read(opening, self._allocators))
            records = pool.opening() + self._apply_to(pool, event, data)
        else:
            few = len(self.pools) <= _NEAR_MISSES_AMONG_MAX
            advice = near_miss(name, self.pools if few else ())
            advice = advice or "; send an 'open' event first, or pass --agents"
            raise Rejected(Code.UNKNOWN_POOL, f"pool {quoted(name)} is not open{advice}")
        self.adopt(pool)
        return pool, records

    def _terms(self, data: bytes, version: int = FORMAT) -> Terms:
        """The event is parsed exactly, so that a valuation's options keep all their digits."""
        return Terms.read(parse_exactly(data), self._allocators, version)

    def _new_pool(self, name: str, terms: Terms) -> Pool:
        if len(self.pools) + self.pools_elsewhere >= self.settings.pools_max:
            raise Rejected(
                Code.LIMIT_EXCEEDED,
                f"{self.settings.pools_max:,} pools are open; close some, or raise --max-pools",
            )
        if self._room:
            self._room(None, footprint.of_opening(terms))
        pool = Pool(name, terms, allocators=self._allocators)
        pool.keys = self.closed[name].keys if name in self.closed else None
        pool.ready()
        return pool


def _growth(pool: Pool, key: str) -> int:
    """The bytes that one more key adds to the pool."""
    oldest = pool.keys and pool.keys.next_to_go
    return footprint.of_key(key) - (footprint.of_key(oldest) if oldest else 0)
