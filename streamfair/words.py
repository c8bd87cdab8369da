"""Counts, amounts and lists inside sentences."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

_NAMES_SHOWN = 8


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], count: int | None = None) -> str:
    """The first few of `count` names, and how many more there are."""
    rest = (len(names) if count is None else count) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")


def joined(names: Sequence[str], count: int | None = None) -> str:
    """Like `listed`, but a whole list ends with "and"."""
    if 1 < len(names) <= _NAMES_SHOWN:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return listed(names, count)


def rounded(amount: str) -> str:
    """An exact decimal with as many digits as a person reads: two places, or three figures."""
    number = Decimal(amount)
    places = 2 if abs(number) >= 1 else 2 - number.adjusted()
    return f"{number:,.{places}f}".rstrip("0").removesuffix(".")


def percent(part: float) -> str:
    """With thousands of agents a share is small, and gets more digits."""
    return f"{part:.{1 if part == 0 or abs(part) >= 0.01 else 2 if abs(part) >= 0.001 else 3}%}"


def span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def about_unfairness(unfair: Mapping[str, str]) -> str:
    """The `unfair` of a change as a clause. It needs no pool, so a client can say it too."""
    return f"{unfair['agent']} envies {unfair['envies']} by {unfair['by']} even without one item"
