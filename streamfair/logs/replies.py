"""How a sender learns the outcome of its events, whichever instance applies them.

The sender tags each event with a header, `token:index`. The worker commits one line for each
tagged event under that token, and the log brings the lines back to whoever waits for it.
"""

import asyncio
import re
import secrets
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import orjson

from streamfair.engine import Pool
from streamfair.engine.event_types import type_of
from streamfair.errors import Undecided
from streamfair.events.changes import Joiner, seq_of
from streamfair.events.parsing import Event, parse_exactly
from streamfair.logs.protocol import Headers, Record

HEADER = "streamfair-reply"
Outcome = dict[str, Any]
_KEEPS_HOLDERS = re.compile(rb',"cause":"(update|accept|decline)","item":')
"""Such a change does not tell who has kept a copy, so the reply does."""


def return_address(headers: Headers) -> tuple[bytes, int] | None:
    for name, value in headers:
        if name == HEADER and value and len(value) < 64:
            token, _, index = value.partition(b":")
            if index.isdigit():
                return token, int(index)
    return None


def line(index: int, status: bytes, record: bytes) -> bytes:
    """A change, a rejection or a repeat, given as a JSON object, with the event it answers."""
    return b'{"index":%d,"status":"%b",%b' % (index, status, record[1:])


def answer(event: bytes, pool: Pool, records: list[bytes]) -> tuple[bytes, list[bytes]]:
    """The status and the records that answer an event which the pool has just applied."""
    if not records:
        return b"repeat", [orjson.dumps(_repeat(parse_exactly(event), pool))]
    # An item that opened its pool has two changes. The sender asked about the last.
    records = [one for one in records if seq_of(one) == pool.seq]
    if _KEEPS_HOLDERS.search(records[-1]):
        last = orjson.loads(records[-1])
        records[-1] = orjson.dumps(last | _present_holders(pool, last["item"]))
    if pool.note:
        records[-1] = orjson.dumps(orjson.loads(records[-1]) | {"note": pool.note})
    return b"accepted", records


def _repeat(event: Event, pool: Pool) -> Outcome:
    repeat: Outcome = {"v": 1, "pool": pool.name, "seq": pool.seq}
    if type_of(event).subject(event) == "item":
        repeat |= {"item": str(event["item"]), **_present_holders(pool, str(event["item"]))}
    if pool.note:
        repeat["note"] = pool.note
    return repeat


def _present_holders(pool: Pool, name: str) -> Outcome:
    view = pool.view
    if (item := view.numbers.get(name)) is None:
        return {"owner": None}
    return _holders(list(map(view.name, view.holders(item))), view.rules_of(item).copies)


def _holders(holders: Sequence[str | None], copies: int) -> Outcome:
    fields: Outcome = {"owner": holders[0] if holders else None}
    if copies > 1:
        fields["holders"] = holders
    if len(holders) < copies:
        fields["waits"] = True
    return fields


class Replies:
    """The senders of this process that are waiting."""

    def __init__(self) -> None:
        self._waiting: dict[bytes, Collector] = {}

    async def ask(
        self,
        events: Sequence[bytes],
        append: Callable[[Sequence[Record]], Awaitable[None]],
        seconds: float,
    ) -> list[Outcome]:
        """Wait for as long as outcomes keep coming, and `seconds` more."""
        token = secrets.token_hex(8).encode()
        sender = self._waiting[token] = Collector()
        try:
            await append(
                [
                    Record(event, headers=[(HEADER, b"%b:%d" % (token, index))])
                    for index, event in enumerate(events)
                ]
            )
            while len(sender.outcomes) < len(events):
                sender.heard.clear()
                async with asyncio.timeout(seconds):
                    await sender.heard.wait()
        except TimeoutError:
            raise Undecided(
                f"the events are stored, but no service applied them within {seconds:g} s; "
                "they will be, and with an idempotency_key on each it is safe to send them again"
            ) from None
        finally:
            del self._waiting[token]
        return [sender.outcomes[index] for index in range(len(events))]

    def deliver(self, token: bytes, lines: Sequence[bytes]) -> None:
        if sender := self._waiting.get(token):
            for text in lines:
                sender.take(orjson.loads(text))
            sender.heard.set()


class Collector:
    """Turns the lines for one sender into an outcome for each of its events."""

    def __init__(self) -> None:
        self.outcomes: dict[int, Outcome] = {}
        self.heard = asyncio.Event()
        self._joiner = Joiner()

    def take(self, outcome: Outcome) -> None:
        index = outcome.pop("index")
        if outcome["status"] == "accepted":
            whole = self._joiner.feed(outcome)
            if whole is None:
                return
            outcome = whole
            if outcome["cause"] in ("item", "reopen"):
                takers = [one["to"] for one in whole["changes"] if one["item"] == whole["item"]]
                leader = whole.get("leaders", {}).get(whole["item"])
                takers.sort(key=lambda taker: taker != leader)
                outcome |= _holders(takers, whole.get("copies", 1))
        self.outcomes[index] = outcome
