"""What all allocators that move items promise: every copy placed that can be, and few moves.

A copy waits needlessly if a chain of moves would make room for it: an augmenting path, in the terms
of a maximum flow. The search for one spreads from the waiting items to the agents that could take
one if they gave up another. An agent that is at its capacity can give up any item, and one that is
at its limit for the group must give up an item of that group. If only the agent's zone is full,
any agent of that zone can give up an item. The search ends at an agent with room. If it meets none,
what it reached is kept, so that the next event adds only its own changes.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

from streamfair.analysis.model import Agent, Item, Model
from streamfair.analysis.verify.change_log import Fault
from streamfair.analysis.verify.check_rules import Handover
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted


class _Stop(NamedTuple):
    """An agent that the search has reached."""

    agent: Agent
    group: str | None = None
    """The group of which it must give up an item first, if there is one."""


class _Link(NamedTuple):
    """A copy that could be handed on. One that waits has no giver, and makes room for no stop."""

    item: Item
    giver: Agent | None = None
    relieves: _Stop | None = None


class Chains:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._reached: dict[Agent, dict[str | None, _Link]] = {}
        """The copy that would be taken at each stop, by the stop's agent and group."""
        self._dead_ends: set[Agent] = set()
        """The agents that are over a limit, so that giving up one item makes no room."""
        self._capped: set[str | Agent] = set()
        """The zones with a `zone_capacity` of which an agent has been reached."""
        self._current = False
        """Whether `_reached` is from a search that failed after the previous event."""

    def check(self) -> None:
        if chain := self.find():
            steps = ", ".join(f"{quoted(item.name)} to {quoted(to.name)}" for item, to in chain)
            raise Fault(f"item {quoted(chain[0][0].name)} waits, though moves make room: {steps}")

    def find(self) -> list[tuple[Item, Agent]] | None:
        """Each item with its taker, the waiting one first. Call after every event."""
        model = self._model
        if not (model.queue and model.free):
            self._current = False
            return None
        if self._current and self._still_closed():
            return None
        self._reached, self._dead_ends, self._capped = {}, set(), set()
        stop = self._spread(map(_Link, model.queue.heads()))
        self._current, chain = stop is None, []
        while stop:
            item, _, earlier = self._reached[stop.agent][stop.group]
            chain.append((item, stop.agent))
            stop = earlier
        return chain[::-1] or None

    def _still_closed(self) -> bool:
        """Go on from the last search. Links that have gone are kept, which only costs a new one."""
        effects, reached = self._model.effects, self._reached
        if effects.altered or not self._dead_ends.isdisjoint(effects.loaded):
            return False
        touched = [*effects.loaded, *(holder for item in effects.waited for holder in item.holders)]
        if any((agent.zone or agent) in self._capped for agent in touched):
            return False
        for agent in effects.loaded:
            if any(map(self._has_room, (_Stop(agent, group) for group in reached.get(agent, ())))):
                return False
        links = [_Link(item) for item in effects.waited if item.waits]
        links += [
            _Link(item, holder, _Stop(holder, group))
            for item in effects.waited
            for holder in item.holders
            for group in (None, item.group)
            if group in reached.get(holder, ()) and item.movable_from(holder)
        ]
        return self._spread(links) is None

    def _spread(self, start: Iterable[_Link]) -> _Stop | None:
        """Search breadth first, and return the first stop that has room."""
        links, reached, model = deque(start), self._reached, self._model
        if not links:
            return None
        others = [agent for agent in model.agents.values() if not self._exhausted(agent)]
        tried, zones_tried = set(), set[str]()
        while links:
            item, giver, _ = link = links.popleft()
            full_zones = model.full_zones(item, giver)
            holders = frozenset(agent for agent in item.holders if not self._exhausted(agent))
            if (kind := (item.limits, holders, item.group, full_zones)) in tried:
                continue
            tried.add(kind)
            only = item.limits.only
            asked = others if only is None else filter(None, map(model.agents.get, sorted(only)))
            takers = [a for a in asked if item.open_to(a) and a.zone not in full_zones]
            for agent in takers:
                stop = _Stop(agent, None if agent.room_in(item.group) > 0 else item.group)
                if not self._exhausted(agent) and stop.group not in reached.setdefault(agent, {}):
                    reached[agent][stop.group] = link
                    if self._has_room(stop):
                        return stop
                    links.extend(self._links_from(stop, zones_tried))
            if takers and only is None:
                others = [agent for agent in others if not self._exhausted(agent)]
        return None

    def _exhausted(self, agent: Agent) -> bool:
        """Whether the search has already tried to hand on every item of this agent."""
        return None in self._reached.get(agent, ())

    def _links_from(self, stop: _Stop, zones_tried: set[str]) -> list[_Link]:
        (agent, group), zone_room = stop, self._model.zone_room(stop.agent)
        if zone_room < inf:
            self._capped.add(agent.zone or agent)
        if agent.over_capacity or agent.room_in(group) < 0 or zone_room < 0:
            self._dead_ends.add(agent)
            return []
        givers = [agent]
        if group is None and not agent.full and agent.zone and agent.zone not in zones_tried:
            zones_tried.add(agent.zone)
            givers = [other for other in self._model.agents.values() if other.zone == agent.zone]
        return [
            _Link(item, giver, stop)
            for giver in givers
            for item in giver.items
            if group in (None, item.group) and item.movable_from(giver)
        ]

    def _has_room(self, stop: _Stop) -> bool:
        agent, group = stop
        if group is not None:
            return agent.room_in(group) > 0
        return not agent.full and self._model.zone_room(agent) > 0


