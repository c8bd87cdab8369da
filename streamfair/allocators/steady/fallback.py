"""The last resort: move items towards an assignment that is known to be EF1, until the pool is.

Some kinds of pool have a published *procedure* that makes such an assignment from scratch.
docs/steady.md gives the source of each. It shares out the copies that the active agents hold, among
those agents.

Two agents that hold just what the procedure gives them are EF1. So while one envies the other
beyond one item, one of them has a move to make, and that move brings the pool one copy closer.

That gives the bound of M + 65T moves over T arrivals, where `two-pile` would make M. Call the
number of items whose owner differs between the two allocators the *distance*.

1. An arrival raises the distance by at most 1 for the new item, 1 for each of `two-pile`'s moves,
   and 1 for each of `steady`'s at most 32 moves by trading or levelling.
2. Each move of the fallback gives an item to its `two-pile` owner, and so lowers the distance by 1.
3. The distance starts at 0 and is never negative, so the fallback makes at most T + M + 32T moves
   in all. The other steps make at most 32T.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain, cycle, islice

from streamfair.allocators.base import Move
from streamfair.allocators.paper.round_robin import two_piles
from streamfair.allocators.steady.placement import has_group_limits
from streamfair.allocators.steady.search import search
from streamfair.allocators.steady.turn import Turn
from streamfair.board import Board, rows

Assignment = list[tuple[int, int]]
"""Item and agent for each copy, in the order of picking."""
Procedure = Callable[[Board, list[int], list[int]], Assignment]
"""Takes the board, the items in order of arrival and once for each copy, and the agents."""


def procedure_for(board: Board) -> Procedure | None:
    """The procedure for this kind of pool, or None if there is none and EF1 is not promised."""
    if board.rules.moves_max is not None or board.features["pinned"]:
        return None
    if (board.features["copies"] and board.zone_sizes) or (
        board.group_bundles and has_group_limits(board)
    ):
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


def two_pile(board: Board, items: list[int], agents: list[int]) -> Assignment:
    """What the allocator `two-pile` would hold, had these items arrived in this order."""
    old, new = two_piles(items, agents)
    return _picked(board, *old) + _picked(board, *new)


def weighted_picking(board: Board, items: list[int], agents: list[int]) -> Assignment:
    """The agent with the fewest picks for its weight picks next, until it can take no more."""
    picker, assignment, done = Picker(board, items), [], set[int]()
    picks: Counter[int] = Counter()
    for agent in _weighted_turns(board, agents, done):
        item = picker.best(agent)
        if item is None or picks[agent] == board.agent_rules[agent].capacity:
            done.add(agent)
        else:
            picker.take(item)
            picks[agent] += 1
            assignment.append((item, agent))
    return assignment


def picking_backwards(board: Board, items: list[int], agents: list[int]) -> Assignment:
    """For chores: the turns of `weighted_picking`, taken in reverse order."""
    turns = list(islice(_weighted_turns(board, agents, set()), len(items)))
    return _picked(board, items, reversed(turns))


def double_round_robin(board: Board, items: list[int], agents: list[int]) -> Assignment:
    """For goods and chores together: two round robins, in opposite orders.

    The first shares out what nobody wants. In the second, an agent that wants nothing left passes.
    """
    wanted = {item for item in items if any(board.value(item, agent) > 0 for agent in agents)}
    picker, assignment = Picker(board, [item for item in items if item not in wanted]), []
    blanks = -len(picker.left) % len(agents)  # so that all have as many turns
    for agent in cycle(agents):
        if (item := picker.best(agent)) is None:
            break
        if blanks and board.value(item, agent) < 0:
            blanks -= 1
        else:
            picker.take(item)
            assignment.append((item, agent))
    picker, interested = Picker(board, sorted(wanted)), agents[::-1]
    while picker.left:
        still_interested = []
        for agent in interested:
            if (item := picker.best(agent)) is not None and board.value(item, agent) > 0:
                picker.take(item)
                assignment.append((item, agent))
                still_interested.append(agent)
        interested = still_interested
    return assignment


def enviers_first(board: Board, items: list[int], agents: list[int]) -> Assignment:
    """Item by item, each copy goes to an agent that none of those without a copy envies."""
    bundles = {agent: _Bundle() for agent in agents}
    for item, copies in Counter(items).items():
        holders = board.holders[item] or ()
        others, takers = sorted(agents, key=lambda agent: agent not in holders), []
        for _ in range(copies):
            takers.append(_unenvied(bundles, others))
            others.remove(takers[-1])
        for taker in takers:
            bundles[taker].add(board, item)
    return sorted((item, agent) for agent in agents for item in bundles[agent].items)


class _Bundle:
    def __init__(self) -> None:
        self.items: list[int] = []
        self._default = 0
        self._beyond_default: Counter[int] = Counter()

    def add(self, board: Board, item: int) -> None:
        default = board.default_values[item]
        self.items.append(item)
        self._default += default
        for viewer, value in rows.named(board.rows[item]):
            self._beyond_default[viewer] += value - default

    def worth(self, viewer: int) -> int:
        return self._default + self._beyond_default[viewer]


def _unenvied(bundles: dict[int, _Bundle], among: list[int]) -> int:
    """An agent that none of the others envies, found by going from each agent to an envier.

    If that leads round in a cycle, each agent in it gets the bundle that it envies.
    """
    path = among[:1]
    while True:
        envied = bundles[path[-1]]
        envier = next((at for at in among if envied.worth(at) > bundles[at].worth(at)), None)
        if envier is None:
            return path[-1]
        if envier in path:
            ring = path[path.index(envier) :]
            bundles.update(zip(ring[1:] + ring[:1], [bundles[at] for at in ring], strict=True))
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


def _picked(board: Board, items: Sequence[int], turns: Iterator[int]) -> Assignment:
    picker, assignment = Picker(board, items), []
    for agent in islice(turns, len(items)):
        item = picker.best(agent)
        assert item is not None
        picker.take(item)
        assignment.append((item, agent))
    return assignment


def _weighted_turns(board: Board, agents: list[int], done: set[int]) -> Iterator[int]:
    weights = board.weights
    scale = max(weights) ** 2  # fine enough that rounding never merges two ratios
    turns = [(0, agent, 0) for agent in agents]
    while turns:
        _, agent, picks = heappop(turns)
        yield agent
        if agent not in done:
            heappush(turns, ((picks + 1) * scale // weights[agent], agent, picks + 1))


class Picker:
    """Finds each agent's best item left, the earliest on a tie, without a list for each agent.

    The best is either the best item whose row names the agent, or the best of the others by their
    default value. So the work follows the number of values that were named.
    """

    def __init__(self, board: Board, items: Sequence[int]) -> None:
        """`items` must be in order of arrival."""
        self._board = board
        self.left = set(items)
        self._by_default = sorted(items, key=board.default_values.__getitem__, reverse=True)
        self._skips = list(range(len(items) + 1))
        """For each place in `_by_default`, a place from which on an item may be left."""
        self._places = {item: place for place, item in enumerate(self._by_default)}
        self._cursors: defaultdict[int, int] = defaultdict(int)
        self._named: defaultdict[int, list[int]] = defaultdict(list)
        """For each agent, the items whose rows name it, with the best at the end."""
        for item in reversed(items):
            for agent, value in rows.named(board.rows[item]):
                if value != board.default_values[item] and board.may_hold(item, agent):
                    self._named[agent].append(item)
        for agent, named in self._named.items():
            named.sort(key=lambda item: board.value(item, agent))

    def best(self, agent: int) -> int | None:
        """The agent's best of the items left that it may hold."""
        board, named = self._board, self._named[agent]
        while named and named[-1] not in self.left:
            named.pop()
        choices = named[-1:] + self._best_unnamed(agent)
        return max(choices, key=lambda item: (board.value(item, agent), -item), default=None)

    def take(self, item: int) -> None:
        self.left.remove(item)
        self._skips[self._places[item]] += 1

    def _best_unnamed(self, agent: int) -> list[int]:
        board = self._board
        while (place := self._next_left(self._cursors[agent])) < len(self._by_default):
            item = self._by_default[place]
            if board.value(item, agent) == board.default_values[item] and board.may_hold(
                item, agent
            ):
                return [item]
            self._cursors[agent] = place + 1
        return []

    def _next_left(self, place: int) -> int:
        skips = self._skips
        while skips[place] != place:
            skips[place] = place = skips[skips[place]]
        return place


