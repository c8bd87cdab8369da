"""Who is in a pool, who holds what, and what waits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from streamfair.analysis.model.line import Line
from streamfair.analysis.model.parties import Agent, Item


class Watcher(Protocol):
    """Is told of each copy, while the item has the values and rules that it was held under."""

    def held(self, item: Item, holder: Agent, sign: int) -> None:
        """The agent has gained the item (1) or lost it (-1)."""

    def altered(self, agent: Agent, outlook: bool) -> None:
        """It has joined, left or got other terms. `outlook`: it values or may hold other items."""


@dataclass
class Turn:
    """What the latest event has done so far."""

    kind: str
    item: Item | None = None
    """The item that it is about."""
    released: dict[tuple[Item, str], Agent] = field(default_factory=dict)
    """The copies that it took from their holders, whatever the allocator would like."""
    sent_to: tuple[Agent, ...] = ()
    """The agents that `item` must go to."""
    seeded: bool = False
    """Whether the item came with its holders."""
    waited: dict[Item, bool] = field(default_factory=dict)
    """Every item that was touched, and whether it lacked a copy before."""
    loaded: dict[Agent, None] = field(default_factory=dict)
    """The agents that gained or lost a copy."""
    altered: list[Agent] = field(default_factory=list)


class Model:
    def __init__(self) -> None:
        self.agents: dict[str, Agent] = {}
        self.items: dict[str, Item] = {}
        self.line = Line()
        self.free: dict[Agent, None] = {}
        """The agents that have room and are not paused."""
        self.turn = Turn("open")
        self.watchers: list[Watcher] = []

    def able(self, item: Item) -> Iterator[Agent]:
        only, free = item.limits.only, self.free
        agents: Iterable[Agent] = free
        if only is not None and len(only) < len(free):
            agents = [agent for name in sorted(only) if (agent := self.agents.get(name)) in free]
        return filter(item.open_to, agents)

    def first_servable(self) -> Item | None:
        """The first item in the line that some agent is able to take."""
        return self.line.first(lambda item: any(self.able(item)))

    def transfer(self, item: Item, giver: Agent | None, taker: Agent | None) -> None:
        """Move one copy of an item that is in the pool. No rule is checked."""
        self.withdraw(item)
        if giver:
            item.holders = tuple(holder for holder in item.holders if holder is not giver)
            del giver.items[item]
            self._load(item, giver, -1)
        if taker:
            item.holders += (taker,)
            taker.items[item] = None
            self._load(item, taker, 1)
        self.enter(item)

    def release(self, item: Item, holder: Agent) -> None:
        """The holder cannot keep the item, so its pin lapses too."""
        item.pins = tuple(agent for agent in item.pins if agent is not holder)
        self.turn.released[item, holder.name] = holder
        self.transfer(item, holder, None)

    def withdraw(self, item: Item) -> None:
        """Take the item out of the line, before its rules change or it goes."""
        self.turn.waited.setdefault(item, item.waits)
        if item.waits:
            self.line.remove(item)

    def enter(self, item: Item) -> None:
        """Put a new or withdrawn item in the line, if it lacks a copy."""
        self.turn.waited.setdefault(item, False)
        if item.waits:
            self.line.add(item)

    def alter(self, agent: Agent, outlook: bool) -> None:
        """Call after the agent has joined or left, or its weight or rules have changed."""
        self.turn.altered.append(agent)
        self.free.pop(agent, None)
        self._check_room(agent)
        for watcher in self.watchers:
            watcher.altered(agent, outlook)

    def _load(self, item: Item, agent: Agent, sign: int) -> None:
        self.turn.loaded[agent] = None
        self._check_room(agent)
        for watcher in self.watchers:
            watcher.held(item, agent, sign)

    def _check_room(self, agent: Agent) -> None:
        if agent.paused or agent.full or self.agents.get(agent.name) is not agent:
            self.free.pop(agent, None)
        elif agent not in self.free:
            self.free[agent] = None
            self.line.offer(agent)
