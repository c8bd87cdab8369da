"""What `assign` says of a pool: its copies, its agents, what waits, and a summary in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from streamfair.allocators.rota.accounts import Account
from streamfair.allocators.rota.allocator import accounts_of
from streamfair.engine import Pool
from streamfair.views import takers
from streamfair.views.allocation import allocation
from streamfair.views.envy import SharedViewer
from streamfair.views.unfairness import why_unfair
from streamfair.words import counted, listed

Earlier = Mapping[tuple[str, str], Sequence[str]]
"""By pool and item, the holders that it started with."""

_EXPLAINED_MAX = 1000
"""Of the items that wait. Each takes a look at every agent."""
_REASONS_TOLD_MAX = 5


class Share(NamedTuple):
    agent: str
    bundle: list[str]
    capacity: int | None
    value: int
    """Of the bundle to the agent, in the pool's units."""
    account: Account | None
    """On `rota`."""


class Wait(NamedTuple):
    item: str
    missing: int
    why: str | None


class Report:
    def __init__(self, pool: Pool, earlier: Earlier | None = None) -> None:
        self.pool, self._board, self._earlier = pool, pool.board, earlier

    @cached_property
    def shares(self) -> list[Share]:
        board, ids = self._board, self.pool.inventory.ids
        return [
            Share(
                agent,
                [ids[item] for item in board.bundles[seat]],
                board.agent_rules[seat].capacity,
                self._worth(seat),
                accounts_of(board).by_seat[seat] if board.books else None,
            )
            for agent, seat in board.seats.items()
        ]

    @property
    def total(self) -> int:
        return sum(share.value for share in self.shares)

    @cached_property
    def waits(self) -> list[Wait]:
        """In order of service."""
        board, ids = self._board, self.pool.inventory.ids
        return [
            Wait(ids[item], board.lacking(item), self._why(item) if at < _EXPLAINED_MAX else None)
            for at, item in enumerate(board.queue.in_order())
        ]

    def copies(self) -> Iterator[tuple[str, str | None]]:
        """Each copy's item and holder, or None for one that waits."""
        numbers = self.pool.inventory.numbers
        for item, holders in self.pool.holders().items():
            missing = [None] * self._board.lacking(numbers[item])
            yield from ((item, agent) for agent in [*holders, *missing])

    def document(self) -> dict[str, Any]:
        """What the service says of a pool, and what the summary adds."""
        text = self.pool.scale.text
        accounts = {share.agent: share.account for share in self.shares if share.account}
        books = {
            "received": {agent: text(account.received) for agent, account in accounts.items()},
            "due": {agent: text(account.due) for agent, account in accounts.items()},
        }
        return allocation(self.pool) | {
            **(books if self._board.books else {}),
            "bundles": {share.agent: share.bundle for share in self.shares},
            "values": {share.agent: text(share.value) for share in self.shares},
            "total": text(self.total),
            "why_waiting": {wait.item: wait.why for wait in self.waits if wait.why},
        }

    def amount(self, units: int) -> Decimal:
        return Decimal(self.pool.scale.text(units))

    def rounded(self, units: int) -> str:
        """With as many digits as a person reads."""
        amount = self.amount(units)
        places = 2 if abs(amount) >= 1 else 2 - amount.adjusted()
        return f"{amount:,.{places}f}".rstrip("0").removesuffix(".")

    def summary(self) -> Iterator[str]:
        yield self._loads()
        if self._earlier is not None:
            yield self._changes(self._earlier)
        if self.shares:
            yield from self._values()
        yield from self._waiting()
        yield self._fairness()

    def _worth(self, seat: int) -> int:
        board = self._board
        if board.books:
            return sum(map(board.size, board.bundles[seat]))
        if self._is_additive:
            return sum(board.value(item, seat) for item in board.bundles[seat])
        return SharedViewer(board, seat, self.pool.valuation).worth

    @cached_property
    def _is_additive(self) -> bool:
        return self.pool.terms.additive

    def _why(self, item: int) -> str:
        groups = takers.standings(self._board, item)
        why = takers.why_waiting(self._board, item, groups)
        too_few = groups and "full" not in groups and self._board.holders[item]
        return f"{why}; every other agent holds a copy" if too_few else why

    def _loads(self) -> str:
        loads = [len(share.bundle) for share in self.shares]
        items = len(self.pool.inventory.numbers)
        what = counted(items, "item")
        if self._board.features["copies"] or self.waits:
            wanted = sum(loads) + sum(wait.missing for wait in self.waits)
            what = what if wanted == items else f"{wanted:,} copies of {what}"
            what = f"{sum(loads):,} of {what}" if self.waits else what
        each = f", {_span(f'{min(loads):,}', f'{max(loads):,}')} each" if len(loads) > 1 else ""
        return f"assigned {what} to {counted(len(loads), 'agent')}{each}"

    def _changes(self, earlier: Earlier) -> str:
        kept = moved = 0
        for item, holders in self.pool.holders().items():
            before = earlier.get((self.pool.name, item), ())
            staying = sum(agent in holders for agent in before)
            kept += staying
            moved += min(len(before), len(holders)) - staying
        placed = sum(len(share.bundle) for share in self.shares) - kept - moved
        return f"kept {kept:,} where they were, placed {placed:,} anew, and moved {moved:,} others"

    def _values(self) -> Iterator[str]:
        board = self._board
        values = [one.account.received if one.account else one.value for one in self.shares]
        what = "total size received" if board.books else "total value"
        each = _span(self.rounded(min(values)), self.rounded(max(values)))
        yield f"{what} {self.rounded(sum(values))}, {each} each"
        if board.books or board.rules.chores or not self._is_additive or not self.total:
            return
        unwanted = [
            self.pool.inventory.ids[item]
            for item in board.items()
            if any(not board.value(item, seat) for seat in board.holders[item] or ())
        ]
        if unwanted:
            yield f"held by an agent to whom it is worth 0: {listed(unwanted)}"

    def _waiting(self) -> Iterator[str]:
        if not self.waits:
            yield "nothing waits"
            return
        missing = sum(wait.missing for wait in self.waits)
        room = sum(max(self._board.room(seat), 0) for seat in self._board.active())
        lack = f", {missing:,} copies in all" if missing > len(self.waits) else ""
        short = f"; the agents lack room for {missing - room:,}" if room < missing else ""
        yield f"waiting: {counted(len(self.waits), 'item')}{lack}{short}"
        by_reason = defaultdict(list)
        for wait in self.waits[:_EXPLAINED_MAX]:
            by_reason[wait.why].append(wait.item)
        for why, items in list(by_reason.items())[:_REASONS_TOLD_MAX]:
            yield f"  {listed(items)}: {why}"

    def _fairness(self) -> str:
        if self._board.books:
            accounts = accounts_of(self._board)
            present = [share.account for share in self.shares if share.account]
            gap = max((abs(one.due - one.received) for one in present), default=0)
            largest = f"the largest item is {self.rounded(accounts.largest)}"
            return f"nobody is more than {self.rounded(gap)} from their due share; {largest}"
        if unfair := why_unfair(self.pool):
            return unfair[0].lower() + unfair[1:].removesuffix(".")
        if (guarantee := self.pool.terms.traits.guarantee) != "EF1":
            return f"fair: {guarantee}"
        return "fair: nobody envies another by more than one item (EF1)"


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"
