"""What `assign` says of a pool: its copies, its agents, what waits, and a summary in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from streamfair.engine import Pool
from streamfair.events.rules import Obstacle
from streamfair.views.allocation import allocation
from streamfair.views.envy_report import report_of
from streamfair.views.explanation import by_obstacle, why_unfair, why_waiting
from streamfair.words import counted, listed, span

Earlier = Mapping[tuple[str, str], Sequence[str]]
"""By pool and item, the holders that it started with."""

_EXPLAINED_MAX = 1000
"""How many waiting items are given a reason. Finding one takes a look at every agent."""
_REASONS_LISTED_MAX = 5


class Share(NamedTuple):
    agent: str
    bundle: list[str]
    capacity: int | None
    value: int
    """What the bundle is worth, in the pool's units."""
    amounts: dict[str, int]
    """What else the allocator counts for each agent, by heading."""


class Wait(NamedTuple):
    item: str
    missing: int
    why: str | None


class AssignReport:
    def __init__(self, pool: Pool, earlier: Earlier | None = None) -> None:
        self.pool, self._view, self._earlier = pool, pool.view, earlier
        self._report = report_of(pool)
        self.rounded = self._report.rounded
        self.amounts = self._report.amounts()
        self.extra_lines: list[str] = []
        """The caller's own lines for the summary. They follow the totals."""

    @cached_property
    def shares(self) -> list[Share]:
        view = self._view
        return [
            Share(
                agent,
                [view.ids[item] for item in view.bundles[seat]],
                view.agent_rules[seat].capacity,
                self._report.value(seat),
                {heading: column[at] for heading, column in self.amounts.items()},
            )
            for at, (agent, seat) in enumerate(view.seats.items())
        ]

    @property
    def total(self) -> int:
        return sum(share.value for share in self.shares)

    @cached_property
    def waits(self) -> list[Wait]:
        """In order of service."""
        view = self._view
        return [
            Wait(
                view.ids[item], view.lacking(item), self._why(item) if at < _EXPLAINED_MAX else None
            )
            for at, item in enumerate(view.waiting())
        ]

    def copies(self) -> Iterator[tuple[str, str | None]]:
        """Each copy's item and holder, or None for one that waits."""
        for item, holders in self.pool.holders().items():
            missing = [None] * self._view.lacking(self._view.numbers[item])
            yield from ((item, agent) for agent in [*holders, *missing])

    def document(self) -> dict[str, Any]:
        """What the service says of a pool, and what the summary adds."""
        text = self.pool.scale.text
        return allocation(self.pool) | {
            **{
                heading: {share.agent: text(share.amounts[heading]) for share in self.shares}
                for heading in self.amounts
            },
            "bundles": {share.agent: share.bundle for share in self.shares},
            "values": {share.agent: text(share.value) for share in self.shares},
            "total": text(self.total),
            "why_waiting": {wait.item: wait.why for wait in self.waits if wait.why},
        }

    def amount(self, units: int) -> Decimal:
        return Decimal(self.pool.scale.text(units))

    def summary(self) -> Iterator[str]:
        yield self._loads()
        if self._earlier is not None:
            yield self._changes(self._earlier)
        if self.shares:
            yield from self._report.summary()
        if self._tie:
            yield self._tie
        yield from self.extra_lines
        yield from self._waiting()
        if unfair := why_unfair(self.pool, self._report):
            yield unfair[0].lower() + unfair[1:].removesuffix(".")
        elif verdict := self._report.verdict():
            yield verdict

    @cached_property
    def _tie(self) -> str | None:
        """After `--from`, it is the earlier pairs that decide ties."""
        return self._report.about_tie() if self._earlier is None else None

    def _room(self) -> float:
        """How many more copies the agents could take, by their capacities and their zones'."""
        view, by_zone = self._view, dict[str | int, float]()
        for seat in view.active():
            zone = view.agent_rules[seat].zone or seat
            by_zone[zone] = min(
                by_zone.get(zone, 0) + max(view.room(seat), 0), view.zone_places(seat)
            )
        return sum(max(room, 0) for room in by_zone.values())

    def _why(self, item: int) -> str:
        others = by_obstacle(self._view, item)
        why = why_waiting(self._view, item, others)
        too_few = others and Obstacle.FULL not in others and self._view.holders(item)
        return f"{why}; every other agent holds a copy" if too_few else why

    def _loads(self) -> str:
        loads = [len(share.bundle) for share in self.shares]
        items, wanted = len(self._view.numbers), sum(loads) + sum(one.missing for one in self.waits)
        what = counted(items, "item")
        what = what if wanted == items else f"{wanted:,} copies of {what}"
        what = f"{sum(loads):,} of {what}" if self.waits else what
        each = f", {span(f'{min(loads):,}', f'{max(loads):,}')} each" if len(loads) > 1 else ""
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

    def _waiting(self) -> Iterator[str]:
        if not self.waits:
            yield "nothing waits"
            return
        missing = sum(wait.missing for wait in self.waits)
        room = self._room()
        lack = f", {missing:,} copies in all" if missing > len(self.waits) else ""
        short = f"; the agents lack room for {missing - room:,}" if room < missing else ""
        yield f"waiting: {counted(len(self.waits), 'item')}{lack}{short}"
        if self.pool.timers and (untold := len(self.pool.timers.roster.untold.entries)):
            yield (
                f"  assign has no clock, so it takes {counted(untold, 'agent')} with 'hours' or "
                "'away' to be off duty; leave those rules out, or send the file to the service"
            )
        by_reason = defaultdict(list)
        for wait in self.waits[:_EXPLAINED_MAX]:
            by_reason[wait.why].append(wait.item)
        for why, items in list(by_reason.items())[:_REASONS_LISTED_MAX]:
            yield f"  {listed(items)}: {why}"
