"""A comparison as a table for people and as JSON for programs."""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from textwrap import wrap

import orjson

from streamfair.allocators import Traits
from streamfair.analysis.baselines import BASELINES, CONTENDERS
from streamfair.analysis.compare import Comparison, Outcome
from streamfair.analysis.measures import MEASURES, Column, ValueAndEnvy
from streamfair.events.scale import PRECISION_MAX, Scale

_TEXT_COLUMNS = 2
_EXACT = Scale(PRECISION_MAX)
_EVERY_COLUMN = [
    *ValueAndEnvy.columns,
    *(one for kind in MEASURES.values() for one in kind.columns),
]


def ranked(comparison: Comparison) -> list[Outcome]:
    """The allocators that fit, by fewest moves, and those that were stopped last."""
    fitting = [outcome for outcome in comparison.outcomes if outcome.status != "unfit"]
    return sorted(fitting, key=lambda outcome: (outcome.status == "stopped", outcome.moves))


def as_table(comparison: Comparison) -> list[str]:
    cells = [_cells(outcome, comparison) for outcome in ranked(comparison)]
    rows = [list(headings) for headings in cells[:1]] + [list(row.values()) for row in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(
            cell.ljust(width) if at < _TEXT_COLUMNS else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return [*table, *_stopped(comparison), *_unfit(comparison)]


def as_json(comparison: Comparison) -> bytes:
    entries = [
        {
            "allocator": outcome.allocator,
            "keeps": _keeps(outcome.allocator),
            "finished": outcome.status == "finished",
            "events": outcome.events,
            "rejected": outcome.rejected,
            "moves": outcome.moves,
            "largest_burst": outcome.largest_burst,
            **{column.key: _in_json(column, outcome) for column in _EVERY_COLUMN},
            "seconds": round(outcome.seconds, 4),
        }
        for outcome in ranked(comparison)
    ]
    unfit = {one.allocator: one.reason for one in comparison.outcomes if one.status == "unfit"}
    head = {"events": comparison.events, "budget_seconds": comparison.budget_seconds}
    return orjson.dumps({**head, "allocators": entries, "unfit": unfit}, option=orjson.OPT_INDENT_2)


def _cells(outcome: Outcome, comparison: Comparison) -> dict[str, str]:
    """One row of the table, by heading."""
    so_far = "+" if outcome.status == "stopped" else ""
    cells = {
        "allocator": outcome.allocator,
        "keeps": _keeps(outcome.allocator),
        "moves": f"{outcome.moves:,}{so_far}",
        "largest burst": f"{outcome.largest_burst:,}{so_far}",
    }
    cells |= {column.heading: _in_table(column, outcome) for column in comparison.columns}
    return cells | {"seconds": f"{outcome.seconds:.2f}{so_far}"}


def _keeps(allocator: str) -> str:
    if allocator in BASELINES:
        return "nothing"
    traits: Traits = CONTENDERS.load(allocator).traits
    return traits.guarantee + (", blocks" if traits.contiguous else "")


def _stopped(comparison: Comparison) -> list[str]:
    lines = [
        f"  {outcome.allocator}: after {outcome.events:,} of {comparison.events:,} events"
        for outcome in ranked(comparison)
        if outcome.status == "stopped"
    ]
    heading = f"+ Counted until the --budget of {comparison.budget_seconds:g} s ran out:"
    return ["", heading, *lines] if lines else []


def _unfit(comparison: Comparison) -> list[str]:
    """Allocators with the same reason share a line. The advice on what to use instead is cut."""
    by_reason = defaultdict(list)
    for outcome in comparison.outcomes:
        if outcome.reason:
            reason = outcome.reason.replace(f"{outcome.allocator} ", "", 1).partition("; ")[0]
            by_reason[reason].append(outcome.allocator)
    lines = [
        line for reason, names in by_reason.items() for line in (f"  {reason}", *_wrapped(names))
    ]
    return ["", "Not fit for this stream:", *lines] if lines else []


def _wrapped(names: list[str]) -> list[str]:
    indent = " " * 4
    return wrap(
        ", ".join(names),
        88,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _text(amount: Fraction) -> str:
    return _EXACT.text(int(amount * _EXACT.one))


def _in_json(column: Column, outcome: Outcome) -> orjson.Fragment | float | None:
    if (amount := outcome.figures.get(column.key)) is None:
        return None
    return round(float(amount), 4) if column.ratio else orjson.Fragment(_text(amount))


def _in_table(column: Column, outcome: Outcome) -> str:
    if (amount := outcome.figures.get(column.key)) is None:
        return "-"
    if column.ratio:
        return f"{float(amount):,.2f}"
    number = Decimal(_text(amount))
    if number and not Decimal("0.1") <= abs(number) < 10**15:
        return f"{number:.3g}"
    return f"{number:,.2f}".removesuffix(".00")
