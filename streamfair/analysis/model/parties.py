"""Agents and items, each with its rules. Both are compared by identity: an id may be used again."""

from dataclasses import dataclass, field
from typing import NamedTuple

Place = tuple[int, int]
"""Of two items that wait, the one with the lower place is served first."""


@dataclass(eq=False, slots=True)
class Agent:
    name: str
    number: int
    """Rises in the order of joining."""
    weight: int
    capacity: int | None = None
    skills: frozenset[str] = frozenset()
    paused: bool = False
    items: dict["Item", None] = field(default_factory=dict)
    named_in: dict["Item", None] = field(default_factory=dict)
    """The items that have a value of its own."""

    @property
    def full(self) -> bool:
        return self.capacity is not None and len(self.items) >= self.capacity

    @property
    def over_capacity(self) -> bool:
        return self.capacity is not None and len(self.items) > self.capacity


class Limits(NamedTuple):
    """Who may hold an item."""

    only: frozenset[str] | None = None
    barred: frozenset[str] = frozenset()
    needs: frozenset[str] = frozenset()

    def allow(self, agent: Agent) -> bool:
        only, barred, needs = self
        listed = only is None or agent.name in only
        return listed and agent.name not in barred and needs <= agent.skills


@dataclass(eq=False, slots=True)
class Item:
    name: str
    number: int
    """Rises in the order of arrival."""
    values: dict[Agent, int] = field(default_factory=dict)
    plain: int = 0
    """Its value to the agents that `values` does not name."""
    size: int = 0
    tags: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    copies: int = 1
    priority: int = 0
    stays: bool = False
    """Whether it is pinned to whoever holds it."""
    pins: tuple[Agent, ...] = ()
    holders: tuple[Agent, ...] = ()

    @property
    def place(self) -> Place:
        return -self.priority, self.number

    @property
    def waits(self) -> bool:
        return len(self.holders) < self.copies

    def value(self, agent: Agent) -> int:
        return self.values.get(agent, self.plain)

    def open_to(self, agent: Agent) -> bool:
        """Whether the agent could take a copy, if it had room."""
        return not agent.paused and agent not in self.holders and self.limits.allow(agent)

    def movable_from(self, holder: Agent) -> bool:
        return not (self.stays or holder.paused or holder in self.pins)
