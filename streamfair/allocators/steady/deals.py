"""Fresh deals that are known to be EF1, for the kinds of pool that have one.

A deal shares out the copies that the active agents hold, among those agents. docs/steady.md gives
the source of each.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain, cycle, islice
from math import isqrt

from streamfair.allocators.steady.picker import Picker
from streamfair.board import Board, rows

Deal = list[tuple[int, int]]
"""Item and agent for each copy, in the order dealt."""
Dealer = Callable[[Board, list[int], list[int]], Deal]
"""From the board, the items in order of arrival, once for each copy, and the agents."""


def dealer_for(board: Board) -> Dealer | None:
    """None for a pool in which EF1 is not promised."""
    if board.rules.moves_max is not None or board.features["pinned"]:
        return None
    agents = board.active()
    rooms = list(map(board.room, agents))
    limited, restricted = min(rooms) < float("inf"), board.features["restricted"] > 0
    copies, weighted = board.features["copies"] > 0, len({board.weights[at] for at in agents}) > 1
    if min(rooms) < 0 or limited + restricted + copies > 1:
        return None
    if board.rules.chores and any(value < 0 for value in _values(board, agents)):
        if limited or restricted or copies:
            return None
        if not weighted:
            return double_round_robin
        return None if any(value > 0 for value in _values(board, agents)) else picking_backwards
    if copies:
        return None if weighted else enviers_first
    return weighted_picking if weighted or limited or restricted else two_pile


def two_pile(board: Board, items: list[int], agents: list[int]) -> Deal:
    """What the allocator `two-pile` would hold, had these items arrived in this order."""
    size = isqrt(len(items)) ** 2
    first = _picked(board, items[:size], cycle(agents))
    return first + _picked(board, items[size:], cycle(agents[::-1]))


def weighted_picking(board: Board, items: list[int], agents: list[int]) -> Deal:
    """The agent with the fewest picks for its weight picks next, until it can take no more."""
    picker, deal, done = Picker(board, items), [], set[int]()
    picks: Counter[int] = Counter()
    for agent in _weighted_turns(board, agents, done):
        item = picker.best(agent)
        if item is None or picks[agent] == board.agent_rules[agent].capacity:
            done.add(agent)
        else:
            picker.take(item)
            picks[agent] += 1
            deal.append((item, agent))
    return deal


def picking_backwards(board: Board, items: list[int], agents: list[int]) -> Deal:
    """For chores: the same turns, last first."""
    turns = list(islice(_weighted_turns(board, agents, set()), len(items)))
    return _picked(board, items, reversed(turns))


def double_round_robin(board: Board, items: list[int], agents: list[int]) -> Deal:
    """In turns for what nobody wants; then in the opposite order for the rest, or passing."""
    wanted = {item for item in items if any(board.value(item, agent) > 0 for agent in agents)}
    picker, deal = Picker(board, [item for item in items if item not in wanted]), []
    blanks = -len(picker.left) % len(agents)  # so that all have as many turns
    for agent in cycle(agents):
        if (item := picker.best(agent)) is None:
            break
        if blanks and board.value(item, agent) < 0:
            blanks -= 1
        else:
            picker.take(item)
            deal.append((item, agent))
    picker, keen = Picker(board, sorted(wanted)), agents[::-1]
    while picker.left:
        still_keen = []
        for agent in keen:
            if (item := picker.best(agent)) is not None and board.value(item, agent) > 0:
                picker.take(item)
                deal.append((item, agent))
                still_keen.append(agent)
        keen = still_keen
    return deal


def enviers_first(board: Board, items: list[int], agents: list[int]) -> Deal:
    """Item by item, each copy goes to an agent that none of those without a copy envies."""
    piles = {agent: _Pile() for agent in agents}
    for item, copies in Counter(items).items():
        holders = board.holders[item] or ()
        others, takers = sorted(agents, key=lambda agent: agent not in holders), []
        for _ in range(copies):
            takers.append(_unenvied(piles, others))
            others.remove(takers[-1])
        for taker in takers:
            piles[taker].add(board, item)
    return sorted((item, agent) for agent in agents for item in piles[agent].items)


class _Pile:
    def __init__(self) -> None:
        self.items: list[int] = []
        self._plain = 0
        self._beyond_plain: Counter[int] = Counter()

    def add(self, board: Board, item: int) -> None:
        default = board.default_values[item]
        self.items.append(item)
        self._plain += default
        for viewer, value in rows.named(board.rows[item]):
            self._beyond_plain[viewer] += value - default

    def worth(self, viewer: int) -> int:
        return self._plain + self._beyond_plain[viewer]


def _unenvied(piles: dict[int, _Pile], among: list[int]) -> int:
    """Go from the first agent to an envier, and on. A cycle on the way passes its piles round."""
    path = among[:1]
    while True:
        envied = piles[path[-1]]
        envier = next((at for at in among if envied.worth(at) > piles[at].worth(at)), None)
        if envier is None:
            return path[-1]
        if envier in path:
            ring = path[path.index(envier) :]
            piles.update(zip(ring[1:] + ring[:1], [piles[at] for at in ring], strict=True))
            path = among[:1]
        else:
            path.append(envier)


def _values(board: Board, agents: Sequence[int]) -> Iterator[int]:
    """Every value that an active agent has for an item that one of them holds, some many times."""
    active = set(agents)
    for item in chain.from_iterable(board.bundles[agent] for agent in agents):
        named = [value for agent, value in rows.named(board.rows[item]) if agent in active]
        yield from named
        if len(named) < len(agents):
            yield board.default_values[item]


def _picked(board: Board, items: list[int], turns: Iterator[int]) -> Deal:
    picker, deal = Picker(board, items), []
    for agent in islice(turns, len(items)):
        item = picker.best(agent)
        assert item is not None
        picker.take(item)
        deal.append((item, agent))
    return deal


def _weighted_turns(board: Board, agents: list[int], done: set[int]) -> Iterator[int]:
    weights = board.weights
    scale = max(weights) ** 2  # fine enough that rounding never merges two ratios
    turns = [(0, agent, 0) for agent in agents]
    while turns:
        _, agent, picks = heappop(turns)
        yield agent
        if agent not in done:
            heappush(turns, ((picks + 1) * scale // weights[agent], agent, picks + 1))
