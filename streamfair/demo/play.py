"""Plays the story into a real service, and narrates what a subscriber receives."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import partial
from pathlib import Path

from streamfair import Client
from streamfair.client.narration import narrate
from streamfair.demo import live_desk
from streamfair.demo.story import DESK, LEADS, Story, desk
from streamfair.logs.sqlite import SqliteLog
from streamfair.service import daemon
from streamfair.service.http.access import Listener
from streamfair.service.worker import Policy
from streamfair.waiting import within

Pause = Callable[[], Awaitable[bool]]
"""Waits between two events, and tells whether the demo is to stop."""


async def play(
    folder: Path, listener: Listener, pause_seconds: float, stay: bool, stop: asyncio.Event
) -> None:
    listening = asyncio.Event()

    async def show_once_listening() -> None:
        await listening.wait()  # if the port is taken, it is another service that answers there
        await _show(listener, pause_seconds, stay, stop)

    serving = daemon.serve(SqliteLog(folder), listener, Policy(), stop, on_listening=listening.set)
    service, show = asyncio.create_task(serving), asyncio.create_task(show_once_listening())
    await asyncio.wait([service, show], return_when=asyncio.FIRST_COMPLETED)
    show.cancel()
    stop.set()
    await service
    if show.done() and not show.cancelled():
        show.result()


async def _show(listener: Listener, pause_seconds: float, stay: bool, stop: asyncio.Event) -> None:
    async with Client(listener.url, token=listener.token) as client:
        await client.pools()  # waits until the service has started
        _say(f"streamfair is running. Watch it live at {listener.url}")
        _say("The stream is simulated: every name and value in it is made up.")
        for act in (_leads, _desk):
            await act(client, partial(within, pause_seconds, stop))
            if stop.is_set():
                return
        await live_desk.play(client, max(4 * pause_seconds, 0.05), _say)
        if stay:
            await live_desk.leave_offers(client, listener.url, _say)
            _say(f"\nThe page stays up at {listener.url} until you press Ctrl-C.")
            await stop.wait()


async def _leads(client: Client, pause: Pause) -> None:
    moves: Counter[str] = Counter()
    async with aclosing(client.changes(LEADS)) as subscription:
        for step in Story():
            if isinstance(step, str):
                _say(f"\n{step}")
                continue
            (outcome,) = await client.ask(step)
            if step["pool"] != LEADS:
                continue
            if outcome.change:
                change = await anext(subscription)
                moves[change.cause] += len(change.moves)
                _say(*narrate(change))
            else:
                _say(f"       rejected ({outcome.code}): {outcome.reason}")
            if await pause():
                return
    _say("\nAfter every event, nobody envied anybody by more than one lead (EF1).")
    _say(f"Moves: {moves['item']} for new leads, {moves.total() - moves['item']} for all the rest.")


async def _desk(client: Client, pause: Pause) -> None:
    earlier, watched = desk()
    _say("\nNext, a help desk on rota. Its agents have shifts, skills and room for two tickets.")
    _say(f"We skip its first {len(earlier):,} events. A ticket's size is its minutes of work.")
    await client.ask(*earlier)
    for event in watched:
        (outcome,) = await client.ask(event)
        if outcome.change:
            _say(*narrate(outcome.change))
        if await pause():
            return
    pool = await client.allocation(DESK)
    _say(f"\nMoves: {pool['moves']}. Each agent has had about its due for the time it was able:")
    for agent in pool["agents"]:
        explanation = await client.explain(DESK, agent)
        received, due = float(explanation["received"]), float(explanation["due"])
        _say(f"  {agent:<5}{received:>6,.0f} minutes of {due:,.0f}")


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
