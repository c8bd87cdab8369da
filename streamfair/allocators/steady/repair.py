"""Regaining EF1: try the ways that move least first, and say why items moved."""

from collections import defaultdict
from math import fsum
from typing import NamedTuple

from streamfair.allocators import chains
from streamfair.allocators.steady import fallback
from streamfair.allocators.steady.levelling import Levelling
from streamfair.allocators.steady.search import TRADES_MAX, search, search_exhaustively
from streamfair.allocators.steady.tradable import Tradable
from streamfair.allocators.steady.turn import Turn

BULK_MOVES_MAX = 16
"""The most that levelling may move on an arrival, which the bound in `fallback` needs."""
LEVELLINGS_MAX = 4
_QUICK_TRADES = 3
_SPARING_MOVES = 2
"""The most moves that are spent to keep a good from an agent that does not want it."""


class _Plan(NamedTuple):
    """One way to place a copy, which was tried out and taken back."""

    steps: list[tuple[int, int, bool]]
    """For each step the item, the agent, and whether the agent gets the item or loses it."""
    why: str


def mend(turn: Turn) -> None:
    """Make the pool EF1 if that is in reach, and else lessen its envy."""
    if turn.moves_left <= 0 or not (why := turn.envy_in_words()):
        return
    start = len(turn.board.undo_log)
    if procedure := fallback.procedure_for(turn.board):
        if not _by_trades(turn) and not _by_levelling(turn, careful=False):
            fallback.fall_back(turn, procedure)
            why += ", and with no small repair in reach, items were dealt again"
    elif not turn.stuck or (turn.item is None and Tradable(turn).may_end_all()):
        if not (_by_trades(turn) or search_exhaustively(turn) or _by_levelling(turn, careful=True)):
            _level_what_is_tradable(turn, start)
    # The pool was unfair already, and a full search would mostly fail as it did before.
    elif (turn.item is None or Tradable(turn).after_event()) and not search_exhaustively(turn):
        _level_what_is_tradable(turn, start)
        search(turn, turn.moves_left - turn.moves_since(start), 1, quick=True, tried_max=8)
    turn.spend(start, why)


def trade_in(turn: Turn, item: int, candidates: list[int]) -> bool:
    """Place a new item that no agent can simply take, with the fewest trades that keep EF1."""
    if turn.stuck or turn.moves_left <= 0:
        return False
    plans = _plans(turn, item, candidates, turn.moves_left, 1, quick=True)
    plans = plans or _plans(turn, item, candidates, turn.moves_left, TRADES_MAX, quick=False)
    return _adopt_best(turn, plans)


def spare_from_indifferent(turn: Turn, item: int) -> bool:
    """Spend a move or two, so that a good goes to an agent that wants it and not to another."""
    moves_max = min(turn.moves_left, _SPARING_MOVES)
    candidates = turn.placer.wanting(item) if moves_max > 0 else []
    if not candidates or not turn.placer.has_uninterested_taker(item) or turn.envies.worst():
        return False
    plans = _plans(turn, item, candidates, moves_max, 1, quick=True, no_waste=True)
    plans = plans or _plans(turn, item, candidates, moves_max, 2, quick=True, no_waste=True)
    return _adopt_best(turn, plans)


def _by_trades(turn: Turn) -> bool:
    if turn.arrival:  # `trade_in` has searched already, unless the item has several copies
        return bool(turn.board.features["copies"]) and search(turn, turn.moves_left)
    moves = turn.moves_left
    return search(turn, moves, _QUICK_TRADES, quick=True) or search(turn, moves)


def _by_levelling(turn: Turn, careful: bool) -> bool:
    start = len(turn.board.undo_log)
    bounded = turn.arrival and not careful
    for moves_max in [BULK_MOVES_MAX] if bounded else [2**63] * LEVELLINGS_MAX:
        mark = len(turn.board.undo_log)
        Levelling(turn, careful).run(min(moves_max, turn.moves_left - turn.moves_since(start)))
        levelled = turn.moves_since(mark)
        if search(turn, turn.moves_left - turn.moves_since(start)):
            return True
        if not levelled:
            break
    return False


def _level_what_is_tradable(turn: Turn, start: int) -> None:
    Levelling(turn, careful=True, tradable_only=True).run(turn.moves_left - turn.moves_since(start))


def _plans(
    turn: Turn,
    item: int,
    candidates: list[int],
    moves_max: int,
    trades_max: int,
    quick: bool,
    no_waste: bool = False,
) -> list[_Plan]:
    """For each candidate, how it could take the item and leave the pool EF1."""
    board, plans = turn.board, []
    start = len(board.undo_log)
    for candidate in candidates:
        why = ""
        if candidate not in board.free:
            movable = [held for held in board.bundles[candidate] if board.may_move(held, candidate)]
            passed_on = chains.best_exit(board, candidate, movable)
            if passed_on is None or turn.wastes(passed_on):
                continue
            turn.make([passed_on])
            why = f"{board.agents[candidate]} passed an item on, to make room for one that it wants"
        board.give(item, candidate)
        why = why or turn.envy_in_words()
        if search(
            turn, moves_max - turn.moves_since(start), trades_max, quick=quick, no_waste=no_waste
        ):
            moves_max = turn.moves_since(start)  # a later plan with more moves would not be chosen
            steps = [
                (one, agent, agent not in before) for one, agent, before in board.undo_log[start:]
            ]
            plans.append(_Plan(steps, why))
        board.undo(start)
    return plans


def _adopt_best(turn: Turn, plans: list[_Plan]) -> bool:
    if not plans:
        return False
    board, start = turn.board, len(turn.board.undo_log)
    plan = min(plans, key=lambda plan: (len(plan.steps), -_benefit(turn, plan)))
    for item, agent, gets in plan.steps:
        (board.give if gets else board.take)(item, agent)
    turn.spend(start, plan.why)
    return True


def _benefit(turn: Turn, plan: _Plan) -> float:
    """How much a plan helps the agents. One that helps more leaves less envy for later events."""
    changes: defaultdict[int, int] = defaultdict(int)
    for item, agent, gets in plan.steps:
        changes[agent] += turn.board.value(item, agent) * (1 if gets else -1)
    benefit = turn.ledger.scores.benefit
    return fsum(max(-1e300, min(benefit(agent, one), 1e300)) for agent, one in changes.items())
