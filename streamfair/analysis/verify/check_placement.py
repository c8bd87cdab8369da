"""What every allocator that moves items promises: as many copies placed as can be, and no more
moves than it was allowed.

A copy waits needlessly if a chain of moves would make room for it. The search for one spreads from
the waiting items to the full agents that could take one, from those to the agents that could take
one of their items, and so on until it meets an agent with room. If it meets none, the agents that
it reached are kept, so that the next event has only its own changes to add.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from streamfair.analysis.model import Agent, Item, Model
from streamfair.analysis.verify.change_log import Fault
from streamfair.analysis.verify.check_rules import Handover
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted

Link = tuple[Item, Agent | None]
"""A copy and its holder, if it has one."""


class Chains:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._reached: dict[Agent, Link] = {}
        """Each agent with the copy that it would take."""
        self._dead_ends: set[Agent] = set()
        """Those that are over capacity, so that giving up one item makes no room."""
        self._current = False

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
        self._reached, self._dead_ends = {}, set()
        agent = self._spread((item, None) for item in model.queue.heads())
        self._current, chain = agent is None, []
        while agent:
            item, giver = self._reached[agent]
            chain.append((item, agent))
            agent = giver
        return chain[::-1] or None

    def _still_closed(self) -> bool:
        """Links that have gone are kept, which can only raise a false alarm."""
        effects, reached = self._model.effects, self._reached
        loaded = reached.keys() & effects.loaded
        if effects.altered or any(agent in self._dead_ends or not agent.full for agent in loaded):
            return False
        links: list[Link] = [(item, None) for item in effects.waited if item.waits]
        links += [
            (item, holder)
            for item in effects.waited
            for holder in item.holders
            if holder in reached and item.movable_from(holder)
        ]
        return self._spread(links) is None

    def _spread(self, start: Iterable[Link]) -> Agent | None:
        links, reached, agents = deque(start), self._reached, self._model.agents
        if not links:
            return None
        others = [agent for agent in agents.values() if agent not in reached]
        tried = set()
        while links:
            item, _ = link = links.popleft()
            kind = item.limits, frozenset(h for h in item.holders if h not in reached)
            if kind in tried:
                continue
            tried.add(kind)
            only = item.limits.only
            asked = others if only is None else filter(None, map(agents.get, sorted(only)))
            takers = [agent for agent in asked if agent not in reached and item.open_to(agent)]
            for agent in takers:
                reached[agent] = link
                if not agent.full:
                    return agent
                if agent.over_capacity:
                    self._dead_ends.add(agent)
                else:
                    links.extend((own, agent) for own in agent.items if own.movable_from(agent))
            if takers and only is None:
                others = [agent for agent in others if agent not in reached]
        return None


def check_queue_order(model: Model, handovers: Sequence[Handover]) -> None:
    """No agent took a copy from the queue while it could have had one from further ahead."""
    moved = {handover.item for handover in handovers if handover.giver}
    for item, _, taker, _, sent in handovers:
        if taker and not sent and item not in moved:
            for ahead in model.queue.heads():
                if ahead.place < item.place and ahead.open_to(taker):
                    raise Fault(
                        f"item {quoted(item.name)} goes to {quoted(taker.name)} "
                        f"while {quoted(ahead.name)}, which is ahead of it, waits"
                    )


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
    if most is not None and (moves := _outside_chains(handovers, most)) > most:
        raise Fault(f"{complaint} number {moves}")


def _outside_chains(handovers: Sequence[Handover], allowed: int) -> int:
    """A move may be part of a chain if a copy was placed, and its giver can have been full."""
    placed = sum(1 for handover in handovers if handover.taker and not handover.chosen)
    return sum(
        not placed or giver.capacity is None or len(giver.items) + allowed + placed < giver.capacity
        for giver in (handover.giver for handover in handovers if handover.chosen)
        if giver
    )
