"""What the live page draws. Its size is bounded, whatever the pool's."""

from dataclasses import asdict
from itertools import islice

from streamfair.allocators.reporting import AgentRow, Fields, Page
from streamfair.board.view import PoolView
from streamfair.engine import Pool
from streamfair.views import timing
from streamfair.views.allocation import summary
from streamfair.views.envy_report import report_of
from streamfair.views.explanation import by_obstacle, why_unfair, why_waiting

AGENTS_SHOWN_MAX = 256
WAITING_SHOWN_MAX = 12

_ALWAYS_PRESENT = {"accounts": False, "envy": None}
"""Programs may read these fields of any pool, though only some reports fill them in."""


class Overview:
    """It keeps the pool's report from one reading to the next, for the sake of its totals."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._report, self._revision = report_of(pool), pool.revision
        pool.on_transfer = self._transferred

    def read(self, worst_first: bool = False) -> Fields:
        pool, view = self.pool, self.pool.view
        if self._revision != pool.revision:
            self._report, self._revision = report_of(pool), pool.revision
        seats = list(view.seats.values())
        page = self._report.page(seats[:AGENTS_SHOWN_MAX])
        rows = (
            self._worst_first(seats) if worst_first else self._report.rows(seats[:AGENTS_SHOWN_MAX])
        )
        return {
            **summary(pool),
            "guarantee": pool.terms.traits.guarantee,
            "unfair_why": why_unfair(pool, self._report),
            "paused": sum(view.agent_rules[seat].paused for seat in seats),
            "off_duty": len(pool.timers.roster.off_duty.entries) if pool.timers else 0,
            "full": sum(map(view.is_full, seats)),
            "shares": [_load(pool, view, row.seat) | row.fields for row in rows],
            "line": [_waiting(view, item) for item in view.waiting(WAITING_SHOWN_MAX)],
            "names": list(islice(view.seats, AGENTS_SHOWN_MAX)),
            "blocks": _blocks(view) if pool.terms.traits.contiguous else None,
            **_ALWAYS_PRESENT,
            **page.fields,
            "page": self._drawing(page, rows),
        }

    def _worst_first(self, seats: list[int]) -> list[AgentRow]:
        """The agent that `unfair` is about leads, and the paused ones come last."""
        view, rows = self._report.view, self._report.rows(seats)
        wronged = view.seats.get((self.pool.unfair or {}).get("agent", ""))
        rows.sort(
            key=lambda row: (row.seat != wronged, view.agent_rules[row.seat].paused, row.rank)
        )
        return rows[:AGENTS_SHOWN_MAX]

    def _drawing(self, page: Page, rows: list[AgentRow]) -> Fields:
        """What the report wants drawn. Its `rows` are in the order of `shares`."""
        return {
            "title": page.title,
            "note": page.note,
            "facts": page.facts,
            "columns": page.columns,
            "rows": [
                {"bars": list(map(vars, row.bars)), "caption": row.caption, "warning": row.warning}
                for row in rows
            ],
            "listings": [*self._offers(), *map(asdict, page.listings)],
            "item_noun": self._report.item_noun,
            "shows_empty_queue": page.shows_empty_queue,
            "shows_moves": self.pool.terms.traits.moves_items,
        }

    def _offers(self) -> list[Fields]:
        timers, view = self.pool.timers, self.pool.view
        shown = timers and (timers.offers.entries or view.rules.accept_within)
        return [timing.offers_listing(timers, view)] if timers and shown else []

    def _transferred(self, item: int, giver: int, taker: int) -> None:
        if self._revision == self.pool.revision:
            self._report.transferred(item, giver, taker)


def _load(pool: Pool, view: PoolView, seat: int) -> Fields:
    return {
        "agent": view.name(seat),
        "items": len(view.bundles[seat]),
        "capacity": view.agent_rules[seat].capacity,
        "paused": view.agent_rules[seat].paused,
        "full": view.is_full(seat),
        "zone": view.agent_rules[seat].zone,
        **(timing.state_of(pool.timers, view, seat) if pool.timers else {}),
    }


def _waiting(view: PoolView, item: int) -> Fields:
    return {
        "item": view.ids[item],
        "priority": view.rules_of(item).priority,
        "copies": view.rules_of(item).copies,
        "group": view.rules_of(item).group,
        "missing": view.lacking(item),
        "why": why_waiting(view, item, by_obstacle(view, item)),
    }


def _blocks(view: PoolView) -> list[Fields]:
    ids = view.ids
    blocks = [(bundle[0], seat, bundle) for seat, bundle in enumerate(view.bundles) if bundle]
    return [
        {"agent": view.name(seat), "items": len(held), "first": ids[first], "last": ids[held[-1]]}
        for first, seat, held in sorted(blocks)
    ]
