"""A typed method for each event, the same for a pool in your process and one in the service."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

from streamfair.client.messages import Number
from streamfair.client.rules import AgentRules, ItemRules, PoolRules

Values = Mapping[str, Number] | Number
"""Each agent's value, or one for all."""
Answer = TypeVar("Answer")


class Sender(ABC, Generic[Answer]):
    def add(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        **fields: Any,
    ) -> Answer:
        """Add an item. `fields` are further fields of the event, such as `wanted_by`."""
        return self._send(_event("item", fields, item=item, rules=rules, **_worth(values)))

    def reopen(
        self,
        item: str,
        values: Values | None = None,
        *,
        rules: ItemRules | None = None,
        **fields: Any,
    ) -> Answer:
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
    ) -> Answer:
        """Replace the rules given, or the values: with `merge`, only those of the agents named."""
        fields |= _worth(values)
        return self._send(_event("update", fields, item=item, rules=rules, merge=merge or None))

    def remove(self, item: str) -> Answer:
        return self._send({"type": "remove", "item": item})

    def cancel(self, item: str) -> Answer:
        """Remove an item that should not count. On `rota` it comes off its holder's account."""
        return self._send({"type": "cancel", "item": item})

    def join(
        self,
        agent: str,
        values: Mapping[str, Number] | None = None,
        weight: Number = 1,
        *,
        rules: AgentRules | None = None,
    ) -> Answer:
        return self._send(
            _event("join", {}, agent=agent, values=values, weight=weight, rules=rules)
        )

    def update_agent(self, agent: str, *, rules: AgentRules) -> Answer:
        return self._send({"type": "update", "agent": agent, "rules": rules})

    def leave(self, agent: str) -> Answer:
        return self._send({"type": "leave", "agent": agent})

    def set_weights(self, weights: Mapping[str, Number]) -> Answer:
        return self._send({"type": "weights", "weights": weights})

    def improve(self, moves: int, *, envy_only: bool = False) -> Answer:
        """Spend moves on envy and then on value. The work is bounded: repeat while it moves."""
        return self._send(_event("improve", {}, moves=moves, envy_only=envy_only or None))

    @abstractmethod
    def _send(self, event: Mapping[str, Any]) -> Answer: ...


def opening(
    agents: Iterable[str], allocator: str | None, rules: PoolRules | None, terms: Mapping[str, Any]
) -> Mapping[str, Any]:
    if isinstance(agents, str):
        raise TypeError("agents is a list of names, not one string")
    return _event("open", terms, agents=list(agents), allocator=allocator, rules=rules)


def _event(kind: str, others: Mapping[str, Any], /, **fields: Any) -> dict[str, Any]:
    """Without the `fields` that are None."""
    given = {name: value for name, value in fields.items() if value is not None}
    return {**others, "type": kind, **given}


def _worth(values: Values | None) -> dict[str, Values]:
    if values is None:
        return {}
    return {"values" if isinstance(values, Mapping) else "value": values}
