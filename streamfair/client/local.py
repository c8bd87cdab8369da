"""A pool inside your own process: the service's engine, with no log."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import orjson

from streamfair.client.messages import Change, Event, Number, Unfair, encode
from streamfair.client.rules import AgentRules, ItemRules, PoolRules
from streamfair.engine import Engine
from streamfair.engine.changes import Joiner
from streamfair.state import archive
from streamfair.views.allocation import holders
from streamfair.views.explanation import explain, explain_item

Values = Mapping[str, Number] | Number
"""Each agent's value, or one for all."""


class Pool:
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
        if isinstance(agents, str):
            raise TypeError("agents is a list of names, not one string")
        self._engine = Engine()
        opening = _event("open", terms, agents=list(agents), allocator=allocator, rules=rules)
        self._pool, _ = self._engine.apply(encode(opening), name.encode())
        self._note: str | None = None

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
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                file.writelines(archive.export(self._pool))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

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
    def moves(self) -> int:
        return self._pool.moves

    @property
    def note(self) -> str | None:
        """If the last event was a repeat that may not have been meant as one: what to send."""
        return self._note

    def owner(self, item: str) -> str | None:
        return self._pool.owner(item)

    def explain(self, agent: str) -> dict[str, Any]:
        return explain(self._pool, agent)

    def explain_item(self, item: str) -> dict[str, Any]:
        return explain_item(self._pool, item)

    def add(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        **fields: Any,
    ) -> Change | None:
        """Add an item. `fields` are further fields of the event, such as `wanted_by`."""
        return self._send(_event("item", fields, item=item, rules=rules, **_worth(values)))

    def reopen(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        **fields: Any,
    ) -> Change | None:
        """Add an item that was removed, which `add` would take for a repeat."""
        return self._send(_event("reopen", fields, item=item, rules=rules, **_worth(values)))

    def update_item(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        merge: bool = False,
        **fields: Any,
    ) -> Change | None:
        """Replace the rules given, or the values: with `merge`, only those of the agents named."""
        fields |= _worth(values)
        return self._send(_event("update", fields, item=item, rules=rules, merge=merge or None))

    def remove(self, item: str) -> Change | None:
        return self._send({"type": "remove", "item": item})

    def cancel(self, item: str) -> Change | None:
        """Remove an item that should not count. On `rota` it comes off its holder's account."""
        return self._send({"type": "cancel", "item": item})

    def join(
        self,
        agent: str,
        values: Mapping[str, Number] | None = None,
        weight: Number = 1,
        *,
        rules: AgentRules | None = None,
    ) -> Change | None:
        return self._send(
            _event("join", {}, agent=agent, values=values, weight=weight, rules=rules)
        )

    def update_agent(self, agent: str, *, rules: AgentRules) -> Change | None:
        return self._send({"type": "update", "agent": agent, "rules": rules})

    def leave(self, agent: str) -> Change | None:
        return self._send({"type": "leave", "agent": agent})

    def set_weights(self, weights: Mapping[str, Number]) -> Change | None:
        return self._send({"type": "weights", "weights": weights})

    def improve(self, moves: int, *, envy_only: bool = False) -> Change:
        """Spend moves on envy and then on value. The work is bounded: repeat while it moves."""
        change = self._send(_event("improve", {}, moves=moves, envy_only=envy_only or None))
        assert change is not None
        return change

    def _send(self, event: Event) -> Change | None:
        self._note = None
        _, records = self._engine.apply(encode(event), self._pool.name.encode())
        joiner, whole = Joiner(), None
        for record in records:
            whole = joiner.feed(orjson.loads(record))
        if whole is None:
            self._note = self._pool.hint or None
            return None
        return Change.read(whole)


def _event(kind: str, others: Mapping[str, Any], /, **fields: Any) -> Event:
    """Without the `fields` that are None."""
    given = {name: value for name, value in fields.items() if value is not None}
    return {**others, "type": kind, **given}


def _worth(values: Values | None) -> dict[str, Values]:
    if values is None:
        return {}
    return {"values" if isinstance(values, Mapping) else "value": values}
