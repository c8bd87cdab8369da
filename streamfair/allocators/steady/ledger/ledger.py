"""Envy under the rules, kept current as the board changes."""

from collections.abc import Collection, Iterable, Iterator
from heapq import heapify, heappop, heappush, nlargest, nsmallest

from streamfair.allocators.base import Envy
from streamfair.allocators.steady.ledger.eligible_values import (
    eligible_row,
    eligible_value,
    eligible_values,
)
from streamfair.allocators.steady.ledger.layout import LedgerLayout
from streamfair.allocators.steady.ledger.lists import Lists
from streamfair.allocators.steady.ledger.scores import Scores
from streamfair.allocators.steady.ledger.sparse import Sparse
from streamfair.board import Board, Row, rows

MANY_AGENTS = 48
"""Below this, plain lists are quicker than numpy or dictionaries."""


class Ledger:
    """Watches the board. All that it holds follows from the board as it is, not from its past."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.scores = Scores(board)
        self.touched: set[int] = set()
        """Agents that may have come to envy, or to be envied, since this was last cleared."""
        self.lightened: set[int] = set()
        """Agents that have lost an item, or got new rules, since this was last cleared."""
        self._too_large = False
        self._lay_out()
        board.watcher = self

    def choose_layout(self) -> None:
        """Change over if new items have made another layout the better one."""
        if self.kind != self._kind_of_layout():
            self._lay_out()

    def envy(self, agent: int, other: int) -> int:
        """How far the pair is from EF1, in the agent's values and rounded up; 0 if it is EF1."""
        scores, weights = self.scores, self.board.weights
        if agent == other or not (scores.active[agent] and scores.active[other]):
            return 0
        best, rest = self.layout.pair(agent, other)
        mine, theirs = weights[agent], weights[other]
        excess = rest * mine - scores.own[agent] * theirs
        if excess > 0 and scores.chores:
            excess = min(excess, (rest + best) * mine - scores.own_less_worst_chore(agent) * theirs)
        if excess > 0 and self._needs_closer_look(agent, other):
            excess = self._excess_item_by_item(agent, other)
        return -(-excess // theirs) if excess > 0 else 0

    def enviers(self, holder: int) -> Iterator[tuple[int, int]]:
        """Those that envy this agent beyond one item, with the amounts, in no fixed order."""
        if self.scores.active[holder]:
            for agent in self.layout.possible_enviers(holder):
                if amount := self.envy(agent, holder):
                    yield agent, amount

    def envied(self, agent: int) -> Iterator[tuple[int, int]]:
        """Those that this agent envies beyond one item, with the amounts, in no fixed order."""
        if self.scores.active[agent]:
            for holder in self.layout.possibly_envied(agent, self.scores.own[agent]):
                if amount := self.envy(agent, holder):
                    yield holder, amount

    def around(self, agents: Collection[int]) -> Iterator[int]:
        """The amounts of all envy felt by or of these agents."""
        for agent in agents:
            yield from (amount for _, amount in self.envied(agent))
        for agent in agents:
            yield from (amount for one, amount in self.enviers(agent) if one not in agents)

    def envies_around(self, agents: Collection[int]) -> Iterator[tuple[int, int, int]]:
        """Like `around`, with the envious and the envied agent before each amount."""
        for agent in agents:
            yield from ((agent, other, amount) for other, amount in self.envied(agent))
            yield from ((one, agent, by) for one, by in self.enviers(agent) if one not in agents)

    def offer(self, item: int, row: Row, default: int, taker: int) -> int | None:
        """Give a copy to the taker, unless that makes envy: then return an agent that would envy.

        `row` and `default` are the item's `eligible_row`.
        """
        board = self.board
        try:
            objector = self.layout.add(taker, row, default, True)
        except OverflowError:
            self._lay_out(too_large=True)
            objector = self.layout.add(taker, row, default, True)
        if objector is not None and self.has_simple_envy(objector):
            return objector
        value = board.value(item, taker)
        if objector is None:
            board.hold(item, taker)
            self.scores.add(taker, value)
            if value >= 0:
                return None
        else:
            board.give(item, taker)
        interested = (one for one, _ in self.enviers(taker) if eligible_value(board, item, one) > 0)
        objector = taker if value < 0 and any(self.envied(taker)) else next(interested, None)
        if objector is not None:
            board.undo(len(board.undo_log) - 1)
        return objector

    def has_simple_envy(self, agent: int) -> bool:
        """Whether a claim above what it owns always means that the agent envies beyond one item."""
        return agent in self.board.free and not self.board.rules.chores

    def note_values(self, item: int) -> None:
        """Take in the values of a new item, whoever holds it."""
        self.scores.note_values(rows.named(self.board.rows[item]), self.board.default_values[item])

    def note_placed(self, item: int) -> None:
        """`note_values` for the item that `offer` has just placed, which is quicker.

        Only a value that has become a viewer's best in the taker's bundle can be its largest yet.
        But the layout sees neither chores nor the values of those who may not hold the item.
        """
        board = self.board
        if board.rules.chores or (item in board.item_rules and board.item_rules[item].restricted):
            self.note_values(item)
        elif (risen := self.layout.risen) or board.default_values[item]:
            self.scores.note_values(risen, board.default_values[item])

    def gave(self, item: int, agent: int) -> None:
        try:
            self.layout.add(agent, *eligible_row(self.board, item), False)
        except OverflowError:
            self._lay_out(too_large=True)  # from the board, which has the item already
        self.scores.add(agent, self.board.value(item, agent))
        self.touched.add(agent)

    def took(self, item: int, agent: int) -> None:
        self.layout.remove(agent, *eligible_row(self.board, item))
        self.scores.remove(agent, self.board.value(item, agent))
        self.touched.add(agent)
        self.lightened.add(agent)

    def revalued(self, item: int) -> None:
        self.note_values(item)

    def agents_changed(self, agents: Iterable[int], *, values_too: bool) -> None:
        agents = list(agents)
        self.scores.agents_changed(agents, values_too)
        self.touched.update(agents)
        self.lightened.update(agents)
        if self.kind == "lists" != self._kind_of_layout():
            self._lay_out()
        try:
            for agent in agents if values_too else ():
                views = [
                    _best_and_rest(eligible_values(self.board, one, agent))
                    for one in self.board.bundles
                ]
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
        chores = self.scores.chores.get(agent)
        return bool(chores and (board.features["restricted"] or other not in board.free))

    def _excess_item_by_item(self, agent: int, other: int) -> int:
        """The envy by the four steps of docs/rules.md, times the other's weight."""
        board = self.board
        seen_there = eligible_values(board, board.bundles[other], agent)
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
        self.scores.on_change = None
        self.kind = self._kind_of_layout()
        self.may_outgrow_layout = self.kind != "dense" and len(self.board.agents) >= MANY_AGENTS
        """Whether new items can call for another. A matrix, once paid for, is kept."""
        if self.kind != "dense":
            kind = Lists if self.kind == "lists" else Sparse
            self.layout: LedgerLayout = kind(self.board, self.scores)
            return
        from streamfair.allocators.steady.ledger.dense import Dense  # numpy is slow to import

        try:
            self.layout = Dense(self.board, self.scores)
        except OverflowError:
            self._lay_out(too_large=True)


def _best_and_rest(values: list[int]) -> tuple[int, int]:
    best = max([0, *values])
    return best, sum(values) - best


class Envies:
    """Finds the worst envy in a pool without looking at every pair again.

    Each agent that may be envious has a bound on its worst envy, in a heap. Whatever raises envy
    touches one of the two agents, so a stale bound is only ever too high. The bounds depend on the
    past, and so no answer may depend on them.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._bounds: dict[int, int] = {}
        self._heap: list[tuple[int, int]] = []
        self._ignored: set[tuple[int, int]] = set()
        for holder in range(len(ledger.board.agents)):
            self._raise_bounds(holder)

    def worst(self) -> Envy | None:
        """The largest envy. A tie goes to the first envious agent, then the first envied one."""
        ledger, bounds = self._ledger, self._bounds
        for agent in ledger.touched:
            self._measure(agent)
            self._raise_bounds(agent)
        ledger.touched.clear()
        if len(self._heap) > 4 * len(bounds) + 64:
            self._heap = [(-bound, agent) for agent, bound in bounds.items()]
            heapify(self._heap)
        while self._heap:
            negated, agent = self._heap[0]
            if bounds.get(agent) != -negated:
                heappop(self._heap)
            elif (envy := self._measure(agent)) and envy.amount == -negated:
                return envy
        return None

    def total(self, envious_max: int) -> int | None:
        """The sum of all envy, or None if more agents than this feel any. Call `worst` first."""
        total = 0
        for agent in self._bounds:
            if felt := sum(amount for _, amount in self._ledger.envied(agent)):
                total, envious_max = total + felt, envious_max - 1
                if envious_max < 0:
                    return None
        return total

    def ignore(self, agent: int, envied: int) -> None:
        """Have `worst` pass over this pair, so that one that nothing helps holds up no other."""
        self._ignored.add((agent, envied))

    def stop_ignoring(self) -> None:
        ignored, self._ignored = self._ignored, set()
        for agent in {agent for agent, _ in ignored}:
            self._measure(agent)

    def _measure(self, agent: int) -> Envy | None:
        envied = self._ledger.envied(agent)
        heeded = [(-amount, one) for one, amount in envied if (agent, one) not in self._ignored]
        if not heeded:
            self._bounds.pop(agent, None)
            return None
        negated, other = min(heeded)
        if self._bounds.get(agent) != -negated:
            self._bounds[agent] = -negated
            heappush(self._heap, (negated, agent))
        return Envy(agent, other, -negated)

    def _raise_bounds(self, holder: int) -> None:
        for agent, amount in self._ledger.enviers(holder):
            if amount > self._bounds.get(agent, 0):
                self._bounds[agent] = amount
                heappush(self._heap, (-amount, agent))
