"""Who is in a pool, who holds what, and what waits.

Agents and items are compared by identity, because an id may be used again after a leave or a
removal.
"""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from heapq import heappop, heappush, heapreplace
from math import inf
from typing import NamedTuple, Protocol

Place = tuple[int, int]
"""Of two items that wait, the one with the lower place is served first."""


class Unavailable(StrEnum):
    """Why a rule of time lets an agent take nothing."""

    OFF_DUTY = "is off duty"
    WRAPPING_UP = "is wrapping up"
    AT_LIMIT = "is at its 'per_period' limit"


@dataclass(eq=False, slots=True)
class Agent:
    name: str
    number: int
    """Rises in the order of joining."""
    weight: int
    capacity: int | None = None
    skills: frozenset[str] = frozenset()
    paused: bool = False
    zone: str | None = None
    """None for an agent that is a zone of its own."""
    per_group: int | Mapping[str, int | None] | None = None
    minimum: int = 0
    size_max: int | None = None
    """In the pool's units."""
    leads: bool = True
    unavailable: frozenset[Unavailable] = frozenset()
    size: int = 0
    """The total size of its items."""
    items: dict["Item", None] = field(default_factory=dict)
    groups: Counter[str] = field(default_factory=Counter)
    """How many of its items are of each group."""
    named_in: dict["Item", None] = field(default_factory=dict)
    """The items whose `values` name this agent."""

    @property
    def full(self) -> bool:
        return self.capacity is not None and len(self.items) >= self.capacity

    @property
    def over_capacity(self) -> bool:
        return self.capacity is not None and len(self.items) > self.capacity

    def has_space_for(self, item: "Item") -> bool:
        return self.size_max is None or self.size + item.size <= self.size_max

    def group_limit(self, group: str | None) -> int | None:
        if group is None or self.per_group is None:
            return None
        return self.per_group if isinstance(self.per_group, int) else self.per_group.get(group)

    def room_in(self, group: str | None) -> float:
        """How many more items of the group it may take: below 0 if it is over the limit."""
        limit = self.group_limit(group)
        return inf if group is None or limit is None else limit - self.groups[group]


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
    default_value: int = 0
    """Its value to the agents that `values` does not name."""
    size: int = 0
    tags: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    copies: int = 1
    priority: int = 0
    group: str | None = None
    prefer: tuple[frozenset[str], ...] = ()
    """Tiers of agents, by name."""
    stays: bool = False
    """Whether it is pinned to whoever holds it."""
    pins: tuple[Agent, ...] = ()
    holders: tuple[Agent, ...] = ()
    declined_by: frozenset[str] = frozenset()
    overdue: bool = False
    """Whether a step or its expiry waits for an open offer. It then gets no further one."""

    @property
    def place(self) -> Place:
        return -self.priority, self.number

    @property
    def waits(self) -> bool:
        return len(self.holders) < self.copies

    @property
    def score(self) -> int:
        """The sum of its values to its holders."""
        return sum(map(self.value, self.holders))

    def value(self, agent: Agent) -> int:
        return self.values.get(agent, self.default_value)

    def forget_values(self) -> None:
        for agent in self.values:
            del agent.named_in[self]
        self.values, self.default_value = {}, 0

    def open_to(self, agent: Agent) -> bool:
        """Whether the agent could take a copy, leaving aside capacity, zones and groups."""
        return not agent.paused and agent not in self.holders and self.limits.allow(agent)

    def movable_from(self, holder: Agent) -> bool:
        return not (self.stays or holder.paused or holder in self.pins)


_Kind = tuple[Limits, tuple[Agent, ...], str | None, int, int, bool]
"""All that decides who is able to take a copy of an item."""


