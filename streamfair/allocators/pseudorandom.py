"""Stand-ins for random choices. An allocator must decide the same on every run."""

from collections.abc import Iterator, Sequence
from itertools import chain

_GOLDEN = 0x9E3779B97F4A7C15
"""2^64 over the golden ratio."""


def scatter(number: int, below: int = 2**64) -> int:
    """Spreads any run of numbers evenly, and every second, third or fourth of them too."""
    return number * _GOLDEN % 2**64 * below >> 64


def scramble(number: int) -> int:
    """A number of 32 bits. Unlike with `scatter`, the steps between neighbours differ too."""
    return scatter(number * number + number + 1, 2**32)


def rotated(items: Sequence[int], start: int) -> Iterator[int]:
    """All the items, beginning at any one of them."""
    at = start % len(items) if items else 0
    return map(items.__getitem__, chain(range(at, len(items)), range(at)))
