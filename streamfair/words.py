"""Counts and lists inside sentences."""

from collections.abc import Sequence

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