class Queue:
    """The items that wait, filed by kind: the same agents are able to take all items of a kind.

    A long queue is nearly always a few kinds, such as all that need one skill. So asking what an
    agent could take costs one look at each kind, not one at each item. An item's rules and holders
    must not change while it is in the queue.
    """

    def __init__(self) -> None:
        self._by_size = False
        self._by_kind: dict[_Kind, list[Item]] = {}
        self._to_try: list[tuple[Place, int, _Kind]] = []
        """A heap of the kinds that some agent may have become able to serve."""
        self._pushes = 0

    def __bool__(self) -> bool:
        return bool(self._by_kind)

    def heads(self) -> Iterator[Item]:
        """The first item of each kind."""
        return (items[0] for items in self._by_kind.values())

    def tell_sizes_apart(self) -> None:
        """Note that some agent has a `size_max`, so an item's size decides who can take it."""
        if not self._by_size:
            waiting = [item for items in self._by_kind.values() for item in items]
            self._by_size, self._by_kind, self._to_try = True, {}, []
            for item in waiting:
                self.add(item)

    def add(self, item: Item) -> None:
        insort(self._by_kind.setdefault(self._kind(item), []), item, key=_place)
        self._try_later(item)

    def remove(self, item: Item) -> None:
        items = self._by_kind[self._kind(item)]
        del items[bisect_left(items, item.place, key=_place)]
        if not items:
            del self._by_kind[self._kind(item)]

    def offer(self, agent: Agent) -> None:
        """Note that the agent has come by room, or by a skill."""
        for item in self.heads():
            if item.open_to(agent):
                self._try_later(item)

    def retry_all(self) -> None:
        """Note that a limit has eased which may have held back any item."""
        for item in self.heads():
            self._try_later(item)

    def retry_partly_placed(self) -> None:
        """Note that the zones have changed, which matters only to items that have a holder."""
        for item in self.heads():
            if item.holders:
                self._try_later(item)

    def first(self, servable: Callable[[Item], bool]) -> Item | None:
        """The first item that can be served. One that could not is tried again after an `offer`."""
        to_try = self._to_try
        while to_try:
            place, number, kind = to_try[0]
            items = self._by_kind.get(kind)
            if items and items[0].place != place:
                heapreplace(to_try, (items[0].place, number, kind))
            elif items and servable(items[0]):
                return items[0]
            else:
                heappop(to_try)
        return None

    def _try_later(self, item: Item) -> None:
        self._pushes += 1
        heappush(self._to_try, (item.place, self._pushes, self._kind(item)))

    def _kind(self, item: Item) -> _Kind:
        size = item.size * self._by_size
        return item.limits, item.holders, item.group, item.copies, size, item.overdue


def _place(item: Item) -> Place:
    return item.place


class Watcher(Protocol):
    """Keeps figures about a model up to date as it changes."""

    def on_copy(self, item: Item, holder: Agent, sign: int) -> None:
        """The agent has gained the item (1) or lost it (-1).

        A copy is always lost with the values and rules that it was gained with.
        """

    def on_agent(self, agent: Agent, revalued: bool) -> None:
        """The agent has joined or left, or its weight or rules have changed.

        `revalued` says that its values, or the items that it may hold, can have changed too.
        """


@dataclass
class Effects:
    """What the latest event has done so far."""

    kind: str
    item: Item | None = None
    """The item that it is about."""
    released: dict[tuple[Item, str], Agent] = field(default_factory=dict)
    """The copies that it took from their holders, whatever the allocator would like."""
    sent_to: tuple[Agent, ...] = ()
    """The agents that `item` must go to, because `pinned` or `held_by` names them."""
    seeded: bool = False
    """Whether the item came with `held_by`."""
    waited: dict[Item, bool] = field(default_factory=dict)
    """Every item that was touched, and whether it lacked a copy before."""
    loaded: dict[Agent, None] = field(default_factory=dict)
    """The agents that gained or lost a copy."""
    altered: list[Agent] = field(default_factory=list)
    """The agents that joined or left, or whose weight or rules changed."""
    taken_back: set[tuple[Item, str]] = field(default_factory=set)
    """The `released` copies that lapsed or were declined. The same agent may get one anew."""
    pinned_by_steps: dict[tuple[Item, Agent], None] = field(default_factory=dict)
    """The copies that a step of `escalate` gives to an agent."""
    announced: dict[str, list[object]] = field(default_factory=dict)
    """The lists that the change must have for the rules of time, such as `missed`."""
    new_hours: Mapping[str, str] = field(default_factory=dict)
    """What a tick must have in `local_hours`."""

    def announce(self, name: str, entry: object) -> None:
        self.announced.setdefault(name, []).append(entry)

    def sends(self, item: Item, agent: Agent | None) -> bool:
        """Whether the item must go to this agent, so that no allocator has a say."""
        by_event = item is self.item and agent in self.sent_to
        return by_event or (item, agent) in self.pinned_by_steps


