"""A short cut for a large bundle that only grows, as in a replay or a backlog.

Nearly every item is then nobody's best in it, and leaves every claim below what is owned. With all
viewers' numbers side by side in one integer, two subtractions prove both. Each viewer has 64 bits,
of which the top one is set: it stays set unless more is taken away than there was. It needs a
little-endian machine.
"""

from array import array


class Headroom:
    def __init__(self, bests: list[int], gaps: list[int]) -> None:
        """For each viewer, its best in the bundle, and how far its rest may rise.

        Raises `OverflowError` if a number is negative or has over 64 bits.
        """
        self._bytes = 8 * len(bests)
        self._top_bits = top_bits = int.from_bytes(b"\0\0\0\0\0\0\0\x80" * len(bests), "little")
        self._bests = int.from_bytes(array("Q", bests), "little") | top_bits
        self._left = self._gaps = int.from_bytes(array("Q", gaps), "little") | top_bits

    def takes(self, goods: "array[int]") -> bool:
        """Add an item to the rests, if it fits."""
        values = int.from_bytes(goods, "little")
        left = self._left - values
        if left & (self._bests - values) & self._top_bits != self._top_bits:
            return False
        self._left = left
        return True

    def taken(self) -> "array[int]":
        return array("q", (self._gaps - self._left).to_bytes(self._bytes, "little"))
