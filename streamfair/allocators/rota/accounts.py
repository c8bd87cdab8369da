"""The books of a `rota` pool: what each agent is due, and what it has received.

They stay with the board, so that a pinned copy, and a hand-out that recovery reads from the
journal, are booked like any other.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import add, attrgetter, itemgetter
from typing import Any, NamedTuple

from streamfair.board import Board
from streamfair.board.rows import CELLS_PER_BLOCK

FINE_BITS = 128
"""Balances have so many bits below the pool's unit, and a hand-out rounds off less than one."""
TOLERANCE = 1 << 64
"""Closer balances are equal. Rounding would take 2^64 hand-outs to open such a gap."""
SHARER_BYTES = 120
_RECEIPT_BYTES = 260
_SHARERS_MAX = 256
_BEHIND = attrgetter("behind")


@dataclass(eq=False, slots=True)
class Account:
    last: int
    """The `Accounts.moment` at which it was last served, or else joined."""
    behind: int = 0
    """Due less received, shifted by `FINE_BITS`."""
    received: int = 0
    count: int = 0
    """How many copies make up `received`."""
    receipts: "dict[int, Receipt]" = field(default_factory=dict)
    """By item that it holds, so that a `cancel` can undo the hand-out."""

    @property
    def due(self) -> int:
        """To the nearest unit."""
        return self.received + ((self.behind + (1 << FINE_BITS - 1)) >> FINE_BITS)


