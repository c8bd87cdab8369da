"""Choices that should look random, and must be the same on every run."""

_GOLDEN = 0x9E3779B97F4A7C15
"""2^64 over the golden ratio."""


def scatter(number: int, below: int = 2**64) -> int:
    """Spreads any run of numbers evenly, and every second, third or fourth of them too."""
    return number * _GOLDEN % 2**64 * below >> 64
