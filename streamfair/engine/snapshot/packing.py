"""Columns of integers as base64 of little-endian 64-bit words.

That is about as short as decimal text, and many times quicker. A column with a larger number is a
list of decimal strings.
"""

import sys
from array import array
from base64 import b64decode, b64encode
from collections.abc import Iterable

from streamfair.board.rows import Dense

CELLS_PER_BLOCK = 40_000


def pack(rows: Iterable[Iterable[int]]) -> str | list[str]:
    """Several rows as one column. Each must bear being read twice."""
    rows, cells = list(rows), array("q")
    try:
        for row in rows:
            cells.extend(row)
    except OverflowError:
        return [str(value) for row in rows for value in row]
    return b64encode(_little_endian(cells)).decode()


def unpack(packed: str | list[str]) -> Dense:
    if isinstance(packed, list):
        return list(map(int, packed))
    return _little_endian(array("q", b64decode(packed)))


def _little_endian(cells: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        cells.byteswap()
    return cells
