"""The books of a `rota` pool: what each agent is due, and what it has received.

They belong to the board and not to the allocator, so that a pinned copy, and a hand-out that
recovery reads from the record, are booked like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

FINE_BITS = 128
"""Balances have so many bits below the pool's unit. A hand-out rounds off less than the last."""
TOLERANCE = 1 << 64
"""Closer balances are equal. Rounding would take 2^64 hand-outs to open such a gap."""
_GROUPS_MAX = 256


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

    def owe(self, size: int, sign: int = 1) -> None:
        """Make each due its part of the size, or with a sign of -1 take exactly that back."""
        accounts, weights, total, even = self
        fine = size << FINE_BITS
        if even:
            part = sign * (fine * weights[0] // total)
            for account in accounts:
                account.behind += part
        else:
            for account, weight in zip(accounts, weights, strict=True):
                account.behind += sign * (fine * weight // total)


Receipt = tuple[int, Group]
"""A copy's size, and who became due a part of it."""


class Accounts:
    """Each method that books something adds its own undoing to `undoing`."""

    def __init__(self, one: int, undoing: list[Callable[[], object]]) -> None:
        self.one = one
        """The size of an item that has none."""
        self.by_seat: list[Account] = []
        self.largest = 0
        """The largest size handed out so far."""
        self.moment = 0
        self._undoing = undoing
        self._groups: dict[tuple[int, ...], Group] = {}

    def open(self) -> None:
        self.moment += 1
        self.by_seat.append(Account(self.moment))

    def forget_groups(self) -> None:
        """Seats or weights have changed."""
        self._groups.clear()

    def share(self, size: int, able: Sequence[int], weights: Sequence[int]) -> Group:
        """The first half of a hand-out: the able agents become due their parts."""
        seats = tuple(able)
        group = self._groups.get(seats)
        if group is None:
            if len(self._groups) * len(seats) >= _GROUPS_MAX**2 or len(self._groups) >= _GROUPS_MAX:
                self._groups.clear()
            theirs = tuple(map(weights.__getitem__, seats))
            accounts = tuple(map(self.by_seat.__getitem__, seats))
            group = Group(accounts, theirs, sum(theirs), len(set(theirs)) == 1)
            self._groups[seats] = group
        group.owe(size)
        self._undoing.append(partial(self._unshare, size, group, self.largest))
        if size > self.largest:
            self.largest = size
        return group

    def credit(self, item: int, size: int, group: Group, seat: int) -> None:
        """The second half: the taker receives all of it."""
        account = self.by_seat[seat]
        self._undoing.append(partial(self._uncredit, item, account, account.last))
        self.moment = account.last = self.moment + 1
        _receive(account, size, 1)
        account.receipts[item] = size, group

    def cancel(self, item: int, seat: int) -> None:
        """Undo a hand-out whole.

        Were the dues left standing, each cancel would put everyone further behind, and a
        newcomer at 0 would wait for them all to catch up.
        """
        account = self.by_seat[seat]
        self._undoing.append(partial(_rebook, account, account.receipts[item], 1))
        _rebook(account, account.receipts[item], -1)

    def _unshare(self, size: int, group: Group, largest: int) -> None:
        group.owe(size, -1)
        self.largest = largest

    def _uncredit(self, item: int, account: Account, last: int) -> None:
        _receive(account, account.receipts.pop(item)[0], -1)
        account.last = last
        self.moment -= 1


def _receive(account: Account, size: int, sign: int) -> None:
    account.behind -= sign * size << FINE_BITS
    account.received += sign * size
    account.count += sign


def _rebook(account: Account, receipt: Receipt, sign: int) -> None:
    size, group = receipt
    group.owe(size, sign)
    _receive(account, size, sign)
