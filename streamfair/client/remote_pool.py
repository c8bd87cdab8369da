"""One pool of a running service, with the methods of a `Pool`."""

from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any

from streamfair.client.messages import Event, Outcome
from streamfair.client.rules import PoolRules
from streamfair.client.sender import Sender, opening
from streamfair.engine import Code, Rejected


class RemotePool(Sender[Coroutine[Any, Any, Outcome]]):
    """From `Client.pool`. Each method sends one event and gives its outcome, or raises `Rejected`.

    Each waits for a round trip, so `Client.ask` is faster for many events.
    """

    def __init__(
        self,
        name: str,
        ask: Callable[[Event], Awaitable[list[Outcome]]],
        preview: Callable[[Sequence[Event]], Awaitable[list[Outcome]]] | None = None,
    ) -> None:
        self.name = name
        self._ask = ask
        self._preview = preview

    async def open(
        self,
        agents: Iterable[str],
        allocator: str | None = None,
        *,
        rules: PoolRules | None = None,
        **terms: Any,
    ) -> Outcome:
        """On the same terms as before it is a repeat, so a producer may do it at every start."""
        return await self._send(opening(agents, allocator, rules, terms))

    async def close(self, *, idempotency_key: str | None = None) -> Outcome:
        """Close the pool, for every client, and drop its items."""
        key = {} if idempotency_key is None else {"idempotency_key": idempotency_key}
        return await self._send({"type": "close", **key})

    async def preview(self, *events: Event) -> list[Outcome]:
        """What would become of these events, which need not name the pool. Nothing is stored."""
        if self._preview is None:
            raise TypeError("only a pool from Client.pool has previews")
        return await self._preview(events)

    async def _send(self, event: Mapping[str, Any]) -> Outcome:
        (outcome,) = await self._ask({**event, "pool": self.name})
        if outcome.code is None:
            return outcome
        rejected = Rejected(Code(outcome.code), outcome.reason or "")
        rejected.pool = self.name
        raise rejected