def check_queue_order(model: Model, handovers: Sequence[Handover], by_arrival: bool = True) -> None:
    """No agent took a copy from the queue while it could have had one from further ahead.

    Without `by_arrival`, only a higher priority counts as ahead.
    """
    moved = {handover.item for handover in handovers if handover.giver}
    for item, _, taker, _, sent in handovers:
        if taker and not sent and item not in moved:
            for ahead in model.queue.heads():
                first = ahead.place < item.place if by_arrival else ahead.priority > item.priority
                if first and _could_take_instead(model, taker, ahead, item):
                    raise Fault(
                        f"item {quoted(item.name)} goes to {quoted(taker.name)} "
                        f"while {quoted(ahead.name)}, which is ahead of it, waits"
                    )


def _could_take_instead(model: Model, agent: Agent, wanted: Item, held: Item) -> bool:
    room = agent.room_in(wanted.group) + (wanted.group == held.group)
    return room > 0 and wanted.open_to(agent) and agent.zone not in model.full_zones(wanted)


def moves_apart(model: Model, handovers: Sequence[Handover]) -> bool:
    """Whether a change, not yet carried out, moves a copy that exceeds `per_zone` or `per_group`.

    Mending that comes before an allocator's other aims, so it excuses a loss in them.
    """
    return any(h.giver and h.chosen and model.exceeds_limit(h.item, h.giver) for h in handovers)


def check_move_limit(
    model: Model, event: Event, handovers: Sequence[Handover], moves_max: int | None
) -> None:
    """Moves that make room for a copy are free. The rest count against the event's limit."""
    if model.effects.kind == "improve":
        most, complaint = event["moves"], f"'moves' is {event['moves']}, but the moves"
    elif model.effects.seeded:
        most, complaint = 0, "'held_by' allows none, but moves for fairness"
    else:
        most, complaint = moves_max, f"'moves_max' is {moves_max}, but moves for fairness"
    if most is not None and (moves := _outside_chains(model, handovers, most)) > most:
        raise Fault(f"{complaint} number {moves}")


def _outside_chains(model: Model, handovers: Sequence[Handover], allowed: int) -> int:
    """Count the moves that cannot have made room for a copy.

    Changes are net, so a move gets the benefit of the doubt if a copy was placed and its giver can
    have been at a limit, before the `allowed` other moves.
    """
    placed = sum(1 for handover in handovers if handover.taker and not handover.chosen)

    def was_at_limit(giver: Agent, item: Item) -> bool:
        spare = inf if giver.capacity is None else giver.capacity - len(giver.items)
        return min(spare, giver.room_in(item.group), model.zone_room(giver)) <= allowed + placed

    chosen = ((item, giver) for item, giver, _, forced, _ in handovers if giver and not forced)
    return sum(not (placed and was_at_limit(giver, item)) for item, giver in chosen)
