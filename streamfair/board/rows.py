"""What an item is worth to whom, in about as much memory as its event named values.

An item has a *row* of the values that were named, and a *default* value for every other agent. A
dense row lists the agents' values in the order of their seats, and its default value is 0. A sparse
one maps seats to values. No decision may depend on which of the two an item happens to have.
"""

import sys
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

Dense: TypeAlias = "array[int] | list[int]"
Row: TypeAlias = "dict[int, int] | array[int] | list[int]"

UNNAMED: dict[int, int] = {}
"""The row of every item that names nobody. It is shared, so it is never written to."""
DENSE_FROM = 4
"""A row is dense if it names one agent in so many: a cell takes 8 bytes, and an entry about 70."""
CELLS_PER_BLOCK = 40_000
"""About how many values one line of a snapshot holds."""
_SIGN_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)
"""The highest byte of each value in a packed row, which is ASCII unless the value is negative."""


@dataclass(frozen=True, slots=True)
class Details:
    """What only some items have."""

    size: int | None = None
    """For an allocator that takes `value` as a size, so that the row is free for preferences."""
    tags: tuple[str, ...] = ()
    wanted_by: frozenset[str] = frozenset()
    """Who wants an item whose value is 0, which its row cannot tell."""


NO_DETAILS = Details()


def packed(values: list[int]) -> Dense:
    """At 8 bytes a value, unless one needs more."""
    try:
        return array("q", values)
    except OverflowError:
        return values


def named(row: Row) -> Iterable[tuple[int, int]]:
    """Each seat that the row names, with its value."""
    return row.items() if isinstance(row, dict) else enumerate(row)


def value_in(row: Row, default: int, seat: int) -> int:
    if isinstance(row, dict):
        return row.get(seat, default)
    return row[seat] if seat < len(row) else default


def values_in(row: Row, default: int, seats: list[int]) -> list[int]:
    if isinstance(row, dict):
        return [row.get(seat, default) for seat in seats]
    return [row[seat] if seat < len(row) else default for seat in seats]


def has_negative(row: Row) -> bool:
    if type(row) is array:
        return not row.tobytes()[_SIGN_BYTES].isascii()
    return bool(row) and min(row.values() if isinstance(row, dict) else row) < 0


def spread(row: Row, default: int, seats: int) -> Sequence[int]:
    """A value for every seat. It may be the row itself."""
    if not isinstance(row, dict):
        return row if len(row) == seats else [*row, *[0] * (seats - len(row))]
    values = [default] * seats
    for seat, value in row.items():
        values[seat] = value
    return values


def with_value(row: Row, seat: int, value: int) -> Row:
    """The row with one value set, in place where that can be done."""
    if isinstance(row, dict):
        row = row or {}
    else:
        row.extend([0] * (seat + 1 - len(row)))
    try:
        row[seat] = value
    except OverflowError:
        return with_value(list(row), seat, value)
    return row


def reseated(row: Row, seats: dict[int, int]) -> Row:
    """The row for new seat numbers, given by old seat in rising order. Other seats are dropped."""
    if isinstance(row, dict):
        return {seats[seat]: value for seat, value in row.items() if seat in seats} or UNNAMED
    return packed([value for seat, value in enumerate(row) if seat in seats])


def joined(rows: Sequence[Row], width: int) -> "array[int] | None":
    """All values in one run, for speed. None unless all rows are packed and this wide."""
    if set(map(type, rows)) == {array} and set(map(len, rows)) == {width}:
        return array("q", b"".join(rows))  # type: ignore[arg-type]
    return None


def repeated(default: list[int], width: int) -> Dense:
    """The same for rows that name nobody, from their default values."""
    column = packed(default)
    cells = column * width
    for seat in range(width):
        cells[seat::width] = column  # type: ignore[assignment]
    return cells
