"""The last resort: walk towards a fresh deal that is known to be EF1, and stop on reaching EF1.

Two agents that hold just what the deal gives them are EF1. So while one envies the other beyond
one item, one of them has a move to make. Every move brings the pool one copy closer to the deal.
"""

from collections import defaultdict
from itertools import chain

from streamfair.allocators.base import Move
from streamfair.allocators.steady.deals import Dealer
from streamfair.allocators.steady.draft import Draft
from streamfair.allocators.steady.search import search


def fall_back(draft: Draft, dealer: Dealer) -> None:
    board, start = draft.board, len(draft.board.trail)
    pending = dict.fromkeys(_moves_to_deal(draft, dealer))
    owed: defaultdict[int, list[Move]] = defaultdict(list)
    surplus: defaultdict[int, list[Move]] = defaultdict(list)
    for move in reversed(pending):
        owed[move.taker].append(move)
        surplus[move.giver].append(move)

    def walk(*choices: list[Move]) -> int:
        """Make the first of these moves that is still to be made, and return its taker."""
        while (move := next(filter(None, choices)).pop()) not in pending:
            pass
        del pending[move]
        board.move(*move)
        return move.taker

    steps = 0
    while (envy := draft.envies.worst()) and draft.moves_since(start) < draft.moves_left:
        envious, envied, _ = envy
        taker = walk(owed[envious], surplus[envied], surplus[envious], owed[envied])
        while board.room(taker) < 0:
            taker = walk(surplus[taker])
        steps += 1
        if steps.bit_count() == 1:  # after 1, 2, 4, 8... steps
            search(draft, draft.moves_left - draft.moves_since(start))
    if draft.envies.worst() or draft.moves_since(start) > draft.moves_left:
        board.undo(start)  # only `improve` has too few moves for the whole way


def _moves_to_deal(draft: Draft, dealer: Dealer) -> list[Move]:
    board = draft.board
    agents = board.active()
    deal = dealer(board, sorted(chain.from_iterable(board.bundles[at] for at in agents)), agents)
    dealt, moves = set(deal), []
    givers: dict[int, list[int]] = {}
    for item, taker in deal:
        holders = board.holders[item] or ()
        if taker not in holders:
            if item not in givers:
                leaving = (at for at in holders if (item, at) not in dealt)
                givers[item] = sorted(at for at in leaving if board.may_move(item, at))
            moves.append(Move(item, givers[item].pop(), taker))
    return moves
