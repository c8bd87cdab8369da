"""`steady`: each event gets the cheapest answer in reach that keeps the rules and EF1.

Its aims, in order: the rules, placing every copy, EF1, few moves, and last value.

The `ledger` knows what every agent thinks of every bundle. With it, `placement` nearly always
finds an agent that can simply take a copy. If nobody has room, `chains` makes some. If the pool is
then not EF1, `repair` tries a few trades (`search`), many moves (`levelling`) and, in the pools
that have one, a procedure that is sure to reach EF1 (`fallback`). `improving` spends moves on value
when asked to. They all write to the board, and share one `Turn` for the event.

No choice depends on anything but the board and the event, so a `Steady` that is built anew, as
after a restore, decides as this one would.
"""

from functools import partial
from typing import ClassVar

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance, BoardAllocator
from streamfair.allocators.protocol import Traits
from streamfair.allocators.steady import improving, repair
from streamfair.allocators.steady.ledger import Envies, Ledger
from streamfair.allocators.steady.placement import Placer, has_group_limits, has_limits
from streamfair.allocators.steady.turn import Turn
from streamfair.board import Board, ItemRules, rows

_PAIR_BYTES = 300
"""The memory for one agent's view of one bundle. The matrices take far less, but any event may
bring a value that they cannot hold.
"""
_CELL_BYTES = 60
"""The memory that one more item may cost for each agent."""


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
        """The ledger keeps a view of a bundle for each agent that its items or their rules name."""
        agents, named = len(board.agents), board.cells + board.entries
        for item, rules in board.item_rules.items():
            viewers = len(board.rows[item])
            named -= viewers
            if board.default_values[item]:
                viewers += _named_by_rules(rules, agents)
            named += viewers * rules.copies
        return _PAIR_BYTES * min(agents**2, named)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        agents = len(board.agents)
        if board.cells + board.entries >= agents * agents:
            return _CELL_BYTES * agents
        views = rules.copies * (values + _named_by_rules(rules, agents))
        return _CELL_BYTES * agents + _PAIR_BYTES * views

    def arrive(self, item: int, seeded: bool) -> None:
        """Nearly every good simply goes to agents that want it, and then no `Turn` is needed."""
        board, ledger = self._board, self._ledger
        if ledger.may_outgrow_layout:
            ledger.choose_layout()
        lacking = self._placer.place_with_interested(item)
        if not (lacking or self.envy or ledger.touched):
            ledger.note_placed(item)
            return
        turn = self._turn(0 if seeded else board.rules.moves_max, item)
        self._place_the_rest(turn, item, set(), arriving=True)
        board.requeue(item)
        ledger.note_values(item)
        self._finish(turn)

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        turn = self._turn(board.rules.moves_max, item)
        if board.queue.places:
            if cause == "leave":
                self._hand_out_largest_first(turn)
            self._serve(turn)
            if cause == "leave":
                turn.reasons.insert(0, "the items of the agent that left were handed on")
        if cause == "update" and any(agent in before for _, agent, before in board.undo_log):
            turn.default_reason = "the update took a copy from its holder"
        self._finish(turn)

    def improve(self, allowance: Allowance) -> None:
        turn = self._turn(allowance.moves, None, afresh=True)
        improving.move_apart(turn)
        repair.mend(turn)
        if not allowance.envy_only and improving.raise_value(turn, allowance.seq):
            turn.reasons.append("items went to agents that value them more")
        self._finish(turn)

    def _turn(self, moves_max: int | None, item: int | None, afresh: bool = False) -> Turn:
        stuck = self.envy is not None and not afresh
        return Turn(self._ledger, self._envies, self._placer, moves_max, item, stuck)

    def _finish(self, turn: Turn) -> None:
        """Mend any envy, and set `why` and `envy` for the engine to publish."""
        repair.mend(turn)
        # An agent that was over its capacity may have come down to it, which opens new chains.
        while turn.moved and self._board.queue.places and self._serve(turn):
            repair.mend(turn)
        self.why = ", after which ".join(dict.fromkeys(turn.reasons)) or turn.default_reason
        self.envy = self._envies.worst()

    def _hand_out_largest_first(self, turn: Turn) -> None:
        """Place a leaver's items, the largest first, so that the small ones even things out.

        That is only done if there is room for all. Otherwise the order of the queue must decide.
        """
        board = self._board
        unlimited = all(rules.capacity is None or rules.paused for rules in board.agent_rules)
        if unlimited and not has_group_limits(board):

            def largest(item: int) -> int:
                named = rows.named(board.rows[item])
                values = [value for seat, value in named if board.agents[seat]]
                return max(map(abs, [board.default_values[item], *values]))

            for item in sorted(dict.fromkeys(i for i, _, _ in board.undo_log), key=largest)[::-1]:
                self._hand_out(turn, item, set())
                board.requeue(item)

    def _serve(self, turn: Turn) -> bool:
        return chains.serve_queue(self._board, partial(self._hand_out, turn))

    def _hand_out(self, turn: Turn, item: int, dead_ends: chains.DeadEnds) -> None:
        """Place as many of a waiting item's copies as can be."""
        if self._board.has_taker(item):
            self._placer.place_with_interested(item)
        self._place_the_rest(turn, item, dead_ends, arriving=False)

    def _place_the_rest(
        self, turn: Turn, item: int, dead_ends: chains.DeadEnds, arriving: bool
    ) -> None:
        """Place the copies that no interested agent can simply take, each in the cheapest way."""
        board, placer = self._board, self._placer
        while board.lacking(item) and board.free:
            if not board.has_taker(item):
                if not chains.make_room(board, item, dead_ends):
                    return
                turn.reasons.append(chains.WHY)
            elif self.envy and has_limits(board, item) and placer.place_in_unfair_pool(item):
                pass
            elif repair.spare_from_indifferent(turn, item):
                dead_ends.clear()
            elif not placer.place_with_others(item):
                candidates, last = placer.candidates(item), arriving and board.lacking(item) == 1
                if not (last and repair.trade_in(turn, item, candidates)):
                    board.give(item, candidates[-1])
                    turn.arrival = arriving
            if board.lacking(item):
                placer.place_with_interested(item)


def _named_by_rules(rules: ItemRules, agents: int) -> int:
    """The most agents that an item's rules set apart from all the others."""
    return agents if rules.needs else len(rules.only or rules.barred)
