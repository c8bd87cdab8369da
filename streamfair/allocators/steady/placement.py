"""Finding a taker for a copy without moving any other.

An agent's score is its value for the item over its fullness. Serving the highest score raises the
product of what the agents own, which keeps them both level and far from envying each other. For a
chore, the highest score is the least burden on the least burdened. Ties go to the agent that has
been given least for its weight.
"""

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from itertools import chain, islice

from streamfair.allocators.pseudorandom import scatter
from streamfair.allocators.steady.ledger import Ledger
from streamfair.allocators.steady.ledger.eligible_values import eligible_row, eligible_value
from streamfair.board import Board, Row, rows
from streamfair.board.rows import NO_DETAILS

_CANDIDATES = 3
_WEIGHED_MAX = 16
"""So many of the top scorers, and of those that own least, are weighed for the envy they add."""
_Load = tuple[float, float, int]


class Placer:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._board = ledger, ledger.board
        self._lightest: list[_Load] = []
        """A heap of the free agents by load. An entry may be too low, and is corrected when it
        comes up. Only the agents in `ledger.lightened` may be missing, or have one that is too
        high.
        """
        self._divisor = 0

    def place_with_interested(self, item: int) -> int:
        """Give copies to the best of those that want them, for as long as that makes no envy.

        Returns how many copies are left to place.
        """
        board, ledger = self._board, self._ledger
        rules = board.item_rules.get(item)
        if rules is None:
            row, default = board.rows[item], board.default_values[item]
        else:
            row, default = eligible_row(board, item)
        if not board.holders[item] and (rules is None or rules.copies == 1):
            # The top scorer can nearly always take it, which saves ranking all the agents.
            top = ledger.layout.top_scorer(row, default)
            if top is None:
                return 1
            able = top in board.free if rules is None else board.is_able(item, top)
            if able and ledger.offer(item, row, default, top) is None:
                return 0
        ranked, lacking = ledger.layout.ranked(row, default), board.lacking(item)
        while lacking and self._first_unopposed(item, row, default, self.able_among(item, ranked)):
            lacking -= 1
        return lacking

    def place_with_others(self, item: int) -> bool:
        """Give one copy, without making envy, to an agent that gains nothing by it."""
        others, count = self._others(item), 8
        row, default = eligible_row(self._board, item)
        while some := list(islice(others, count)):
            if self._first_unopposed(item, row, default, some):
                return True
            count *= 4
        return False

    def place_in_unfair_pool(self, item: int) -> bool:
        """Give a copy to the best agent that makes no envy with the others that are able.

        Where zones or groups keep a pool unfair, any taker may add to its envy. What a choice can
        still achieve is to keep level the agents that it is among.
        """
        board, envy = self._board, self._ledger.envy
        able = self.able_among(item, self._ledger.layout.ranked(*eligible_row(board, item)))
        interested = able.copy()
        able += self._others(item)
        self._vary_first(item, able)
        for taker in able[:_WEIGHED_MAX]:
            board.give(item, taker)
            envies = board.value(item, taker) < 0 and any(envy(taker, other) for other in able)
            if not envies and not any(envy(other, taker) for other in interested):
                return True
            board.undo(len(board.undo_log) - 1)
        return False

    def candidates(self, item: int) -> list[int]:
        """The best few of the able agents, and last the one that would make least envy."""
        board, scores = self._board, self._ledger.scores
        interested = self.able_among(item, self._ledger.layout.ranked(*eligible_row(board, item)))
        others = list(islice(self._others(item), 2 * _WEIGHED_MAX))
        neediest = sorted(
            interested[_WEIGHED_MAX:], key=lambda at: scores.own[at] / board.weights[at]
        )
        weighed = [*interested[:_WEIGHED_MAX], *neediest[:_WEIGHED_MAX], *others]
        safest = min(weighed, key=lambda agent: self._envy_added(item, agent))
        return [*(agent for agent in weighed[:_CANDIDATES] if agent != safest), safest]

    def wanting(self, item: int) -> list[int]:
        """The best few that want the item, and might take it if they passed another on."""
        board = self._board
        ranked = self._ledger.layout.ranked(*eligible_row(board, item))
        near = (agent for agent in ranked if board.may_take(item, agent) and board.room(agent) >= 0)
        return list(islice(near, _CANDIDATES))

    def has_uninterested_taker(self, item: int) -> bool:
        """Whether an agent that gains nothing by the item is able to take it."""
        return next(self._others(item), None) is not None

    def able_among(self, item: int, agents: Iterable[int], giver: int | None = None) -> list[int]:
        """Those that are able to take a copy, of agents that are known to be eligible for it."""
        board = self._board
        if has_limits(board, item):
            return [one for one in agents if one != giver and board.is_able(item, one, giver)]
        free, holders = board.free, board.holders[item] or ()
        return [agent for agent in agents if agent in free and agent not in holders]

    def _others(self, item: int) -> Iterator[int]:
        """The able agents that gain nothing by the item.

        First come those to whom it is worth 0: any that asked for it, then those with fewest items.
        Those to whom it is a chore follow, by score.
        """
        board, fullness = self._board, self._ledger.scores.fullness
        row, rules = board.rows[item], board.rules_of(item)
        asked = board.details.get(item, NO_DETAILS).wanted_by
        if isinstance(row, dict) and not (
            board.default_values[item] or asked or rules.only is not None
        ):
            able = [at for at, value in rows.named(row) if value < 0 and board.is_able(item, at)]
            lightest = self._by_load()
            indifferent = (at for at in lightest if not row.get(at) and board.is_able(item, at))
        else:
            able = board.able(item)
            at_zero = [agent for agent in able if not board.value(item, agent)]
            at_zero.sort(key=lambda at: (board.agents[at] not in asked, self._load(at)))
            indifferent = (agent for agent in at_zero)
        burdens = ((-board.value(item, at) / fullness[at], board.turns[at], at) for at in able)
        burdened = sorted(burden for burden in burdens if burden[0] > 0)
        return chain(indifferent, (agent for _, _, agent in burdened))

    def _first_unopposed(self, item: int, row: Row, default: int, takers: list[int]) -> bool:
        """Give a copy to the first of these that can have it without making envy, if any can."""
        ledger = self._ledger
        self._vary_first(item, takers)
        takers.reverse()
        while takers:
            objector = ledger.offer(item, row, default, takers.pop())
            if objector is None:
                return True
            if ledger.has_simple_envy(objector):  # it usually objects to others too
                takers = ledger.layout.drop_envied(
                    objector, eligible_value(self._board, item, objector), takers
                )
        return False

    def _vary_first(self, item: int, takers: list[int]) -> None:
        """Vary who is tried first for an item that all value alike: any of those that are level
        with the best, and for the last copy the second best too. Otherwise the agents would fall
        into fixed teams that mirror each other, and a failed node's load would land on two."""
        board = self._board
        if len(takers) < 2 or board.rows[item] or board.rules_of(item).copies == 1:
            return
        fullness, best = self._ledger.scores.fullness, takers[0]
        rank, lacking = (fullness[best], board.turns[best]), board.lacking(item)
        level = sum((fullness[at], board.turns[at]) == rank for at in takers[:_WEIGHED_MAX])
        choice = scatter((3 * item + lacking) ** 2, max(level, 2 if lacking == 1 else 1))
        takers.insert(0, takers.pop(choice))

    def _envy_added(self, item: int, agent: int) -> int:
        board, ledger = self._board, self._ledger
        before, mark = sum(ledger.around([agent])), len(board.undo_log)
        board.give(item, agent)
        after = sum(ledger.around([agent]))
        board.undo(mark)
        return after - before

    def _load(self, agent: int) -> _Load:
        board = self._board
        return len(board.bundles[agent]) / board.weights[agent], board.turns[agent], agent

    def _by_load(self) -> Iterator[int]:
        """The free agents, the lightest first. Reading a few does not take time for them all."""
        given, count = 0, 16
        while len(lightest := self._lightest_few(count)) > given:
            yield from lightest[given:]
            given, count = len(lightest), count * 8

    def _lightest_few(self, count: int) -> list[int]:
        board, lightened = self._board, self._ledger.lightened
        if board.divisor != self._divisor or len(self._lightest) > 4 * len(board.agents):
            self._lightest, self._divisor = list(map(self._load, board.free)), board.divisor
            heapify(self._lightest)
        else:
            for agent in lightened:
                heappush(self._lightest, self._load(agent))
        lightened.clear()
        heap, found = self._lightest, dict[int, _Load]()
        while heap and len(found) < count:
            load = heappop(heap)
            agent = load[2]
            if agent in board.free and agent not in found:
                if load == self._load(agent):
                    found[agent] = load
                else:
                    heappush(heap, self._load(agent))
        for load in found.values():
            heappush(heap, load)
        return list(found)


def has_limits(board: Board, item: int) -> bool:
    """Whether `per_zone` or `per_group` might keep an agent from taking a copy of the item."""
    rules = board.rules_of(item)
    return rules.group is not None or (rules.copies > 1 and bool(board.zone_sizes))


def has_group_limits(board: Board) -> bool:
    return any(rules.per_group is not None for rules in board.agent_rules)
