"""`streamfair send`: a file's events into the service."""

import asyncio
import queue
import threading
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import typer

from streamfair.cli.connection import takes_client
from streamfair.cli.inputs import events_of, takes_reading
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.results import EventNotes
from streamfair.cli.terminal import tell
from streamfair.client.remote import Client
from streamfair.engine import Rejected
from streamfair.events.parsing import parse
from streamfair.files import ReadOptions

BATCH_MAX = 2000
Line = tuple[int, bytes]


@takes_client
@takes_reading
def send(
    client: Client,
    reading: ReadOptions,
    file: Annotated[str, typer.Argument(help="Events or a table; - reads a pipe.")],
    allocator: AllocatorName = None,
    no_wait: Annotated[bool, option("no-wait", "Only store them; learn no outcomes.")] = False,
) -> None:
    """Send events or a table to the service, and report any rejections.

    A file can be sent again if it has only an open and items, or if its events have an
    idempotency_key.

    Example: streamfair send leads.csv --pool leads
    """
    lines = events_of(file, replace(reading, allocator=allocator, opened_elsewhere=True))
    counts, notes = Counter[str](), EventNotes()
    try:
        asyncio.run(_send(client, lines, not no_wait, counts, notes))
    finally:
        notes.finish()
        if counts:
            tell(", ".join(f"{number:,} {status}" for status, number in sorted(counts.items())))
    if counts["rejected"]:
        raise typer.Exit(1)


async def _send(
    client: Client, lines: Iterator[Line], wait: bool, counts: Counter[str], notes: EventNotes
) -> None:
    def report(line: int, code: object, reason: object) -> None:
        counts["rejected"] += 1
        tell(f"line {line}: {code}: {reason}")

    async with client:
        async for batch in _as_they_come(lines):
            sound = {}
            for at, (line, data) in enumerate(batch):
                try:
                    parse(data)  # over HTTP, one broken line would turn its whole batch away
                    sound[at] = data
                except Rejected as rejected:
                    report(line, rejected.code, rejected.reason)
            if not wait:
                await client.send(*sound.values())
                counts["stored"] += len(sound)
                continue
            for at, outcome in zip(sound, await client.ask(*sound.values()), strict=True):
                if outcome.status == "rejected":
                    report(batch[at][0], outcome.code, outcome.reason)
                else:
                    counts["repeated" if outcome.status == "repeat" else "accepted"] += 1
                    if outcome.note and notes.is_news(outcome.note):
                        tell(f"note: line {batch[at][0]}: {outcome.note}")


async def _as_they_come(lines: Iterator[Line]) -> AsyncIterator[list[Line]]:
    """Batches of what has been read so far, so that a slow pipe's events do not wait."""
    waiting: queue.Queue[Line | Exception | None] = queue.Queue(BATCH_MAX)

    def read() -> None:
        try:
            for line in lines:
                waiting.put(line)
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    def take() -> list[Line | Exception | None]:
        with suppress(queue.Empty):
            return [waiting.get(timeout=0.2), *(waiting.get() for _ in range(waiting.qsize()))]
        return []

    threading.Thread(target=read, daemon=True).start()
    while True:
        taken = await asyncio.to_thread(take)
        if batch := [entry for entry in taken if isinstance(entry, tuple)]:
            yield batch
        if taken and taken[-1] is None:
            return
        if taken and isinstance(taken[-1], Exception):
            raise taken[-1]
