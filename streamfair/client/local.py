"""A pool inside your own process: the service's engine, with no log."""

import os
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Self, overload

import orjson

from streamfair.client.messages import Change, Event, Number, Offer, Outcome, Unfair, encode
from streamfair.client.rules import PoolRules
from streamfair.client.sender import Sender, opening
from streamfair.engine import Engine
from streamfair.events.changes import Joiner
from streamfair.events.times import datetime_of
from streamfair.state import archive
from streamfair.views import timing
from streamfair.views.allocation import holders
from streamfair.views.explanation import explain, explain_item


class Pool(Sender[Change | None]):
    """Each method sends one event. It returns the change, or None for a repeat, and raises
    `Rejected` with the pool untouched. `terms` are further fields of `open`, such as `weights`."""

    def __init__(
        self,
        agents: Iterable[str],
        allocator: str | None = None,
        *,
        name: str = "default",
        rules: PoolRules | None = None,
        **terms: Any,
    ) -> None:
        self._engine = Engine()
        event = opening(agents, allocator, rules, terms)
        self._pool, _ = self._engine.apply(encode({"pool": name or None, **event}))
        self._note = self._pool.note

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The pool in a file from `save` or `streamfair snapshot export`. It decides as before."""
        loaded = cls.__new__(cls)
        loaded._engine, loaded._note = Engine(), None
        loaded._pool = archive.read(Path(path).read_bytes())
        loaded._engine.adopt(loaded._pool)
        return loaded

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole pool. A crash meanwhile leaves an earlier file of that name as it was."""
        from streamfair.files.writing import replace_file  # `files` is slow to import

        replace_file(path, archive.export(self._pool))

    @property
    def owners(self) -> dict[str, str]:
        """Each item that has a holder, to its first, in order of arrival."""
        return self._pool.owners()

    @property
    def holders(self) -> dict[str, list[str]]:
        """Each item with several copies, to all who hold it."""
        return holders(self._pool)

    @property
    def waiting(self) -> list[str]:
        """The items that lack a holder for some copy, in the order of service."""
        return self._pool.waiting()

    @property
    def unfair(self) -> Unfair | None:
        return Unfair.read(self._pool.unfair)

    @property
    def offers(self) -> list[Offer]:
        """The hand-outs that wait for an `accept`."""
        return list(map(Offer.read, timing.of_pool(self._pool).get("offers", ())))

    @property
    def next_tick(self) -> datetime | None:
        """From when on a `tick` would change something, or None if none is needed.

        A time in the past means at once: there is a timer to start, or one is overdue.
        """
        due = self._pool.timers.next_tick() if self._pool.timers else None
        return None if due is None else datetime_of(due)

    @property
    def moves(self) -> int:
        return self._pool.moves

    @property
    def note(self) -> str | None:
        """Advice on the last event: its `rules` were ignored, or it was an unexpected repeat."""
        return self._note

    def owner(self, item: str) -> str | None:
        return self._pool.owner(item)

    def explain(self, agent: str) -> dict[str, Any]:
        return explain(self._pool, str(agent))

    def explain_item(self, item: str) -> dict[str, Any]:
        return explain_item(self._pool, str(item))

    def preview(self, *events: Event) -> list[Outcome]:
        """What would become of these events, one after another. The pool stays as it is."""
        from streamfair.logs import preview  # it brings asyncio, which is slow to import

        name, copy = self._pool.name, preview.copy_of(self._pool)
        return list(map(Outcome.read, preview.outcomes(name, copy, map(encode, events))))

    @overload
    def improve(
        self, moves: int | None = None, *, size: Number | None = None, envy_only: bool = False
    ) -> Change: ...

    @overload
    def improve(
        self,
        moves: int | None = None,
        *,
        size: Number | None = None,
        envy_only: bool = False,
        idempotency_key: str | None = None,
    ) -> Change | None: ...

    def improve(
        self,
        moves: int | None = None,
        *,
        size: Number | None = None,
        envy_only: bool = False,
        idempotency_key: str | None = None,
    ) -> Change | None:
        """Without a key it is never a repeat."""
        return super().improve(
            moves, size=size, envy_only=envy_only, idempotency_key=idempotency_key
        )

    def _send(self, event: Mapping[str, Any]) -> Change | None:
        self._note = None
        _, records = self._engine.apply(encode(event), self._pool.name.encode())
        joiner, whole = Joiner(), None
        for record in records:
            whole = joiner.feed(orjson.loads(record))
        self._note = self._pool.note
        return None if whole is None else Change.read(whole)
