"""Waiting in asyncio: with a timeout, with growing pauses, and giving up on a task."""

import asyncio
from contextlib import suppress
from typing import Any


async def within(seconds: float, event: asyncio.Event) -> bool:
    """Whether the event is set within so many seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


def abandon(task: asyncio.Task[Any]) -> None:
    """Cancel a task. If it has failed already, keep asyncio from logging its error."""
    if not task.cancel() and not task.cancelled():
        task.exception()


class Backoff:
    """Pauses that double from `first_seconds` to `seconds_max`."""

    def __init__(self, first_seconds: float = 0.25, seconds_max: float = 5.0) -> None:
        self._first_seconds = self._seconds = first_seconds
        self._seconds_max = seconds_max

    def next_seconds(self) -> float:
        seconds, self._seconds = self._seconds, min(2 * self._seconds, self._seconds_max)
        return seconds

    def reset(self) -> None:
        self._seconds = self._first_seconds
