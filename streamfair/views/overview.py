"""What the live page draws. Its size is bounded, whatever the pool's."""

from heapq import nsmallest
from itertools import islice
from typing import Any

from streamfair.allocators.rota.allocator import accounts_of
from streamfair.board import Board
from streamfair.engine import Pool
from streamfair.views import takers
from streamfair.views.allocation import summary
from streamfair.views.envy import Viewer, is_full
from streamfair.views.unfairness import why_unfair
from streamfair.views.worths import Worths

AGENTS_SHOWN_MAX = 256
WAITING_SHOWN_MAX = 12
ITEMS_COMPARED_MAX = 200_000
"""The work allowed for those pairs of agents whose envy sums alone cannot tell."""

_Row = tuple[float, int, dict[str, Any]]
"""How well off an agent is, its seat, and its figures."""


class Overview:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._worths: Worths | None = None
        pool.on_transfer = self._transfer

    def read(self, worst_first: bool = False) -> dict[str, Any]:
        pool, board = self.pool, self.pool.board
        seats = list(board.seats.values())
        shown = seats[:AGENTS_SHOWN_MAX]
        worths = None if board.books else self._current(shown)
        ranked = seats if worst_first else shown
        rows = _by_value(board, ranked, worths) if worths else _by_account(pool, ranked)
        if worst_first:
            wronged = board.seats[pool.unfair["agent"]] if pool.unfair else None
            rows.sort(key=lambda row: (row[1] != wronged, board.agent_rules[row[1]].paused, row[0]))
        return {
            **summary(pool),
            "guarantee": pool.terms.traits.guarantee,
            "accounts": board.books is not None,
            "unfair_why": why_unfair(pool),
            "paused": sum(board.agent_rules[seat].paused for seat in seats),
            "full": sum(is_full(board, seat) for seat in seats),
            "shares": [_load(board, seat) | row for _, seat, row in rows[:AGENTS_SHOWN_MAX]],
            "line": _line(pool),
            "names": list(islice(board.seats, AGENTS_SHOWN_MAX)),
            "envy": worths and _envy(board, shown, worths),
            "blocks": _blocks(pool) if pool.terms.traits.contiguous else None,
        }

    def _current(self, shown: list[int]) -> Worths:
        if self._worths is None or self._worths.revision != self.pool.revision:
            self._worths = Worths(self.pool, shown)
        self._worths.count_new_items()
        return self._worths

    def _transfer(self, item: int, giver: int, taker: int) -> None:
        if self._worths and self._worths.revision == self.pool.revision:
            self._worths.transfer(item, giver, taker)


def _load(board: Board, seat: int) -> dict[str, Any]:
    return {
        "agent": board.agents[seat],
        "items": len(board.bundles[seat]),
        "capacity": board.agent_rules[seat].capacity,
        "paused": board.agent_rules[seat].paused,
        "full": is_full(board, seat),
    }


def _by_value(board: Board, seats: list[int], worths: Worths) -> list[_Row]:
    """An agent is as well off as its share is above an even one; with chores, below."""
    rows: list[_Row] = []
    stakes = sum(board.raw_weights)
    for seat, whole in zip(seats, worths.wholes(seats), strict=True):
        share, even = worths.own(seat) / whole if whole else None, board.raw_weights[seat] / stakes
        standing = 0 if share is None else (share / even - 1) * (1 if whole > 0 else -1)
        rows.append((standing, seat, {"share": share, "fair_share": even}))
    return rows


def _by_account(pool: Pool, seats: list[int]) -> list[_Row]:
    accounts, text = map(accounts_of(pool.board).by_seat.__getitem__, seats), pool.scale.text
    return [
        (one.received - one.due, seat, {"received": text(one.received), "due": text(one.due)})
        for seat, one in zip(seats, accounts, strict=True)
    ]


def _envy(board: Board, seats: list[int], worths: Worths) -> list[list[float | None]]:
    """From -1 to 1, by how much each agent prefers each bundle to its own, weight for weight.

    None where one of the two is paused, or the work allowed has run out.
    """
    matrix, work, weights = [], 0, board.weights
    paused = {seat for seat in seats if board.agent_rules[seat].paused}
    sights = zip(*(worths.seen(holder, seats) for holder in seats), strict=True)
    for seat, sight in zip(seats, sights, strict=True):
        cells: list[float | None] = []
        viewer, worth = None, worths.own(seat)
        unlimited = seat in board.free and not board.rules.chores
        for other, theirs in zip(seats, sight, strict=True):
            if seat in paused or other in paused:
                cells.append(None)
            elif unlimited or seat == other or _sums_tell(board, seat, other):
                cells.append(_margin(worth * weights[other], theirs * weights[seat]))
            elif work < ITEMS_COMPARED_MAX:
                work += len(board.bundles[seat]) + len(board.bundles[other])
                viewer = viewer or Viewer(board, seat)
                one = viewer.compare(other)
                cells.append(_margin(one.own * weights[other], one.theirs * weights[seat]))
            else:
                cells.append(None)
        matrix.append(cells)
    return matrix


def _sums_tell(board: Board, seat: int, other: int) -> bool:
    """Not if a capacity cuts a bundle short, or the other may not hold some of one's chores."""
    if board.rules.chores and (board.features["restricted"] or other not in board.free):
        return False
    most = None if seat in board.free else board.reach(seat, other)
    return most is None or len(board.bundles[other]) <= most


def _margin(own: int, theirs: int) -> float:
    """Rounded up, so that the slightest envy still shows."""
    return -((own - theirs) * 10_000 // (max(abs(own), abs(theirs)) or 1)) / 10_000


def _line(pool: Pool) -> list[dict[str, Any]]:
    board = pool.board
    first = nsmallest(WAITING_SHOWN_MAX, (place for place, _ in board.queue.places.values()))
    return [
        {
            "item": pool.inventory.ids[item],
            "priority": board.rules_of(item).priority,
            "copies": board.rules_of(item).copies,
            "missing": board.lacking(item),
            "why": takers.why_waiting(board, item, takers.standings(board, item)),
        }
        for _, item in first
    ]


def _blocks(pool: Pool) -> list[dict[str, Any]]:
    ids, agents = pool.inventory.ids, pool.board.agents
    held = [(bundle[0], seat, bundle) for seat, bundle in enumerate(pool.board.bundles) if bundle]
    return [
        {"agent": agents[seat], "items": len(bundle), "first": ids[first], "last": ids[bundle[-1]]}
        for first, seat, bundle in sorted(held)
    ]
