"""What bundles are worth to agents, kept current at the cost of what has changed since."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, zip_longest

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
        self._by_needs: dict[frozenset[str], int] = defaultdict(int)
        """The worth to any agent that has these skills."""
        self._by_seat: dict[int, int] = defaultdict(int)
        """What to add to that for one agent."""

    def to(self, seats: Sequence[int]) -> list[int]:
        worths, rules = [self._by_seat.get(seat, 0) for seat in seats], self._board.agent_rules
        for needs, part in self._by_needs.items():
            for at, seat in enumerate(seats):
                worths[at] += part if needs <= rules[seat].skills else 0
        return worths

    def merge(self, other: "Appraisal", times: int) -> None:
        for needs, part in other._by_needs.items():
            self._by_needs[needs] += times * part
        for seat, part in other._by_seat.items():
            self._by_seat[seat] += times * part

    def add(self, items: Iterable[int], rules: Mapping[int, ItemRules]) -> "Appraisal":
        board, dense = self._board, []
        for item in items:
            row, default, own = (
                board.rows[item],
                board.default_values[item],
                rules.get(item, NO_RULES),
            )
            if own.only is not None or own.needs:
                self._add_for_some(row, default, own)
                continue
            if isinstance(row, dict):
                self._add_for_all(row, default)
            else:
                dense.append(row)
            for seat in _seats(board, own.barred) if own.barred else ():
                self._by_seat[seat] -= max(rows.value_in(row, default, seat), 0)
        for seat, column in enumerate(zip_longest(*dense, fillvalue=0)):
            self._by_seat[seat] += sum(column)
        return self

    def _add_for_all(self, row: dict[int, int], default: int) -> None:
        by_seat = self._by_seat
        for seat, value in row.items():
            by_seat[seat] += value - default
        if default:
            self._by_needs[frozenset()] += default

    def _add_for_some(self, row: rows.Row, default: int, rules: ItemRules) -> None:
        """A class of agents gets the default value, and each named one is then corrected."""
        board = self._board
        needs = rules.needs if default > 0 else frozenset()
        common = default if default < 0 or rules.only is None else 0
        if common:
            self._by_needs[needs] += common
        named = {seat for seat, _ in rows.named(row)}
        for seat in named.union(_seats(board, rules.barred), _seats(board, rules.only or ())):
            value, skills = rows.value_in(row, default, seat), board.agent_rules[seat].skills
            counts = value < 0 or rules.allows(board.agents[seat], skills)
            self._by_seat[seat] += (value if counts else 0) - (common if needs <= skills else 0)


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
        return self._whole.to(seats)

    def seen(self, holder: int, seats: Sequence[int]) -> list[int]:
        """What a shown agent's bundle is worth to each of these."""
        if self._tallies:
            return [self._tallies[holder].worth] * len(seats)
        return self._bundles[holder].to(seats)

    def count_new_items(self) -> None:
        board, start = self._board, self._counted
        self._counted = len(board.holders)
        for item in range(start, self._counted) if board.features["restricted"] else ():
            if board.rules_of(item).restricted:
                self._restricted[item] = board.item_rules[item]
        self._book(
            {
                seat: bundle[bisect_left(bundle, start) :]
                for seat, bundle in enumerate(board.bundles)
                if bundle and bundle[-1] >= start
            },
            sign=1,
        )

    def transfer(self, item: int, giver: int, taker: int) -> None:
        """A joiner has no seat here. Its event ends this revision, so nothing is lost by that."""
        if item < self._counted and len(self._own) == len(self._board.agents):
            for seat, sign in ((giver, -1), (taker, 1)):
                if seat != NOBODY:
                    self._book({seat: [item]}, sign)

    def _book(self, gains: Mapping[int, Sequence[int]], sign: int) -> None:
        """Items by holder. The copies that only count in the whole are appraised together."""
        board, unshown = self._board, Counter[int]()
        for holder, items in gains.items():
            if self._tallies:
                tally = self._tallies[holder]
                for item in items:
                    (tally.add if sign > 0 else tally.remove)(*good(board, item))
            elif holder in self._bundles:
                appraisal = Appraisal(board).add(items, self._restricted)
                self._own[holder] += sign * appraisal.to([holder])[0]
                self._bundles[holder].merge(appraisal, sign)
                self._whole.merge(appraisal, sign)
            else:
                self._own[holder] += sign * sum(board.value(item, holder) for item in items)
                unshown.update(items)
        copies_of = unshown.__getitem__
        for copies, alike in groupby(sorted(unshown, key=copies_of), copies_of):
            self._whole.merge(Appraisal(board).add(alike, self._restricted), sign * copies)


def _seats(board: Board, names: Iterable[str]) -> list[int]:
    return [board.seats[name] for name in names if name in board.seats]
