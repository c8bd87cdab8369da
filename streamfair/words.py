"""Counts, amounts and lists inside sentences."""

from collections.abc import Sequence
from decimal import Decimal

_NAMES_SHOWN = 8
_PREFIXES = "MGTPE"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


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


def brief(amount: str) -> str:
    """Shorter still, for a crowded table: no places from 100 on, and 1.23M from a million on."""
    number = Decimal(amount)
    if abs(number) < 999_999.5:
        return rounded(amount) if abs(number) < 100 else f"{number:,.0f}"
    figures = Decimal(f"{number:.2e}")
    thousands = min(figures.adjusted() // 3, len(_PREFIXES) + 1)
    return rounded(str(figures.scaleb(-3 * thousands))) + _PREFIXES[thousands - 2]


def percent(part: float) -> str:
    """With thousands of agents a share is small, and gets more digits."""
    return f"{part:.{1 if part == 0 or abs(part) >= 0.01 else 2 if abs(part) >= 0.001 else 3}%}"


def span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def capitalised(line: str) -> str:
    return line[:1].upper() + line[1:]
