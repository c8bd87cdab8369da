"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

# A spreadsheet set to another separator starts a new cell after a semicolon, a tab or a line end.
_BEFORE_FORMULA = re.compile(
    r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])"
)


def write_csv(rows: Iterable[Iterable[object]], out: TextIO) -> None:
    """Text that would start a formula gets an apostrophe before it. Numbers stay as they are."""
    writer = csv.writer(_Lines(out))
    for row in rows:
        writer.writerow(as_text(c) if isinstance(c, str) else c for c in row)


def as_text(cell: str) -> str:
    return _BEFORE_FORMULA.sub("'", cell)


class _Lines:
    """Ends rows with LF. The writer is left at CR LF, so that it quotes a cell with either."""

    def __init__(self, out: TextIO) -> None:
        self._out = out

    def write(self, row: str) -> None:
        self._out.write(row.removesuffix("\r\n") + "\n")