class Model:
    """One pool. It carries out whatever it is told, and checks no rule."""

    def __init__(
        self,
        per_zone: int | None = None,
        zone_capacity: int | Mapping[str, int | None] | None = None,
    ) -> None:
        self._per_zone, self._zone_capacity = per_zone, zone_capacity
        self._members: dict[str | Agent, list[Agent]] | None = None
        """Each zone's agents, gathered when first needed after the agents have changed."""
        self.agents: dict[str, Agent] = {}
        self.items: dict[str, Item] = {}
        self.queue = Queue()
        self.free: dict[Agent, None] = {}
        """The agents that have room, and are neither paused nor unavailable."""
        self.effects = Effects("open")
        self.watchers: list[Watcher] = []

    def able(self, item: Item) -> Iterator[Agent]:
        only, free = item.limits.only, self.free
        agents: Iterable[Agent] = free
        if item.overdue:
            agents = ()
        elif only is not None and len(only) < len(free):
            agents = [agent for name in sorted(only) if (agent := self.agents.get(name)) in free]
        full_zones = self.full_zones(item)
        return (
            agent
            for agent in agents
            if item.open_to(agent)
            and agent.zone not in full_zones
            and agent.room_in(item.group) > 0
            and agent.has_space_for(item)
            and self.zone_room(agent) > 0
        )

    def zone_room(self, agent: Agent, giver: Agent | None = None) -> float:
        """How many more items `zone_capacity` lets the agent's zone take, if `giver` loses one."""
        limit = self._zone_capacity
        if limit is not None and not isinstance(limit, int):
            limit = None if agent.zone is None else limit.get(agent.zone)
        if limit is None:
            return inf
        members = self._zones()[agent.zone or agent]
        return limit - sum(len(one.items) for one in members) + (giver in members)

    def zone_limit(self, copies: int) -> int:
        """How many of an item's copies one zone may be given, if it has so many in all."""
        if self._per_zone is not None:
            return self._per_zone
        return -(-copies // len(self._zones()))

    def full_zones(self, item: Item, giver: Agent | None = None) -> frozenset[str]:
        """The zones that may get no further copy of the item, even if `giver` gives up its own."""
        zones = [holder.zone for holder in item.holders if holder.zone and holder is not giver]
        if not zones:
            return frozenset()
        limit = self.zone_limit(item.copies)
        return frozenset(zone for zone, copies in Counter(zones).items() if copies >= limit)

    def fits(self, item: Item, giver: Agent | None, taker: Agent) -> bool:
        """Whether the rules let the taker have the giver's copy, if it has the capacity."""
        return (
            self.fits_in_exchange(item, giver, taker)
            and taker.has_space_for(item)
            and self.zone_room(taker, giver) > 0
        )

    def fits_in_exchange(self, item: Item, giver: Agent | None, taker: Agent) -> bool:
        """Like `fits`, for a swap that leaves every load as it is."""
        return (
            item.open_to(taker)
            and taker.room_in(item.group) > 0
            and taker.zone not in self.full_zones(item, giver)
        )

    def exceeds_limit(self, item: Item, holder: Agent) -> bool:
        """Whether this copy is one too many for the holder's zone, or for the holder's group."""
        return holder.room_in(item.group) < 0 or holder.zone in self.full_zones(item, holder)

    def first_servable(self) -> Item | None:
        """The first item in the queue that some agent is able to take."""
        return self.queue.first(lambda item: any(self.able(item)))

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
        self.effects.released[item, holder.name] = holder
        self.transfer(item, holder, None)

    def remove(self, item: Item) -> None:
        del self.items[item.name]
        for holder in item.holders:
            self.release(item, holder)
        self.withdraw(item)
        item.copies = 0
        item.forget_values()

    def withdraw(self, item: Item) -> None:
        """Take the item out of the queue, before its rules change or it goes."""
        self.effects.waited.setdefault(item, item.waits)
        if item.waits:
            self.queue.remove(item)

    def enter(self, item: Item) -> None:
        """Put a new or withdrawn item in the queue, if it lacks a copy."""
        self.effects.waited.setdefault(item, False)
        if item.waits:
            self.queue.add(item)

    def alter(self, agent: Agent, revalued: bool) -> None:
        """Call after the agent has joined or left, or its weight or rules have changed."""
        self.effects.altered.append(agent)
        self._members = None
        self.queue.retry_partly_placed()
        if self._zone_capacity is not None:
            self.queue.retry_all()
        if agent.size_max is not None:
            self.queue.tell_sizes_apart()
        self.free.pop(agent, None)
        self.check_room(agent)
        for watcher in self.watchers:
            watcher.on_agent(agent, revalued)

    def mark(self, agent: Agent, reason: Unavailable, applies: bool) -> None:
        """The agent is unavailable for this reason, or no longer. Other reasons stand."""
        if applies != (reason in agent.unavailable):
            agent.unavailable ^= {reason}
            self.check_room(agent)

    def check_room(self, agent: Agent) -> None:
        """Call after anything that bears on whether the agent is `free`."""
        present = self.agents.get(agent.name) is agent
        if agent.paused or agent.unavailable or agent.full or not present:
            self.free.pop(agent, None)
        elif agent not in self.free:
            self.free[agent] = None
            self.queue.offer(agent)

    def _zones(self) -> dict[str | Agent, list[Agent]]:
        if self._members is None:
            self._members = {}
            for agent in self.agents.values():
                self._members.setdefault(agent.zone or agent, []).append(agent)
        return self._members

    def _load(self, item: Item, agent: Agent, sign: int) -> None:
        self.effects.loaded[agent] = None
        agent.size += sign * item.size
        if sign < 0 and (agent.size_max is not None or self._zone_capacity is not None):
            self.queue.retry_all()
        if item.group is not None:
            agent.groups[item.group] += sign
            if not agent.groups[item.group]:
                del agent.groups[item.group]
            if sign < 0 and agent.room_in(item.group) == 1 and agent in self.free:
                self.queue.offer(agent)
        self.check_room(agent)
        for watcher in self.watchers:
            watcher.on_copy(item, agent, sign)
