"""What the client needs of HTTP or of Kafka."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

Document = dict[str, Any]


@dataclass
class Place:
    """How far a subscriber has come. `records` moves it on, so that the next call resumes."""

    pool: str | None
    seq: int | None = None
    epoch: int | None = None
    cursors: str | None = None
    """Each partition's cursor. It is used in place of `seq` when following every pool."""


class Transport(Protocol):
    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def store(self, events: Sequence[bytes]) -> None: ...

    async def ask(self, events: Sequence[bytes]) -> list[Document]: ...

    async def preview(self, pool: str, events: Sequence[bytes]) -> list[Document]: ...

    async def pools(self) -> list[Document]: ...

    async def allocation(self, pool: str) -> Document: ...

    async def explain(self, pool: str, agent: str) -> Document: ...

    async def explain_item(self, pool: str, item: str) -> Document: ...

    async def export(self, pool: str) -> bytes: ...

    def records(self, place: Place, follow: bool) -> AsyncGenerator[Sequence[bytes], None]:
        """Yield records once each, in batches that may be empty, until a break or the end."""
