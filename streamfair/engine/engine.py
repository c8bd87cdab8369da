"""All pools of one process or partition: bytes in, the records of a change out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from streamfair.allocators.registry import ALLOCATORS, Allocators
from streamfair.engine import footprint, keys
from streamfair.engine.compatibility import FORMAT, as_release_2, counts, why_ignored
from streamfair.engine.pool import Pool, Room
from streamfair.engine.reading import read
from streamfair.engine.terms import Terms
from streamfair.events.parsing import Event, addressed, check_type, parse_exactly
from streamfair.events.rejections import Code, NoRoom, Rejected, near_miss, quoted

_NEAR_MISSES_AMONG_MAX = 1000

Applied = tuple[Pool, list[bytes]]
"""An event's pool, and the records to publish: none for a repeat."""


@dataclass(frozen=True)
class Settings:
    items_max: int = 10_000_000
    pools_max: int = 100_000
    agents: tuple[str, ...] = ()
    """If given, an item for an unknown pool opens it with these agents and `allocator`."""
    allocator: str | None = None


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

    def apply(self, data: bytes | None, key: bytes | None = None) -> Applied:
        """Raises `Rejected`. `key` names the pool of an event that does not."""
        event, data, name = addressed(data, key)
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
        pool.items_max, pool.room = self.settings.items_max, self._room
        self.pools.pop(pool.name, None)
        self.closed.pop(pool.name, None)
        (self.closed if pool.closed else self.pools)[pool.name] = pool

    def _apply_once(self, name: str, event: Event, data: bytes, key: str) -> Applied:
        check_type(event.get("type"))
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
        if self._room and pool and len(known) < keys.KEYS_MAX:
            try:
                pool.reserve(footprint.of_key(key))
            except NoRoom:
                # Work must still be closed and agents paused when memory is short.
                if event.get("type") in (None, "item", "reopen"):
                    raise
        pool, records = self._apply(name, event, data)
        pool.keys = pool.keys or keys.Keys()
        pool.keys.add(key, checksum)
        return pool, records

    def _apply(self, name: str, event: Event, data: bytes, version: int = FORMAT) -> Applied:
        pool = self.pools.get(name)
        try:
            if event.get("type") == "open":
                pool, records = self._open(name, data, version)
            elif pool is None:
                pool, records = self._apply_unopened(name, event, data, version)
            else:
                records = pool.apply(read(event, data, version))
        except Rejected as rejected:
            if version < FORMAT:
                raise
            pool, records = as_release_2(event, rejected, partial(self._apply, name, event, data))
            pool.note = f"'rules' was ignored: {rejected.reason}"
            return pool, records
        if "rules" in event and event["rules"] and not counts(event["rules"], version):
            pool.note = pool.note or why_ignored(event["rules"], event.get("type") or "item")
        if pool.closed and records:
            self.adopt(pool)
        return pool, records

    def _open(self, name: str, data: bytes, version: int) -> Applied:
        event = parse_exactly(data)  # a valuation's options keep all their digits
        terms, records = Terms.read(event, self._allocators, version), []
        note = None
        if (pool := self.pools.get(name)) is None:
            pool = self._new_pool(name, terms)
            records = pool.opening()
            self.adopt(pool)
        elif pool.inventory.inherited and pool.terms == terms.without_rules() != terms:
            note = "the pool was opened when rules were ignored; set them by 'update'"
        elif pool.terms != terms:
            raise Rejected(
                Code.CONFLICT, f"pool {quoted(name)} is open on other terms; close it first"
            )
        pool.note = note
        return pool, records

    def _apply_unopened(self, name: str, event: Event, data: bytes, version: int) -> Applied:
        kind = event.get("type")
        if kind == "close" and name in self.closed:
            self.closed[name].note = None
            return self.closed[name], []
        check_type(kind)
        if kind not in ("item", None) or not self.settings.agents:
            few = len(self.pools) <= _NEAR_MISSES_AMONG_MAX
            advice = near_miss(name, self.pools if few else ())
            advice = advice or "; send an 'open' event first, or pass --agents"
            raise Rejected(Code.UNKNOWN_POOL, f"pool {quoted(name)} is not open{advice}")
        opening = {"agents": list(self.settings.agents), "allocator": self.settings.allocator}
        pool = self._new_pool(name, Terms.read(opening, self._allocators))
        records = pool.opening() + pool.apply(read(event, data, version))
        self.adopt(pool)
        return pool, records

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
