"""What checking an event against its pool comes to."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class Step:
    """An event that the pool will take. Nothing has been written yet."""

    about: dict[str, object]
    """The fields that describe the event in its change."""
    write: Callable[[], None]
    """Puts the event on the board, with whatever the rules force. This can be rolled back."""
    remember: Callable[[], None] = lambda: None
    """Updates the inventory, once nothing can fail."""
    item: int | None = None
    format: int = 1
    """The lowest format version that can store it."""
    growth: int = 0
    """About how many bytes it adds."""


@dataclass(frozen=True, slots=True)
class Repeat:
    hint: str | None = None
    """For a sender who may have meant something else."""