class Sharers(NamedTuple):
    """The agents that were able at a hand-out, with the weights that they had then."""

    accounts: tuple[Account, ...]
    weights: tuple[int, ...]
    total: int
    even: bool

    def parts(self, size: int) -> list[int]:
        """What each becomes due, shifted by `FINE_BITS`."""
        _, weights, total, even = self
        fine = size << FINE_BITS
        if even:
            return [fine * weights[0] // total] * len(weights)
        return [fine * weight // total for weight in weights]


Receipt = tuple[int, Sharers]
"""A copy's size, and who became due a part of it."""


class Accounts:
    """A hand-out is a `share` and then a `credit`, with the choice of the taker between them."""

    def __init__(self, board: Board) -> None:
        self._board, self._undoing = board, board.undoing
        self.by_seat: list[Account] = []
        self.largest = 0
        """The largest size of all hand-outs that count."""
        self.largest_past = 0
        """The largest size of the hand-outs that no `cancel` can undo any more."""
        self.moment = 0
        """How many hand-outs and joins there have been."""
        self._sharers: dict[tuple[int, ...], Sharers] = {}
        self.weights_changed()

    def seated(self) -> None:
        self.moment += 1
        self.by_seat.append(Account(self.moment))
        self._undoing.append(self._unseat)

    def weights_changed(self) -> None:
        self._sharers.clear()
        # These three are from the latest `share`, since the next is often just like it.
        self._able: list[int] = []
        self._receipt: Receipt = 0, Sharers((), (), 0, False)
        self._parts: list[int] = []

    def share(self, size: int, able: list[int]) -> list[int]:
        """How far each able agent is behind once it is due its part. Nothing is booked yet."""
        latest, sharers = self._receipt
        if able != self._able:
            self._able, latest, sharers = able, -1, self._sharers_of(tuple(able))
        if size != latest:
            self._receipt, self._parts = (size, sharers), sharers.parts(size)
        return list(map(add, map(_BEHIND, sharers.accounts), self._parts))

    def handed_out(self, item: int, agent: int) -> None:
        board = self._board
        self.credit(item, agent, self.share(board.size(item), board.next_up(item) or [agent]))

    def credit(self, item: int, seat: int, behind: list[int]) -> None:
        """Book the latest `share`, which gave `behind`, and let this agent receive all of it."""
        size, sharers = receipt = self._receipt
        taker = self.by_seat[seat]
        self._undoing.append(partial(self._uncredit, item, taker, taker.last, self.largest))
        for at, account in enumerate(sharers.accounts):
            account.behind = behind[at]
        taker.behind -= size << FINE_BITS
        taker.received += size
        taker.count += 1
        taker.receipts[item] = receipt
        self.moment = taker.last = self.moment + 1
        if size > self.largest:
            self.largest = size

    def cancelled(self, item: int, agent: int) -> None:
        """Undo a hand-out whole.

        Were the dues left standing, each cancel would put everyone further behind, and a newcomer
        at 0 would wait for them all to catch up. Were the size still to count as the largest, one
        mistyped value would widen the slack for good.
        """
        holder = self.by_seat[agent]
        receipt = holder.receipts.pop(item)
        self._undoing.append(partial(self._uncancel, item, holder, receipt, self.largest))
        _rebook(holder, receipt, -1)
        if receipt[0] == self.largest > self.largest_past:
            self.largest = self._largest_left()

    def released(self, item: int, agent: int) -> None:
        if receipt := self.by_seat[agent].receipts.pop(item, None):
            holder = self.by_seat[agent]
            self._undoing.append(partial(self._unrelease, item, holder, receipt, self.largest_past))
            self.largest_past = max(self.largest_past, receipt[0])

    def renumber_items(self, numbers: Mapping[int, int]) -> None:
        for account in self.by_seat:
            account.receipts = {numbers[item]: one for item, one in account.receipts.items()}

    def renumber_seats(self, kept: Iterable[int]) -> None:
        self.by_seat = [self.by_seat[seat] for seat in kept]

    def present(self) -> list[Account]:
        """The accounts of the agents that have not left."""
        return [self.by_seat[seat] for seat in self._board.seats.values()]

    def head(self) -> dict[str, Any]:
        return {
            "accounts": [(one.last, one.behind, one.received, one.count) for one in self.present()],
            "largest": self.largest,
            "moment": self.moment,
            "largest_past": self.largest_past,
        }

    def load_head(self, head: Mapping[str, Any]) -> None:
        self.largest, self.moment = head["largest"], head["moment"]
        self.largest_past = head["largest_past"]
        for one, stored in zip(self.by_seat, head["accounts"], strict=True):
            one.last, one.behind, one.received, one.count = stored

    def blocks(self) -> Iterator[dict[str, Any]]:
        """The receipts. A block has each set of sharers once, without agents that have left."""
        seats = {account: seat for seat, account in enumerate(self.present())}
        distinct: dict[tuple[object, ...], int] = {}
        receipts: list[object] = []
        cells = 0
        for account, seat in seats.items():
            for item, (size, sharers) in sorted(account.receipts.items()):
                pairs = zip(sharers.accounts, sharers.weights, strict=True)
                parts = tuple((seats[one], str(weight)) for one, weight in pairs if one in seats)
                written = (parts, str(sharers.total))
                cells += 4 if written in distinct else 4 + len(parts)
                number = distinct.setdefault(written, len(distinct))
                receipts.append([seat, item, str(size), number])
                if cells >= CELLS_PER_BLOCK:
                    yield {"groups": list(distinct), "receipts": receipts}
                    distinct, receipts, cells = {}, [], 0
        if receipts:
            yield {"groups": list(distinct), "receipts": receipts}

    def load_block(self, block: Mapping[str, Any]) -> None:
        distinct = []
        for parts, total in block["groups"]:
            weights = tuple(int(weight) for _, weight in parts)
            members = tuple(self.by_seat[seat] for seat, _ in parts)
            distinct.append(Sharers(members, weights, int(total), len(set(weights)) == 1))
        for seat, item, size, number in block["receipts"]:
            self.by_seat[seat].receipts[item] = int(size), distinct[number]

    def footprint(self) -> int:
        """Receipts have their sharers in common, but after a restore only within each block."""
        receipts = chain.from_iterable(account.receipts.values() for account in self.by_seat)
        each = list(map(attrgetter("accounts"), map(itemgetter(1), receipts)))
        sharers = sum(map(len, each))
        distinct = sum(map(len, dict(zip(map(id, each), each, strict=True)).values()))
        if distinct < CELLS_PER_BLOCK:
            sharers = min(sharers, distinct * (1 + 4 * len(each) // (CELLS_PER_BLOCK - distinct)))
        return _RECEIPT_BYTES * len(each) + SHARER_BYTES * sharers

    def _sharers_of(self, seats: tuple[int, ...]) -> Sharers:
        """Hand-outs among the same agents have one in common, so a receipt takes little memory."""
        known = self._sharers
        if seats not in known:
            if len(known) * max(len(seats), _SHARERS_MAX) >= _SHARERS_MAX**2:
                known.clear()
            weights = tuple(map(self._board.raw_weights.__getitem__, seats))
            accounts = tuple(map(self.by_seat.__getitem__, seats))
            known[seats] = Sharers(accounts, weights, sum(weights), len(set(weights)) == 1)
        return known[seats]

    def _unseat(self) -> None:
        self.by_seat.pop()
        self.moment -= 1

    def _largest_left(self) -> int:
        largest = self.largest_past
        for account in self.by_seat:
            for size, _ in account.receipts.values():
                if size == self.largest:
                    return size
                largest = max(largest, size)
        return largest

    def _uncredit(self, item: int, taker: Account, last: int, largest: int) -> None:
        _rebook(taker, taker.receipts.pop(item), -1)
        taker.last, self.largest = last, largest
        self.moment -= 1

    def _unrelease(self, item: int, holder: Account, receipt: Receipt, largest_past: int) -> None:
        holder.receipts[item], self.largest_past = receipt, largest_past

    def _uncancel(self, item: int, holder: Account, receipt: Receipt, largest: int) -> None:
        _rebook(holder, receipt, 1)
        holder.receipts[item], self.largest = receipt, largest


def _rebook(taker: Account, receipt: Receipt, sign: int) -> None:
    """Book a hand-out again, or with a sign of -1 take exactly that back."""
    size, sharers = receipt
    for account, part in zip(sharers.accounts, sharers.parts(size), strict=True):
        account.behind += sign * part
    taker.behind -= sign * size << FINE_BITS
    taker.received += sign * size
    taker.count += sign
