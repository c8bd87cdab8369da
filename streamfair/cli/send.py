"""`streamfair send`: a file's events into the service."""

import asyncio
import queue
import threading
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import typer

from streamfair.cli.connection import takes_client
from streamfair.cli.inputs import events_of, takes_reading
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.results import EventNotes
from streamfair.cli.terminal import shown, tell, write_lines
from streamfair.client.messages import Change, Outcome
from streamfair.client.narration import narrate
from streamfair.client.remote import Client
from streamfair.engine import Rejected
from streamfair.errors import BadInput
from streamfair.events.parsing import parse
from streamfair.files import ReadOptions
from streamfair.words import counted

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
    dry_run: Annotated[bool, option("dry-run", "Print what would move; store nothing.")] = False,
) -> None:
    """Send events or a table to the service, and report any rejections.

    A file can be sent again if it has only an open and items, or if its events have an
    idempotency_key.

    Example: streamfair send leads.csv --pool leads
    """
    if dry_run and no_wait:
        raise BadInput("--dry-run stores nothing, and --no-wait only stores; pass one of them")
    lines = events_of(file, replace(reading, allocator=allocator, opened_elsewhere=True))
    tally = _Tally()
    try:
        asyncio.run(
            _preview(client, lines, tally) if dry_run else _send(client, lines, not no_wait, tally)
        )
    finally:
        tally.finish(dry_run)
    if tally.counts["rejected"]:
        raise typer.Exit(1)


class _Tally:
    """Counts what becomes of the events, and reports rejections and notes by line."""

    def __init__(self) -> None:
        self.counts = Counter[str]()
        self.moves = 0
        self._notes = EventNotes()

    def sound(self, lines: Iterable[Line]) -> list[Line]:
        """Those that parse. Over HTTP, one broken line would turn its whole batch away."""
        sound = []
        for line, data in lines:
            try:
                parse(data)
                sound.append((line, data))
            except Rejected as rejected:
                self._count(line, Outcome("rejected", code=rejected.code, reason=rejected.reason))
        return sound

    def add(self, lines: Iterable[Line], outcomes: Iterable[Outcome]) -> None:
        for (line, _), outcome in zip(lines, outcomes, strict=True):
            self._count(line, outcome)

    def finish(self, dry_run: bool) -> None:
        self._notes.finish()
        summary = ", ".join(f"{count:,} {status}" for status, count in sorted(self.counts.items()))
        if summary and dry_run:
            tell(f"{summary}, {counted(self.moves, 'move')}; a dry run, so nothing was stored")
        elif summary:
            tell(summary)

    def _count(self, line: int, outcome: Outcome) -> None:
        self.counts["repeated" if outcome.status == "repeat" else outcome.status] += 1
        if outcome.status == "rejected":
            tell(f"line {line}: {outcome.code}: {outcome.reason}")
        elif outcome.note and self._notes.is_news(outcome.note):
            tell(f"note: line {line}: {outcome.note}")


async def _send(client: Client, lines: Iterator[Line], wait: bool, tally: _Tally) -> None:
    async with client:
        async for batch in _as_they_come(lines):
            sound = tally.sound(batch)
            events = [data for _, data in sound]
            if wait:
                tally.add(sound, await client.ask(*events))
            else:
                await client.send(*events)
                tally.counts["stored"] += len(events)


async def _preview(client: Client, lines: Iterator[Line], tally: _Tally) -> None:
    sound = tally.sound(lines)
    async with client:
        outcomes = await client.preview(*(data for _, data in sound))
        changes = [outcome.change for outcome in outcomes if outcome.change]
        await _print_in_words(client, changes)
    tally.add(sound, outcomes)
    tally.moves = sum(len(change.moves) for change in changes)


async def _print_in_words(client: Client, changes: Sequence[Change]) -> None:
    """The words for an unfair pool depend on its allocator."""
    pools = await client.pools() if any(change.unfair for change in changes) else []
    allocators = {one["pool"]: one["allocator"] for one in pools}
    several = len({change.pool for change in changes}) > 1
    for change in changes:
        if change.cause == "open":
            allocators[change.pool] = change.record["allocator"]
        label = f"{change.pool} " if several else ""
        lines = narrate(change, allocators.get(change.pool))
        write_lines([shown(label + line).encode() for line in lines])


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
