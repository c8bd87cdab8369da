"""`streamfair tail`: changes as they are published."""

import asyncio
import os
import stat
import sys
from contextlib import aclosing, suppress
from typing import Annotated

import typer

from streamfair.cli.connection import takes_client
from streamfair.cli.options import option
from streamfair.cli.terminal import shown, write_lines
from streamfair.client.narration import narrate
from streamfair.client.remote import Client
from streamfair.errors import Gone, StreamfairError


@takes_client
def tail(
    client: Client,
    pool: Annotated[str | None, typer.Argument(help="Without it, every pool.")] = None,
    after: Annotated[int | None, option("after", "Start after this seq.", min=-1)] = None,
    no_follow: Annotated[bool, option("no-follow", "Stop at the present.")] = False,
    words: Annotated[bool, option("words", "Print for people, in place of JSON.")] = False,
) -> None:
    """Print changes as JSON Lines, from the first, and go on as they come.

    Example: streamfair tail leads --after 100
    """
    with suppress(asyncio.CancelledError):
        asyncio.run(_tail(client, pool, after, follow=not no_follow, words=words))


async def _tail(
    client: Client, pool: str | None, after: int | None, follow: bool, words: bool
) -> None:
    _end_with_the_reader()
    async with client:
        try:
            await (_in_words if words else _as_published)(client, pool, after, follow)
        except Gone as gone:
            if pool is None:
                raise
            now = (await client.allocation(pool))["seq"]
            raise Gone(f"{gone}: 'streamfair show', and then --after {now}") from None


async def _as_published(client: Client, pool: str | None, after: int | None, follow: bool) -> None:
    async with aclosing(client.records(pool, after=after, follow=follow)) as batches:
        async for records in batches:
            write_lines(records)


async def _in_words(client: Client, pool: str | None, after: int | None, follow: bool) -> None:
    allocators: dict[str, str | None] = {}
    async with aclosing(client.changes(pool, after=after, follow=follow)) as changes:
        async for change in changes:
            if change.cause == "open":
                allocators[change.pool] = change.record["allocator"]
            elif change.cause == "close":
                allocators.pop(change.pool, None)
            elif change.unfair and change.pool not in allocators:
                allocators[change.pool] = await _allocator_of(client, change.pool)
            label = "" if pool else f"{change.pool} "
            lines = narrate(change, allocators.get(change.pool))
            write_lines([shown(label + line).encode() for line in lines])


async def _allocator_of(client: Client, pool: str) -> str | None:
    """It only chooses some words, so the changes go on if the pool is closed or out of reach."""
    with suppress(StreamfairError):
        return str((await client.allocation(pool))["allocator"])
    return None


def _end_with_the_reader() -> None:
    """End when `head` does, instead of at the next change. A broken pipe polls as readable."""
    if sys.platform == "linux" and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
        loop, task = asyncio.get_running_loop(), asyncio.current_task()

        def end() -> None:
            loop.remove_reader(sys.stdout.fileno())
            if task:
                task.cancel()

        loop.add_reader(sys.stdout.fileno(), end)
