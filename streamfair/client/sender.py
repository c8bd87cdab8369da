"""A typed method for each event, the same for a pool in your process and one in the service."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, Generic, TypeVar

from streamfair.client.messages import Number
from streamfair.client.rules import AgentRules, ItemRules, PoolRules

Values = Mapping[str, Number] | Number
"""Each agent's value, or one for all."""
Answer = TypeVar("Answer")


class Sender(ABC, Generic[Answer]):
    """An event that is sent again with the same `idempotency_key` is a repeat, whatever has
    happened since."""

    def add(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Answer:
        """Add an item. `fields` are further fields of the event, such as `wanted_by`."""
        return self._send(
            _event("item", idempotency_key, fields | _worth(values), item=item, rules=rules)
        )

    def reopen(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Answer:
        """Add an item that was removed, which `add` would take for a repeat."""
        return self._send(
            _event("reopen", idempotency_key, fields | _worth(values), item=item, rules=rules)
        )

    def update_item(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        merge: bool = False,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Answer:
        """Replace the rules given, or the values: with `merge`, only those of the agents named."""
        fields |= _worth(values)
        return self._send(
            _event("update", idempotency_key, fields, item=item, rules=rules, merge=merge or None)
        )

    def remove(self, item: str, *, idempotency_key: str | None = None) -> Answer:
        return self._send(_event("remove", idempotency_key, item=item))

    def cancel(self, item: str, *, idempotency_key: str | None = None) -> Answer:
        """Remove an item that should not count. On `rota` it comes off its holder's account."""
        return self._send(_event("cancel", idempotency_key, item=item))

    def join(
        self,
        agent: str,
        values: Mapping[str, Number] | None = None,
        weight: Number = 1,
        *,
        rules: AgentRules | None = None,
        idempotency_key: str | None = None,
    ) -> Answer:
        return self._send(
            _event("join", idempotency_key, agent=agent, values=values, weight=weight, rules=rules)
        )

    def update_agent(
        self, agent: str, *, rules: AgentRules, idempotency_key: str | None = None
    ) -> Answer:
        return self._send(_event("update", idempotency_key, agent=agent, rules=rules))

    def update_agents(
        self, agents: Iterable[str], *, rules: AgentRules, idempotency_key: str | None = None
    ) -> Answer:
        """Change several at once, so that agents who resume together share what waits."""
        return self._send(_event("update", idempotency_key, agents=_listed(agents), rules=rules))

    def accept(self, item: str, agent: str, *, idempotency_key: str | None = None) -> Answer:
        """Take on an item that is offered to the agent."""
        return self._send(_event("accept", idempotency_key, item=item, agent=agent))

    def decline(self, item: str, agent: str, *, idempotency_key: str | None = None) -> Answer:
        """Hand back an item that the agent holds. It does not get that item again."""
        return self._send(_event("decline", idempotency_key, item=item, agent=agent))

    def tick(self, at: datetime, *, idempotency_key: str | None = None) -> Answer:
        """Tell the time, with its time zone. The service does this by itself."""
        return self._send(_event("tick", idempotency_key, at=at))

    def leave(self, agent: str, *, idempotency_key: str | None = None) -> Answer:
        return self._send(_event("leave", idempotency_key, agent=agent))

    def set_weights(
        self, weights: Mapping[str, Number], *, idempotency_key: str | None = None
    ) -> Answer:
        return self._send(_event("weights", idempotency_key, weights=weights))

    def improve(
        self,
        moves: int | None = None,
        *,
        size: Number | None = None,
        envy_only: bool = False,
        idempotency_key: str | None = None,
    ) -> Answer:
        """Spend up to so many moves on fairness, and then on the allocator's other aims.

        On `level`, `size` limits the total size that moves, and `moves` may then be left out.
        """
        return self._send(
            _event("improve", idempotency_key, moves=moves, size=size, envy_only=envy_only or None)
        )

    @abstractmethod
    def _send(self, event: Mapping[str, Any]) -> Answer: ...


def opening(
    agents: Iterable[str], allocator: str | None, rules: PoolRules | None, terms: Mapping[str, Any]
) -> Mapping[str, Any]:
    return _event("open", None, terms, agents=_listed(agents), allocator=allocator, rules=rules)


def _listed(agents: Iterable[str]) -> list[str]:
    if isinstance(agents, str):
        raise TypeError("agents is a list of names, not one string")
    return list(agents)


def _event(
    kind: str, key: str | None, others: Mapping[str, Any] | None = None, /, **fields: Any
) -> dict[str, Any]:
    """Without the key and the `fields` that are None."""
    fields["idempotency_key"] = key
    given = {name: value for name, value in fields.items() if value is not None}
    return {**(others or {}), "type": kind, **given}


def _worth(values: Values | None) -> dict[str, Values]:
    if values is None:
        return {}
    return {"values" if isinstance(values, Mapping) else "value": values}
