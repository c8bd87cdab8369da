"""Regaining EF1: try the cheap ways first, and say why items moved."""

from collections import defaultdict
from math import fsum
from typing import NamedTuple

from streamfair.allocators import chains
from streamfair.allocators.steady import deals
from streamfair.allocators.steady.draft import Draft
from streamfair.allocators.steady.exhaustive import exhaust
from streamfair.allocators.steady.fallback import fall_back
from streamfair.allocators.steady.levelling import Levelling
from streamfair.allocators.steady.search import TRADES_MAX, search

BULK_MOVES_MAX = 16
"""The most that levelling may move on an arrival, for the O(T^1.5) bound."""
LEVELLINGS_MAX = 4
_QUICK_TRADES = 3
_SPARING_MOVES = 2


class _Plan(NamedTuple):
    steps: list[tuple[int, int, bool]]
    """Item, agent, and whether the agent gets it."""
    why: str


def mend(draft: Draft) -> None:
    """Make the pool EF1 if that is in reach, and else lessen its envy."""
    if draft.moves_left <= 0 or not (why := draft.complaint()):
        return
    start = len(draft.board.trail)
    if dealer := deals.dealer_for(draft.board):
        if not _by_trades(draft) and not _by_levelling(draft, careful=False):
            fall_back(draft, dealer)
            why += ", and with no small repair in reach, items were dealt again"
    elif draft.stuck:  # the same work again would mostly fail again
        if not exhaust(draft):
            Levelling(draft, careful=True).run(draft.moves_left)
            search(draft, draft.moves_left - draft.moves_since(start), 1, quick=True, tried_max=8)
    elif not _by_trades(draft) and not exhaust(draft):
        _by_levelling(draft, careful=True)
    draft.spend(start, why)


def trade_in(draft: Draft, item: int, hosts: list[int]) -> bool:
    """Place a new item that no agent can simply take, with the fewest trades that keep EF1."""
    if draft.stuck or draft.moves_left <= 0:
        return False
    plans = _plans(draft, item, hosts, draft.moves_left, 1, quick=True)
    plans = plans or _plans(draft, item, hosts, draft.moves_left, TRADES_MAX, quick=False)
    return _adopt_best(draft, plans)


def spare_from_indifferent(draft: Draft, item: int) -> bool:
    """Spend a move or two, so that a good goes to an agent that wants it and not to another."""
    moves_max = min(draft.moves_left, _SPARING_MOVES)
    hosts = draft.placer.wanting(item) if moves_max > 0 else []
    if not hosts or not draft.placer.has_unwilling(item) or draft.envies.worst():
        return False
    plans = _plans(draft, item, hosts, moves_max, 1, quick=True, thrifty=True)
    plans = plans or _plans(draft, item, hosts, moves_max, 2, quick=True, thrifty=True)
    return _adopt_best(draft, plans)


def _by_trades(draft: Draft) -> bool:
    if draft.arrival:  # `trade_in` has tried, unless the item has several copies
        return bool(draft.board.features["copies"]) and search(draft, draft.moves_left)
    moves = draft.moves_left
    return search(draft, moves, _QUICK_TRADES, quick=True) or search(draft, moves)


def _by_levelling(draft: Draft, careful: bool) -> bool:
    start = len(draft.board.trail)
    bounded = draft.arrival and not careful
    for moves_max in [BULK_MOVES_MAX] if bounded else [2**63] * LEVELLINGS_MAX:
        mark = len(draft.board.trail)
        Levelling(draft, careful).run(min(moves_max, draft.moves_left - draft.moves_since(start)))
        levelled = draft.moves_since(mark)
        if search(draft, draft.moves_left - draft.moves_since(start)):
            return True
        if not levelled:
            break
    return False


def _plans(
    draft: Draft,
    item: int,
    hosts: list[int],
    moves_max: int,
    trades_max: int,
    quick: bool,
    thrifty: bool = False,
) -> list[_Plan]:
    """For each host, how it could take the item and leave the pool EF1."""
    board, plans = draft.board, []
    start = len(board.trail)
    for host in hosts:
        why = ""
        if host not in board.free:
            movable = [held for held in board.bundles[host] if board.may_move(held, host)]
            passed_on = chains.best_exit(board, host, movable)
            if passed_on is None or draft.wastes(passed_on):
                continue
            draft.make([passed_on])
            why = f"{board.agents[host]} passed an item on, to make room for one that it wants"
        board.give(item, host)
        why = why or draft.complaint()
        if search(
            draft, moves_max - draft.moves_since(start), trades_max, quick=quick, thrifty=thrifty
        ):
            moves_max = draft.moves_since(start)  # more could not win
            steps = [
                (one, agent, agent not in before) for one, agent, before in board.trail[start:]
            ]
            plans.append(_Plan(steps, why))
        board.undo(start)
    return plans


def _adopt_best(draft: Draft, plans: list[_Plan]) -> bool:
    if not plans:
        return False
    board, start = draft.board, len(draft.board.trail)
    plan = min(plans, key=lambda plan: (len(plan.steps), -_good(draft, plan)))
    for item, agent, gets in plan.steps:
        (board.give if gets else board.take)(item, agent)
    draft.spend(start, plan.why)
    return True


def _good(draft: Draft, plan: _Plan) -> float:
    """Of two plans that move as much, the one that does more good leaves less envy for later."""
    changes: defaultdict[int, int] = defaultdict(int)
    for item, agent, gets in plan.steps:
        changes[agent] += draft.board.value(item, agent) * (1 if gets else -1)
    good = draft.ledger.standings.good
    return fsum(max(-1e300, min(good(agent, one), 1e300)) for agent, one in changes.items())
