"""Finds a chain of moves that would make room for a copy that waits.

The search spreads from the waiting items to the full agents that could take one, from those to the
agents that could take one of their items, and so on until it meets an agent with room. If it meets
none, the agents that it reached are kept, so that the next event has only its own changes to add.
"""

from collections import deque
from collections.abc import Iterable

from streamfair.analysis.model import Agent, Item, Model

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

    def find(self) -> list[tuple[Item, Agent]] | None:
        """Each item with its taker, the waiting one first. Call after every event."""
        model = self._model
        if not (model.line and model.free):
            self._current = False
            return None
        if self._current and self._still_closed():
            return None
        self._reached, self._dead_ends = {}, set()
        agent = self._spread((item, None) for item in model.line.heads())
        self._current, chain = agent is None, []
        while agent:
            item, giver = self._reached[agent]
            chain.append((item, agent))
            agent = giver
        return chain[::-1] or None

    def _still_closed(self) -> bool:
        """Links that have gone are kept, which can only raise a false alarm."""
        turn, reached = self._model.turn, self._reached
        loaded = reached.keys() & turn.loaded
        if turn.altered or any(agent in self._dead_ends or not agent.full for agent in loaded):
            return False
        links: list[Link] = [(item, None) for item in turn.waited if item.waits]
        links += [
            (item, holder)
            for item in turn.waited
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
