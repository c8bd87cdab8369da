"""Making room for a copy that no agent is able to take: a full agent passes another item on.

This is an augmenting path, found breadth first. When none is left for any waiting copy, as many
are placed as a maximum flow allows.
"""

from itertools import islice

from streamfair.allocators.steady.draft import Draft, Move
from streamfair.board import Board

_EXITS_WEIGHED = 16


def make_room(draft: Draft, item: int, dead_ends: set[int]) -> bool:
    """`dead_ends` are agents from which no chain leads to room. A failed search adds to them."""
    board = draft.board
    others = sorted(set(board.seats.values()) - dead_ends - board.free)
    unseen = [agent for agent in others if board.room(agent) == 0]
    hosts = [agent for agent in unseen if board.may_take(item, agent)]
    hosts.sort(key=lambda agent: -board.value(item, agent))
    arrivals: dict[int, Move | None] = dict.fromkeys(hosts)
    kinds = set()
    for agent in hosts:  # it grows as the search goes
        movable = [held for held in board.bundles[agent] if board.may_move(held, agent)]
        if move := best_exit(board, agent, movable):
            while move:
                board.move(*move)
                agent, move = move.giver, arrivals[move.giver]
            board.give(item, agent)
            draft.reasons.append("items were passed along to make room for one that had no taker")
            return True
        for held in movable:
            if (kind := (board.rules_of(held), board.holders[held])) not in kinds:
                kinds.add(kind)
                unseen = [other for other in unseen if other not in arrivals]
                for other in (one for one in unseen if board.may_take(held, one)):
                    arrivals[other] = Move(held, agent, other)
                    hosts.append(other)
    dead_ends.update(hosts)
    return False


def best_exit(board: Board, agent: int, items: list[int]) -> Move | None:
    """The move of one of these items to an able agent that loses least value."""

    def gain(move: Move) -> int:
        return board.value(move.item, move.taker) - board.value(move.item, agent)

    takers = ((item, board.able(item)) for item in reversed(items))
    exits = (
        Move(item, agent, max(able, key=lambda taker: board.value(item, taker)))
        for item, able in takers
        if able
    )
    return max(islice(exits, _EXITS_WEIGHED), key=gain, default=None)
