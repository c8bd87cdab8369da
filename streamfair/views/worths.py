"""What bundles are worth to agents, kept current at the cost of what has changed since."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from streamfair.allocators import NOBODY
from streamfair.board import NO_RULES, Board, ItemRules, rows
from streamfair.engine import Pool
from streamfair.views.envy import good


class Appraisal:
    """What some items are worth to every agent, in as much time and space as they name values.

    A good counts only for those that may hold it.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self._by_needs: Counter[frozenset[str]] = Counter()
        """The worth to any agent that has these skills."""
        self._by_seat: Counter[int] = Counter()
        """What to add to that for one agent."""

    def to(self, seat: int) -> int:
        worth, skills = self._by_seat.get(seat, 0), self._board.agent_rules[seat].skills
        for needs, part in self._by_needs.items():
            worth += part if needs <= skills else 0
        return worth

    def merge(self, other: "Appraisal", sign: int) -> None:
        combine = Counter.update if sign > 0 else Counter.subtract
        combine(self._by_needs, other._by_needs)
        combine(self._by_seat, other._by_seat)

    def add(self, items: Iterable[int], rules: Mapping[int, ItemRules]) -> "Appraisal":
        board, dense = self._board, []
        for item in items:
            row = board.rows[item]
            if isinstance(row, dict) or item in rules:
                self._add_one(row, board.plain[item], rules.get(item, NO_RULES))
            else:
                dense.append(row)
        self._by_seat.update(dict(enumerate(map(sum, zip_longest(*dense, fillvalue=0)))))
        return self

    def _add_one(self, row: rows.Row, plain: int, rules: ItemRules) -> None:
        board, by_seat = self._board, self._by_seat

        def counted(value: int, seat: int) -> int:
            if value <= 0 or rules is NO_RULES:
                return value
            return value if rules.allows(board.agents[seat], board.agent_rules[seat].skills) else 0

        for seat, value in rows.named(row):
            by_seat[seat] += counted(value, seat) - (plain and counted(plain, seat))
        if plain < 0:
            self._by_needs[frozenset()] += plain
        elif plain and rules.only is not None:
            for seat in _seats(board, rules.only):
                by_seat[seat] += counted(plain, seat)
        elif plain:
            self._by_needs[rules.needs] += plain
            for seat in _seats(board, rules.barred):
                by_seat[seat] -= plain if rules.needs <= board.agent_rules[seat].skills else 0


class Worths:
    """Counts new items when asked. The pool tells it of moves and removals among the rest.

    It knows each agent's own bundle, all bundles together, and those of the `shown` agents. It
    holds only for the pool's present `revision`.
    """

    def __init__(self, pool: Pool, shown: Sequence[int]) -> None:
        self.revision = pool.revision
        self._board = board = pool.board
        self._counted = 0
        self._restricted: dict[int, ItemRules] = {}
        """A removed item's rules are gone from the board by the time that we hear of it."""
        self._own = [0] * len(board.agents)
        self._whole = Appraisal(board)
        self._bundles = {seat: Appraisal(board) for seat in shown}
        self._tallies = [] if pool.terms.additive else [pool.valuation.tally() for _ in self._own]

    def own(self, seat: int) -> int:
        return self._tallies[seat].worth if self._tallies else self._own[seat]

    def wholes(self, seats: Sequence[int]) -> list[int]:
        if self._tallies:
            return [sum(tally.worth for tally in self._tallies)] * len(seats)
        return list(map(self._whole.to, seats))

    def seen(self, seat: int, holder: int) -> int:
        return self._tallies[holder].worth if self._tallies else self._bundles[holder].to(seat)

    def count_new_items(self) -> None:
        board, start = self._board, self._counted
        self._counted = len(board.holders)
        for item in range(start, self._counted) if board.features["restricted"] else ():
            if board.rules_of(item).restricted:
                self._restricted[item] = board.item_rules[item]
        for seat, bundle in enumerate(board.bundles):
            if bundle and bundle[-1] >= start:
                self._book(bundle[bisect_left(bundle, start) :], seat, 1)

    def transfer(self, item: int, giver: int, taker: int) -> None:
        """A joiner has no seat here. Its event ends this revision, so nothing is lost by that."""
        if item < self._counted and len(self._own) == len(self._board.agents):
            for seat, sign in ((giver, -1), (taker, 1)):
                if seat != NOBODY:
                    self._book([item], seat, sign)

    def _book(self, items: Sequence[int], holder: int, sign: int) -> None:
        if self._tallies:
            tally = self._tallies[holder]
            for item in items:
                (tally.add if sign > 0 else tally.remove)(*good(self._board, item))
            return
        appraisal = Appraisal(self._board).add(items, self._restricted)
        self._own[holder] += sign * appraisal.to(holder)
        self._whole.merge(appraisal, sign)
        if holder in self._bundles:
            self._bundles[holder].merge(appraisal, sign)


def _seats(board: Board, names: Iterable[str]) -> list[int]:
    return [board.seats[name] for name in names if name in board.seats]
