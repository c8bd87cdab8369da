"""The demo's last part: simulated agents answer offers, or do not, and the service keeps time."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from typing import Any

from streamfair import Client, Offer
from streamfair.client.narration import narrate

POOL = "live-desk"
_TICKETS = {"T1": None, "T2": None, "T3": ["german"], "T4": None}
"""The skills that each needs. Nobody knows German."""
_ASLEEP = "bo"


async def play(client: Client, beat_seconds: float, say: Callable[..., None]) -> None:
    """An agent takes one beat to answer, and another to finish."""
    opening = _opening(beat_seconds)
    seconds = opening["rules"]["accept_within"]
    say(
        f"\nLast, a desk that runs by itself. An offer lapses after {seconds:g} s, on a real clock."
    )
    say("bo never answers, and di is on holiday. T3 needs German, until it escalates.")
    tickets = [{"pool": POOL, "item": name, "rules": {"needs": n}} for name, n in _TICKETS.items()]
    await client.ask(opening, *tickets)
    unfinished = set(_TICKETS)
    async with asyncio.TaskGroup() as agents, aclosing(client.changes(POOL)) as changes:
        async for change in changes:
            say(*narrate(change))
            for offer in change.offers:
                is_new = any(one.item == offer.item for one in change.transfers)
                if is_new and offer.agent != _ASLEEP:
                    agents.create_task(_work(client, offer, beat_seconds))
            if change.cause == "remove":
                unfinished.discard(change.record["item"])
            if not unfinished:
                break
    say("\nThe service wrote every tick.")


async def leave_offers(client: Client, url: str, say: Callable[..., None]) -> None:
    """Three more tickets, with long offers, for the reader to see on the page and to answer."""
    for item, agent in {"T5": "ana", "T6": "cy", "T7": "ana"}.items():
        rules = {"only": [agent], "accept_within": "1h", "escalate": []}
        await client.ask({"pool": POOL, "item": item, "rules": rules})
    answer = '{"type":"accept","item":"T5","agent":"ana"}'
    say("Three more tickets are left for you to answer, as with:")
    say(f"  echo '{answer}' | streamfair send - --pool {POOL} --url {url}")


def _opening(beat_seconds: float) -> dict[str, Any]:
    today = datetime.now(UTC).date()
    holiday = f"{today}/{today + timedelta(days=7)}"
    rules = {
        "capacity": 1,
        "accept_within": round(2 * beat_seconds, 3),
        "wrap_up": round(beat_seconds, 3),
        "escalate": [{"after": round(5 * beat_seconds, 3), "rules": {"needs": None}}],
        "agents": {_ASLEEP: {"misses_max": 2}, "di": {"away": [holiday]}},
    }
    agents = ["ana", _ASLEEP, "cy", "di"]
    return {"type": "open", "pool": POOL, "allocator": "rota", "agents": agents, "rules": rules}


async def _work(client: Client, offer: Offer, beat_seconds: float) -> None:
    await asyncio.sleep(beat_seconds)
    outcome = await client.pool(POOL).accept(offer.item, offer.agent)
    if outcome.status == "accepted":
        await asyncio.sleep(beat_seconds)
        await client.pool(POOL).remove(offer.item)
