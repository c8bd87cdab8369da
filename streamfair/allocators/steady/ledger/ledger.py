"""Envy under the rules, kept current as the board changes."""

from collections.abc import Collection, Iterable, Iterator
from heapq import nlargest, nsmallest

from streamfair.allocators.steady.ledger.layout import Layout
from streamfair.allocators.steady.ledger.lists import Lists
from streamfair.allocators.steady.ledger.sight import seen, sight, sights
from streamfair.allocators.steady.ledger.sparse import Sparse
from streamfair.allocators.steady.ledger.standings import Standings
from streamfair.board import Board, Row, rows

MANY_AGENTS = 48
"""Below this, plain lists are quicker than numpy or dictionaries."""


class Ledger:
    """The board's watcher. All here follows from the board, whichever way that came about."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.standings = Standings(board)
        self.touched: set[int] = set()
        """Agents that may have come to envy, or to be envied, since this was last cleared."""
        self.lightened: set[int] = set()
        """Agents that have lost an item, or got new rules, since this was last cleared."""
        self._too_large = False
        self._lay_out()
        board.watcher = self

    def choose_layout(self) -> None:
        """Change over if the pool has outgrown its layout. A matrix, once paid for, is kept."""
        if self.kind != "dense" and self.kind != self._kind_of_layout():
            self._lay_out()

    def envy(self, agent: int, other: int) -> int:
        """How far the pair is from EF1, in the agent's values and rounded up; 0 if it is EF1."""
        standings, weights = self.standings, self.board.weights
        if agent == other or not (standings.active[agent] and standings.active[other]):
            return 0
        best, rest = self.layout.pair(agent, other)
        mine, theirs = weights[agent], weights[other]
        excess = rest * mine - standings.own[agent] * theirs
        if excess > 0 and standings.chores:
            excess = min(excess, (rest + best) * mine - standings.eased(agent) * theirs)
        if excess > 0 and self._needs_closer_look(agent, other):
            excess = self._excess_item_by_item(agent, other)
        return -(-excess // theirs) if excess > 0 else 0

    def enviers(self, holder: int) -> Iterator[tuple[int, int]]:
        """Those that envy this agent beyond one item, with the amounts, in no fixed order."""
        if self.standings.active[holder]:
            for agent in self.layout.claimants(holder):
                if amount := self.envy(agent, holder):
                    yield agent, amount

    def envied(self, agent: int) -> Iterator[tuple[int, int]]:
        """Those that this agent envies beyond one item, likewise."""
        if self.standings.active[agent]:
            for holder in self.layout.claimed(agent, self.standings.own[agent]):
                if amount := self.envy(agent, holder):
                    yield holder, amount

    def around(self, agents: Collection[int]) -> Iterator[int]:
        """The amounts of all envy felt by or of these agents."""
        for agent in agents:
            yield from (amount for _, amount in self.envied(agent))
        for agent in agents:
            yield from (amount for one, amount in self.enviers(agent) if one not in agents)

    def offer(self, item: int, row: Row, default: int, taker: int) -> int | None:
        """Give an item, seen as this row, unless that makes envy. Then return who objects."""
        board = self.board
        try:
            objector = self.layout.add(taker, row, default, True)
        except OverflowError:
            self._lay_out(too_large=True)
            objector = self.layout.add(taker, row, default, True)
        if objector is not None and self.is_plain_case(objector):
            return objector
        value = board.value(item, taker)
        if objector is None:
            board.hold(item, taker)
            self.standings.add(taker, value)
            if value >= 0:
                return None
        else:
            board.give(item, taker)
        keen = (one for one, _ in self.enviers(taker) if sight(board, item, one) > 0)
        objector = taker if value < 0 and any(self.envied(taker)) else next(keen, None)
        if objector is not None:
            board.undo(len(board.trail) - 1)
        return objector

    def is_plain_case(self, agent: int) -> bool:
        """Whether a claim above what it owns always means that the agent envies beyond one item."""
        return agent in self.board.free and not self.board.rules.chores

    def notice(self, item: int) -> None:
        """Take in the values of a new item, whoever holds it."""
        self.standings.notice(rows.named(self.board.rows[item]), self.board.default_values[item])

    def gave(self, item: int, agent: int) -> None:
        try:
            self.layout.add(agent, *seen(self.board, item), False)
        except OverflowError:
            self._lay_out(too_large=True)  # from the board, which has the item already
        self.standings.add(agent, self.board.value(item, agent))
        self.touched.add(agent)

    def took(self, item: int, agent: int) -> None:
        self.layout.remove(agent, *seen(self.board, item))
        self.standings.remove(agent, self.board.value(item, agent))
        self.touched.add(agent)
        self.lightened.add(agent)

    def revalued(self, item: int) -> None:
        self.notice(item)

    def agents_changed(self, agents: Iterable[int], *, values_too: bool) -> None:
        agents = list(agents)
        self.standings.reseated(agents, values_too)
        self.touched.update(agents)
        self.lightened.update(agents)
        if self.kind == "lists" != self._kind_of_layout():
            self._lay_out()
        try:
            for agent in agents if values_too else ():
                views = [_appraised(sights(self.board, one, agent)) for one in self.board.bundles]
                self.layout.restate(agent, views)
        except OverflowError:
            self._lay_out(too_large=True)

    def _needs_closer_look(self, agent: int, other: int) -> bool:
        """Whether a capacity, or a chore that the other may not hold, might lessen the envy."""
        board = self.board
        goods_max = board.reach(agent, other)
        if goods_max is not None and goods_max < len(board.bundles[other]) - (
            not board.rules.chores
        ):
            return True
        chores = self.standings.chores.get(agent)
        return bool(chores and (board.features["restricted"] or other not in board.free))

    def _excess_item_by_item(self, agent: int, other: int) -> int:
        board = self.board
        seen_there = sights(board, board.bundles[other], agent)
        values = ((item, board.value(item, agent)) for item in board.bundles[agent])
        seen_here = [value for item, value in values if value > 0 or board.may_hold(item, other)]
        goods_max, chores_max = board.reach(agent, other), board.reach(other, agent)
        goods = [value for value in seen_there if value > 0]
        chores = [value for value in seen_here if value < 0]
        there, here = sum(seen_there) - sum(goods), sum(seen_here) - sum(chores)
        goods = nlargest(len(goods) if goods_max is None else goods_max + 1, goods)
        chores = nsmallest(len(chores) if chores_max is None else chores_max + 1, chores)
        mine, theirs = board.weights[agent], board.weights[other]
        return min(
            (there + sum(goods[1:])) * mine - (here + sum(chores[:chores_max])) * theirs,
            (there + sum(goods[:goods_max])) * mine - (here + sum(chores[1:])) * theirs,
        )

    def _kind_of_layout(self) -> str:
        """With many agents, a matrix pays only if most values are named, and they are enough."""
        board, agents = self.board, len(self.board.agents)
        if agents < MANY_AGENTS:
            return "lists"
        if board.cells * 32 < agents**2 or board.cells * 2 < agents * len(board.rows):
            return "sparse"
        return "lists" if self._too_large else "dense"

    def _lay_out(self, too_large: bool = False) -> None:
        self._too_large |= too_large
        self.standings.on_change = None
        self.kind = self._kind_of_layout()
        if self.kind != "dense":
            kind = Lists if self.kind == "lists" else Sparse
            self.layout: Layout = kind(self.board, self.standings)
            return
        from streamfair.allocators.steady.ledger.dense import Dense  # numpy is slow to import

        try:
            self.layout = Dense(self.board, self.standings)
        except OverflowError:
            self._lay_out(too_large=True)


def _appraised(values: list[int]) -> tuple[int, int]:
    best = max([0, *values])
    return best, sum(values) - best
