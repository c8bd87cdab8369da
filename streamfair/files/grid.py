"""Rows of trimmed cells, before anything is known of what they mean."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Self

from streamfair.files.options import Remarks
from streamfair.files.source import decoded

Row = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

OPENING_ROWS_MAX = 100
SEPARATORS = ",;\t|"


class Stored(str):
    """A number that a workbook stores as one, so that its point is a decimal point."""


class Formatted(Stored):
    """A stored number with a format. As a value it is 7, and as an id what is `shown`: 007."""

    shown: str

    def __new__(cls, stored: str, shown: str) -> Self:
        cell = super().__new__(cls, stored)
        cell.shown = shown
        return cell


class Duration(str):
    """A workbook's time as it is shown, such as 1:30. As a value it is its `seconds`."""

    seconds: str

    def __new__(cls, shown: str, seconds: str) -> Self:
        cell = super().__new__(cls, shown)
        cell.seconds = seconds
        return cell


class Faulty(str):
    """A workbook's error or uncomputed formula. It stops the run if its column is used."""

    cause: str

    def __new__(cls, text: str, cause: str) -> Self:
        cell = super().__new__(cls, text)
        cell.cause = cause
        return cell


@dataclass(frozen=True)
class Hidden:
    """What a workbook does not show: lines counted from 1, and columns from 0."""

    lines: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Grid:
    opening: list[list[str]]
    """The first rows, among which the table starts. They are read leniently, as titles must be."""
    rows_from: Callable[[int], Iterator[Row]]
    """All rows, from this one of `opening` on. To be called once."""
    separator: str | None
    """None in a workbook."""
    remarks: Remarks
    hidden: Hidden = field(default_factory=Hidden)


def of_text(opening: list[bytes], rest: Iterator[bytes], separator: str, remarks: Remarks) -> Grid:
    def rows_from(start: int) -> Iterator[Row]:
        return _rows(chain(opening[start:], rest), start + 1, separator, remarks)

    return Grid([cells_of(line, separator) for line in opening], rows_from, separator, remarks)


def cells_of(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace").strip("\0\x1a\ufeff")
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [] if text.startswith(("sep=", "```")) else list(map(str.strip, cells))


def likeliest_separator(lines: Sequence[bytes]) -> str:
    """The one that cuts the most lines into the same number of cells.

    The comma loses a tie, because names and numbers hold commas too.
    """

    def regularity(separator: str) -> tuple[int, bool]:
        if not any(separator.encode() in line for line in lines):
            return 0, separator == ","
        widths = Counter(len(cells_of(line, separator)) for line in lines if line.strip())
        alike = max((count for width, count in widths.items() if width > 1), default=0)
        return alike, (separator != ",") == bool(alike)

    return max(SEPARATORS, key=regularity)


def _rows(lines: Iterator[bytes], first: int, separator: str, remarks: Remarks) -> Iterator[Row]:
    texts = decoded(lines, first, remarks)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            yield line, list(map(str.strip, cells))
            line = first + reader.line_num
    except csv.Error as error:
        raise remarks.error(line, f"a quote is misplaced or never closed ({error})") from None