def fall_back(turn: Turn, procedure: Procedure) -> None:
    """Move copies to the agents that the procedure gives them to, until the pool is EF1."""
    board, start = turn.board, len(turn.board.undo_log)
    pending = dict.fromkeys(_moves_to_assignment(turn, procedure))
    owed: defaultdict[int, list[Move]] = defaultdict(list)
    surplus: defaultdict[int, list[Move]] = defaultdict(list)
    for move in reversed(pending):
        owed[move.taker].append(move)
        surplus[move.giver].append(move)

    def make_first(*choices: list[Move]) -> int:
        """Make the first of these moves that is still to be made, and return its taker."""
        while (move := next(filter(None, choices)).pop()) not in pending:
            pass
        del pending[move]
        board.move(*move)
        return move.taker

    steps = 0
    while (envy := turn.envies.worst()) and turn.moves_since(start) < turn.moves_left:
        envious, envied, _ = envy
        taker = make_first(owed[envious], surplus[envied], surplus[envious], owed[envied])
        while board.room(taker) < 0:
            taker = make_first(surplus[taker])
        steps += 1
        if steps.bit_count() == 1:  # after 1, 2, 4, 8... steps
            search(turn, turn.moves_left - turn.moves_since(start))
    if turn.envies.worst() or turn.moves_since(start) > turn.moves_left:
        board.undo(start)  # only `improve` has too few moves for the whole way


def _moves_to_assignment(turn: Turn, procedure: Procedure) -> list[Move]:
    board = turn.board
    agents = board.active()
    assignment = procedure(
        board, sorted(chain.from_iterable(board.bundles[at] for at in agents)), agents
    )
    assigned, moves = set(assignment), []
    givers: dict[int, list[int]] = {}
    for item, taker in assignment:
        holders = board.holders[item] or ()
        if taker not in holders:
            if item not in givers:
                leaving = (at for at in holders if (item, at) not in assigned)
                givers[item] = sorted(at for at in leaving if board.may_move(item, at))
            moves.append(Move(item, givers[item].pop(), taker))
    return moves
