"""What an event has come to on the board: whether it keeps the rules, and what changed hands."""

from itertools import zip_longest

from streamfair.board import Board

Handover = tuple[int, int | None, int | None]
"""One copy: the item, who had it, and who has it."""
NOT_FREE = "it gave a copy to an agent that is full, paused or not there"


class BrokenRule(Exception):
    """An allocator has left the board in a state that the rules forbid."""


def enforce(board: Board, served: bool) -> None:
    """Judge the allocator's turn. If `served`, it had the whole line to serve, not one new item."""
    for item, before in board.before.items():
        after = board.holders[item]
        if after is None or len(after) < len(before):
            raise BrokenRule("it took a copy away, and gave it to nobody")
        if len(set(after)) < len(after) or board.lacking(item) < 0:
            raise BrokenRule("it gave out more copies than there are")
        if any(not board.may_move(item, agent) for agent in before if agent not in after):
            raise BrokenRule("it moved a copy that is pinned, or whose holder is paused")
        for agent in after:
            if agent not in before:
                _check_taker(board, item, agent)
    if served and board.queue.places:
        for item in board.waiting_for(board.free):
            check_waiting(board, item)


def _check_taker(board: Board, item: int, agent: int) -> None:
    rules = board.agent_rules[agent]
    if agent < 0 or rules.paused or (rules.capacity is not None and board.room(agent) < 0):
        raise BrokenRule(NOT_FREE)
    if item in board.item_rules and not board.may_hold(item, agent):
        raise BrokenRule("it gave a copy to an agent that may not hold it")


def check_waiting(board: Board, item: int) -> None:
    if board.lacking(item) and board.has_taker(item):
        raise BrokenRule("an item was left without an owner")


def net(board: Board) -> list[Handover]:
    """The trail's net effect, in the order of handing out.

    It also puts each item's holders in the order that a subscriber gets by applying these: a
    move replaces a holder where it stands, and a first placement comes last.
    """
    before: dict[int, tuple[int, ...]] = {}
    when: dict[tuple[int, int | None], int] = {}
    for moment, (item, agent, holders) in enumerate(board.trail):
        before.setdefault(item, holders)
        when[item, agent] = moment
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
            heirs = dict(zip(lost, gained, strict=False))
            kept = [heirs.get(agent, agent) for agent in old if agent in new or agent in heirs]
            board.holders[item] = (*kept, *gained[len(lost) :])
    timed.sort()
    return [handover for _, handover in timed]
