"""Making room for a copy that no agent is able to take: a full agent passes another item on.

A chain of such moves is an augmenting path, found breadth first. When none is left for any waiting
copy, as many are placed as a maximum flow allows. Any allocator that moves items can use this.
"""

from collections.abc import Callable
from itertools import islice

from streamfair.allocators.base import Move
from streamfair.board import Board

WHY = "items were passed along to make room for one that had no taker"
DeadEnds = set[int]
"""Agents from which no chain leads to room. They stay so for as long as only chains move items."""

_EXITS_WEIGHED = 16


def serve_queue(board: Board, hand_out: Callable[[int, DeadEnds], None]) -> bool:
    """Hand out all that can be of what waits, and say whether any could.

    `hand_out` places as many of one item's copies as it can, with `make_room` where need be.
    """
    start = len(board.trail)
    while board.free and not _go_through_queue(board, hand_out):
        pass
    return len(board.trail) > start


def _go_through_queue(board: Board, hand_out: Callable[[int, DeadEnds], None]) -> bool:
    """False if it must begin again, because moves may have changed who can take what."""
    start, dead_ends = len(board.trail), DeadEnds()
    for item in board.before:
        board.requeue(item)
    for item in board.waiting_for(board.seats.values()):
        mark = len(board.trail)
        hand_out(item, dead_ends)
        if any(one != item and one in board.queue.places for one, _, _ in board.trail[mark:]):
            return False
    return not any(agent in before for _, agent, before in board.trail[start:])


def make_room(board: Board, item: int, dead_ends: DeadEnds) -> bool:
    """Place one copy at the start of a shortest chain. A failed search adds to `dead_ends`."""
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
