"""The books of a `rota` pool: what each agent is due, and what it has received.

They belong to the board and not to the allocator, so that a pinned copy, and a hand-out that
recovery reads from the record, are booked like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import add, attrgetter
from typing import NamedTuple

FINE_BITS = 128
"""Balances have so many bits below the pool's unit. A hand-out rounds off less than the last."""
TOLERANCE = 1 << 64
"""Closer balances are equal. Rounding would take 2^64 hand-outs to open such a gap."""
_GROUPS_MAX = 256
_BEHIND = attrgetter("behind")


@dataclass(eq=False, slots=True)
class Account:
    last: int
    """When it was last served, or else joined, by the count of such moments."""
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


class Group(NamedTuple):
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


Receipt = tuple[int, Group]
"""A copy's size, and who became due a part of it."""


class Accounts:
    """A hand-out is a `share` and then a `credit`, with the choice of the taker between them.

    Whatever is booked during an event adds its own undoing to `undoing`.
    """

    def __init__(self, one: int, undoing: list[Callable[[], object]]) -> None:
        self.one = one
        """The size of an item that has none."""
        self.by_seat: list[Account] = []
        self.largest = 0
        """The largest size of all hand-outs that count."""
        self.largest_past = 0
        """The same of those that no `cancel` can undo any more."""
        self.moment = 0
        self._undoing = undoing
        self._groups: dict[tuple[int, ...], Group] = {}
        self.forget_groups()

    def open(self) -> None:
        self.moment += 1
        self.by_seat.append(Account(self.moment))

    def forget_groups(self) -> None:
        """Seats or weights have changed."""
        self._groups.clear()
        self._able: list[int] = []
        self._receipt: Receipt = 0, Group((), (), 0, False)
        self._parts: list[int] = []
        """Of the latest `share`, since the next is often just like it."""

    def share(self, size: int, able: list[int], weights: Sequence[int]) -> list[int]:
        """How far each able agent is behind once it is due its part. Nothing is booked yet."""
        latest, group = self._receipt
        if able != self._able:
            self._able, latest, group = able, -1, self._group(tuple(able), weights)
        if size != latest:
            self._receipt, self._parts = (size, group), group.parts(size)
        return list(map(add, map(_BEHIND, group.accounts), self._parts))

    def credit(self, item: int, seat: int, behind: list[int]) -> None:
        """Book the latest `share`, which gave `behind`, and let this agent receive all of it."""
        size, group = receipt = self._receipt
        taker = self.by_seat[seat]
        self._undoing.append(partial(self._uncredit, item, taker, taker.last, self.largest))
        for at, account in enumerate(group.accounts):
            account.behind = behind[at]
        taker.behind -= size << FINE_BITS
        taker.received += size
        taker.count += 1
        taker.receipts[item] = receipt
        self.moment = taker.last = self.moment + 1
        if size > self.largest:
            self.largest = size

    def cancel(self, item: int, seat: int) -> None:
        """Undo a hand-out whole.

        Were the dues left standing, each cancel would put everyone further behind, and a newcomer
        at 0 would wait for them all to catch up. Were the size still to count as the largest, one
        mistyped value would widen the slack for good.
        """
        holder = self.by_seat[seat]
        receipt = holder.receipts.pop(item)
        self._undoing.append(partial(self._uncancel, item, holder, receipt, self.largest))
        _rebook(holder, receipt, -1)
        if receipt[0] == self.largest > self.largest_past:
            self.largest = self._largest_left()

    def release(self, item: int, seat: int) -> None:
        """The event is committed, and the agent has lost the copy."""
        if receipt := self.by_seat[seat].receipts.pop(item, None):
            self.largest_past = max(self.largest_past, receipt[0])

    def _group(self, seats: tuple[int, ...], weights: Sequence[int]) -> Group:
        """Hand-outs among the same agents share one, so that a receipt takes little memory."""
        groups = self._groups
        if seats not in groups:
            if len(groups) * max(len(seats), _GROUPS_MAX) >= _GROUPS_MAX**2:
                groups.clear()
            theirs = tuple(map(weights.__getitem__, seats))
            accounts = tuple(map(self.by_seat.__getitem__, seats))
            groups[seats] = Group(accounts, theirs, sum(theirs), len(set(theirs)) == 1)
        return groups[seats]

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

    def _uncancel(self, item: int, holder: Account, receipt: Receipt, largest: int) -> None:
        _rebook(holder, receipt, 1)
        holder.receipts[item], self.largest = receipt, largest


def _rebook(taker: Account, receipt: Receipt, sign: int) -> None:
    """Book a hand-out again, or with a sign of -1 take exactly that back."""
    size, group = receipt
    for account, part in zip(group.accounts, group.parts(size), strict=True):
        account.behind += sign * part
    taker.behind -= sign * size << FINE_BITS
    taker.received += sign * size
    taker.count += sign
