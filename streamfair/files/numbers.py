"""Numbers as spreadsheets write them, turned into plain decimals with every digit kept.

Most cells can be read one way only: 5,5 and 5.5 and 1.234,5. The likes of 1.234 and 1,234 cannot.
They follow the decimal mark that the rest of the file shows, or the user's word.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from streamfair.errors import BadInput
from streamfair.files.grid import Duration, Row, Stored
from streamfair.files.names import folded
from streamfair.files.options import Mark, ReadOptions, Remarks

_LOOK_AHEAD_ROWS_MAX = 10_000
_SPACES = " '\u2019\u00a0\u202f\u2009"
_GROUPING: dict[Mark, str] = {".": "," + _SPACES, ",": "." + _SPACES}
_PATTERNS = {
    mark: re.compile(
        # Groups of two are the Indian way: 1,23,456.
        rf"([-+\u2212]?)(\d*|[1-9]\d{{0,2}}([{grouping}])(?:\d{{2,3}}\3)*\d{{3}})"
        rf"(?:[{mark}](\d*))?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}
_COMMON = re.compile(r"\d+\.(?:\d{1,2}|\d{4,})|0\.\d+", re.ASCII)
"""Can only have a decimal point."""
_COMMON_ROW = re.compile(
    r"(?:(?:-?0\.\d++|-?\d++(?:\.(?:\d{4,}+|\d{1,2}+))?+)?+(?:e[-+]\d++)?+(?:\0|$))++", re.ASCII
)
"""Cells that need no rewriting, joined by a character that no cell holds."""
_LONG_ROW = 8
_SHORT = re.compile(r"[-\d.]{1,40}([eE][-+]?\d{1,2})?")
_SIZE = re.compile(r"(.*\d)[ \u00a0\u202f]?(?:([kmgtp])i?)?b", re.IGNORECASE | re.ASCII)
_SIZE_DIGITS_MAX = 40
_UNIT_PREFIXES = ("", "k", "m", "g", "t", "p")


def readings(cell: str) -> dict[Mark, str]:
    """The cell as a plain decimal, under each decimal mark that makes it a number."""
    found = {}
    for mark, pattern in _PATTERNS.items():
        if (match := pattern.fullmatch(cell)) and (match[2] or match[4]):
            sign, whole, grouping, fraction, exponent = match.groups("")
            if not (grouping and exponent):
                found[mark] = (
                    ("" if sign in "+" else "-")
                    + (whole.replace(grouping, "") or "0")
                    + (f".{fraction}" if fraction else "")
                    + exponent
                )
    return found


def whole(cell: str) -> int | None:
    """The cell's whole number, as in `2`, `2.0` or `1 000`. None if it could be another too."""
    if len(cell) <= 18 and cell.isascii() and cell.isdigit():
        return int(cell)
    numbers = {Decimal(n) for n in readings(cell).values() if _SHORT.fullmatch(n)}
    if len(numbers) != 1 or (number := numbers.pop()).adjusted() >= 18:
        return None
    return int(number) if number == int(number) else None


def size_in_bytes(cell: str, mark: Mark = ".") -> int | None:
    """A size with a unit, such as `208b` or `1.2gb`, to the nearest byte; None for anything else.

    Units are powers of 1,024, as in Elasticsearch. `mark` settles the likes of `1,234 kB`.
    """
    found = _size_readings(cell)
    return int(found.get(mark) or found.popitem()[1]) if found else None


def has_unit(cell: str) -> bool:
    """Whether the cell is a size with a unit, or a workbook's duration."""
    return isinstance(cell, Duration) or bool(_size_readings(cell))


def _size_readings(cell: str) -> dict[Mark, str]:
    """The size in bytes, under each decimal mark that makes the cell one."""
    match = _SIZE.fullmatch(cell)
    if not match or "e" in match[1].lower() or len(match[1]) > _SIZE_DIGITS_MAX:
        return {}
    unit = 1024 ** _UNIT_PREFIXES.index((match[2] or "").lower())
    return {mark: str(round(Fraction(n) * unit)) for mark, n in readings(match[1]).items()}


class Numbers:
    """Rewrites the number cells of one table. A cell that is no number stays as it is."""

    def __init__(self, options: ReadOptions, separator: str | None, remarks: Remarks) -> None:
        self._given = options.decimal
        self._words = set(map(folded, options.words))
        self._has_sizes = False
        self._commas_separate = separator == ","
        self._remarks = remarks
        self._shown: dict[Mark, tuple[int, str]] = {}
        """For each mark, the first line and cell that can only be read with it."""
        self._doubtful: tuple[int, str] | None = None
        """The first line and cell that can be read with either."""

    def plain(self, rows: Iterator[Row], columns: Sequence[int]) -> Iterator[Row]:
        """A row with a doubtful cell is held back, with those after it, until a mark is shown."""
        held: list[tuple[Row, list[int]]] = []
        for row in rows:
            doubtful = self._rewrite(row, columns)
            if not self._doubtful:
                yield row
                continue
            held.append((row, doubtful))
            if mark := self._mark():
                for (line, cells), doubtful in held:
                    for at in doubtful:
                        cells[at] = self._readings(line, cells[at])[mark]
                    yield line, cells
                held.clear()
            elif len(held) > _LOOK_AHEAD_ROWS_MAX:
                break
        if held:
            raise self._doubt("nothing near it shows the decimal mark")

    def _rewrite(self, row: Row, columns: Sequence[int]) -> list[int]:
        """Rewrite the cells that have one reading, and return the columns of those with two."""
        line, cells = row
        if len(columns) >= _LONG_ROW and "." in self._shown:
            joined = "\0".join(map(cells.__getitem__, columns))
            if _COMMON_ROW.fullmatch(joined):
                return []
        doubtful = []
        for at in columns:
            cell = cells[at]
            if cell.isdigit() or not cell or ("." in self._shown and _COMMON.fullmatch(cell)):
                continue
            found = {} if isinstance(cell, Stored) else self._readings(line, cell)
            if len(set(found.values())) > 1:
                doubtful.append(at)
                self._doubtful = self._doubtful or (line, cell)
                if self._commas_separate and "." in cell and not self._shown:
                    self._shown["."] = (line, cell)  # as every program writes it
            elif found:
                mark, cells[at] = found.popitem()
                if not found:
                    self._shown.setdefault(mark, (line, cell))
        return doubtful

    def _readings(self, line: int, cell: str) -> dict[Mark, str]:
        if (found := readings(cell)) or not (found := _size_readings(cell)):
            return found
        if folded(cell) in self._words:
            return {}
        if not self._has_sizes:
            self._has_sizes = True
            text = "sizes are read as bytes, with 1kb as 1,024; so is a number without a unit"
            self._remarks.note(line, text)
        return found

    def _mark(self) -> Mark | None:
        if self._given:
            return self._given
        if len(self._shown) > 1:
            line, cell = [*self._shown.values()][-1]
            raise self._doubt(f"the file has both decimal marks ({cell!r} on line {line})")
        return next(iter(self._shown), None)

    def _doubt(self, why: str) -> BadInput:
        assert self._doubtful is not None
        line, cell = self._doubtful
        found = self._readings(line, cell)
        return self._remarks.error(
            line,
            f"{cell!r} is {found['.']} with --decimal point and {found[',']} with --decimal comma, "
            f"and {why}; pass one of the two",
        )
