"""The result of an allocator's turn: whether it keeps the rules, and what has changed hands."""

from collections.abc import Sequence
from itertools import zip_longest

from streamfair.allocators import Traits
from streamfair.allocators.base import BoardAllocator
from streamfair.board import Board, Obstacle
from streamfair.engine.steps import Step

Handover = tuple[int, int | None, int | None]
"""One copy: the item, who had it, and who has it."""
_LEFT_WAITING = "an item was left without an owner"


class BrokenRule(Exception):
    """An allocator has left the board in a state that the rules forbid."""


def end_turn(
    board: Board,
    traits: Traits,
    allocator: BoardAllocator,
    step: Step,
    arrived: int | None,
) -> list[Handover]:
    """Bring the queue up to date, hold the allocator to the rules, and say what changed hands."""
    if arrived in board.before and len(board.undo_log) == 1:
        # Most turns place the only copy of a new item and touch nothing else. One check will do.
        arrived, taker, _ = board.undo_log[0]
        placed = arrived not in board.item_rules or board.item_rules[arrived].copies == 1
        if placed and taker >= 0 and not board.obstacle(arrived, taker, taker):
            if arrived in board.queue.places:
                board.requeue(arrived)
            return [(arrived, None, taker)]
    if arrived is not None and arrived not in board.before:
        board.requeue(arrived)
    for touched in board.before:
        board.requeue(touched)
    if not allocator.replays:
        if board.before:
            _enforce(board, displacing=traits.may_displace and step.allowance is not None)
        if board.queue.places:
            _check_queue(board, arrived, traits.moves_items)
    handovers = net(board, step.taken_back)
    if arrived is not None and len(handovers) > 1:
        handovers.sort(key=lambda handover: handover[0] != arrived)
    return handovers


def _enforce(board: Board, displacing: bool) -> None:
    """Check what the allocator gave and took. Only if `displacing` may a placed copy now wait."""
    for item, before in board.before.items():
        after = board.holders[item]
        if after is None or (len(after) < len(before) and not displacing):
            raise BrokenRule("it took a copy away, and gave it to nobody")
        if len(after) > 1 and (len(set(after)) < len(after) or board.lacking(item) < 0):
            raise BrokenRule("it gave out more copies than there are")
        for agent in before:
            if agent not in after and not board.may_move(item, agent):
                raise BrokenRule("it moved a copy that is pinned, or whose holder is paused")
        for agent in after:
            if agent not in before and (agent < 0 or board.obstacle(item, agent, agent)):
                raise _wrong_taker(board, item, agent)


def _wrong_taker(board: Board, item: int, agent: int) -> BrokenRule:
    obstacle = board.obstacle(item, agent, agent)
    if obstacle is None or obstacle in (Obstacle.FULL, Obstacle.PAUSED):
        return BrokenRule("it gave a copy to an agent that is full, paused or not there")
    clause = obstacle.clause(board.rules_of(item), plural=False)
    return BrokenRule(f"it gave a copy to an agent that may not hold it: the agent {clause}")


def _check_queue(board: Board, arrived: int | None, chains: bool) -> None:
    """An item may wait only if nobody is able to take it. An arrival answers only for itself."""
    if arrived is None:
        if any(map(board.has_taker, board.waiting_for(board.free, chains))):
            raise BrokenRule(_LEFT_WAITING)
    elif arrived in board.queue.places:
        if board.has_taker(arrived):
            raise BrokenRule(_LEFT_WAITING)
        board.block_if_hopeless(arrived, chains)


def net(board: Board, taken_back: Sequence[tuple[int, int]] = ()) -> list[Handover]:
    """The net effect of the undo log, in the order of handing out.

    It also puts each item's holders in the order that a subscriber gets by applying these: a
    move replaces a holder where it stands, and a first placement comes last.
    """
    if len(board.undo_log) == 1:
        item, agent, holders = board.undo_log[0]
        return [(item, agent, None) if agent in holders else (item, None, agent)]
    before: dict[int, tuple[int, ...]] = {}
    when: dict[tuple[int, int | None], int] = {}
    for moment, (item, agent, holders) in enumerate(board.undo_log):
        before.setdefault(item, holders)
        when[item, agent] = moment
    renewed = [(item, agent) for item, agent in taken_back if agent in (board.holders[item] or ())]
    for item, agent in renewed:
        before[item] = tuple(other for other in before[item] if other != agent)
    timed = []
    for item, old in before.items():
        new = board.holders[item]
        lost = [agent for agent in old if agent not in (new or ())]
        gained = [agent for agent in new or () if agent not in old]
        if len(lost) > len(gained) > 0:  # a copy that waits is one that the event itself took
            lost.sort(key=lambda agent: agent not in board.before.get(item, ()))
        if len(gained) > 1:
            gained.sort(key=lambda agent: when[item, agent])
        for giver, taker in zip_longest(lost, gained):
            timed.append((when[item, giver if taker is None else taker], (item, giver, taker)))
        if new and len(new) > 1:
            successors = dict(zip(lost, gained, strict=False))
            kept = [
                successors.get(agent, agent) for agent in old if agent in new or agent in successors
            ]
            board.holders[item] = (*kept, *gained[len(lost) :])
    timed.sort()
    return [*((item, agent, None) for item, agent in renewed), *(one for _, one in timed)]


def new_leaders(board: Board, allocator: BoardAllocator) -> dict[int, int]:
    """After `end_turn`, put the chosen leaders first, and return each item's leader that is new."""
    earlier = {item: holders for item, _, holders in reversed(board.undo_log)}
    chosen = allocator.choose_leaders(earlier)
    if any(agent not in (board.holders[item] or ()) for item, agent in chosen.items()):
        raise BrokenRule("it chose a leader that holds no copy")
    for item, agent in chosen.items():
        holders = board.holders[item] or ()
        earlier.setdefault(item, holders)
        board.holders[item] = (agent, *(other for other in holders if other != agent))
    return {
        item: now[0]
        for item in sorted(earlier)
        if (now := board.holders[item]) and now[:1] != earlier[item][:1]
        if board.rules_of(item).copies > 1
    }
