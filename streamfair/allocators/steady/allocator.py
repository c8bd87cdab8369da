"""`steady`: each event gets the cheapest answer in reach that keeps the rules and EF1.

The order is: the rules, placing every copy, EF1, few moves, and last value.

The `ledger` knows what every agent thinks of every bundle. With it, `placement` nearly always
finds an agent that can simply take a copy. If nobody has room, `chains` makes some. If the pool is
then not EF1, `repair` tries a few trades (`search`), taking in bulk (`levelling`) and, in the
pools that have one, a fresh deal (`fallback`). `improving` spends moves on value when asked to.

No choice depends on anything but the board: a `Steady` built anew decides as this one would.
"""

from functools import partial
from typing import ClassVar

from streamfair.allocators import chains
from streamfair.allocators.base import BoardAllocator
from streamfair.allocators.protocol import Traits
from streamfair.allocators.steady import improving, repair
from streamfair.allocators.steady.draft import Draft
from streamfair.allocators.steady.ledger import Envies, Ledger
from streamfair.allocators.steady.placement import Placer
from streamfair.board import Board, ItemRules, rows

_PAIR_BYTES = 300
"""For one agent's view of one bundle. The matrices take far less, but any event may bring a value
that they cannot hold."""
_CELL_BYTES = 60


class Steady(BoardAllocator):
    name = "steady"
    traits: ClassVar[Traits] = Traits(living=True, rules=True)
    format = 1

    def __init__(self, board: Board) -> None:
        self._board = board
        self._ledger = Ledger(board)
        self._envies = Envies(self._ledger)
        self._placer = Placer(self._ledger)
        self.envy = self._envies.worst()

    @classmethod
    def footprint(cls, board: Board) -> int:
        """A bundle has a view for each agent that its items name, or their rules single out."""
        agents, named = len(board.agents), board.cells + board.entries
        for item, rules in board.item_rules.items():
            viewers = len(board.rows[item])
            named -= viewers
            if board.default_values[item]:
                viewers += _singled_out(rules, agents)
            named += viewers * rules.copies
        return _PAIR_BYTES * min(agents**2, named)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        agents = len(board.agents)
        if board.cells + board.entries >= agents * agents:
            return _CELL_BYTES * agents
        views = rules.copies * (values + _singled_out(rules, agents))
        return _CELL_BYTES * agents + _PAIR_BYTES * views

    def arrive(self, item: int, seeded: bool) -> None:
        board, ledger = self._board, self._ledger
        if self._top_scorer_takes(item):
            return
        ledger.choose_layout()
        draft = self._draft(0 if seeded else board.rules.moves_max, routine=True)
        self._hand_out(draft, item, set(), arriving=True)
        board.requeue(item)
        ledger.notice(item)
        self._finish(draft)

    def _top_scorer_takes(self, item: int) -> bool:
        """Give a good to its top scorer, if that one is free and nobody objects. Most go so."""
        board, ledger = self._board, self._ledger
        if self.envy or board.rules.chores or item in board.item_rules or board.trail:
            return False
        if ledger.kind == "sparse":
            ledger.choose_layout()
        layout, row, default = ledger.layout, board.rows[item], board.default_values[item]
        taker = layout.favourite(row, default)
        try:
            if taker not in board.free or layout.add(taker, row, default, True) is not None:
                return False
        except OverflowError:
            return False
        board.hold(item, taker)
        ledger.standings.add(taker, row.get(taker, default) if type(row) is dict else row[taker])
        if (risen := layout.risen) or default:
            ledger.standings.notice(risen, default)
        return True

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        draft = self._draft(board.rules.moves_max, routine=item is not None)
        if board.queue.places:
            if cause == "leave":
                self._hand_on(draft)
            self._serve(draft)
            if cause == "leave":
                draft.reasons.insert(0, "the items of the agent that left were handed on")
        if cause == "update" and any(agent in before for _, agent, before in board.trail):
            draft.otherwise = "the update took a copy from its holder"
        self._finish(draft)

    def improve(self, moves_max: int, envy_only: bool, seq: int) -> None:
        draft = self._draft(moves_max, routine=False)
        repair.mend(draft)
        if not envy_only and improving.raise_value(draft, seq):
            draft.reasons.append("items went to agents that value them more")
        self._finish(draft)

    def _draft(self, moves_max: int | None, routine: bool) -> Draft:
        stuck = routine and self.envy is not None
        return Draft(self._ledger, self._envies, self._placer, moves_max, routine, stuck)

    def _finish(self, draft: Draft) -> None:
        repair.mend(draft)
        # An agent that was over its capacity may have come down to it, which opens new chains.
        while draft.moved and self._board.queue.places and self._serve(draft):
            repair.mend(draft)
        self.why = ", after which ".join(dict.fromkeys(draft.reasons)) or draft.otherwise
        self.envy = self._envies.worst()

    def _hand_on(self, draft: Draft) -> None:
        """With room for all, a leaver's largest items go first, and the small even things out."""
        board = self._board
        if all(rules.capacity is None or rules.paused for rules in board.agent_rules):

            def largest(item: int) -> int:
                named = rows.named(board.rows[item])
                values = [value for seat, value in named if board.agents[seat]]
                return max(map(abs, [board.default_values[item], *values]))

            for item in sorted(dict.fromkeys(i for i, _, _ in board.trail), key=largest)[::-1]:
                self._hand_out(draft, item, set(), arriving=False)
                board.requeue(item)

    def _serve(self, draft: Draft) -> bool:
        return chains.serve_queue(self._board, partial(self._hand_out, draft, arriving=False))

    def _hand_out(
        self, draft: Draft, item: int, dead_ends: chains.DeadEnds, arriving: bool
    ) -> None:
        board, placer = self._board, self._placer
        while board.lacking(item) and board.free:
            if not board.has_taker(item):
                if not chains.make_room(board, item, dead_ends):
                    return
                draft.reasons.append(chains.WHY)
            elif placer.place_with_keen(item):
                continue
            elif repair.spare_from_indifferent(draft, item):
                dead_ends.clear()
            elif not placer.place_with_others(item):
                hosts, last = placer.hosts(item), arriving and board.lacking(item) == 1
                if not (last and repair.trade_in(draft, item, hosts)):
                    board.give(item, hosts[-1])
                    draft.arrival = arriving


def _singled_out(rules: ItemRules, agents: int) -> int:
    return agents if rules.needs else len(rules.only or rules.barred)
