"""Bearer tokens: what each may do, and the operator's file of them, read again as it changes."""

import asyncio
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import structlog

from streamfair.errors import BadInput
from streamfair.service import metrics, settings_file
from streamfair.service.settings_file import PoolPatterns

POLL_SECONDS = 0.25

logger = structlog.get_logger()


@dataclass(frozen=True)
class Rights:
    """What a caller may do. The default is everything."""

    pools: PoolPatterns = field(default_factory=PoolPatterns)
    write: bool = True
    digest: str | None = None
    """Of the token, if it is from the file and so can be revoked."""
    name: str = field(default="", compare=False)


def digest_of(token: str) -> str:
    return sha256(token.encode(errors="surrogateescape")).hexdigest()


class Tokens:
    """Raises `BadInput` for a bad file at the start. Later, a bad file changes no token."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._by_digest = _read(path, text := settings_file.read_text(path))
        self._applied: str | None = text
        self._problem: str | None = None
        self._streams: dict[Callable[[], None], Rights] = {}

    def rights(self, token: str) -> Rights | None:
        """The time that this takes can only tell of a digest, which does not give a token away."""
        return self._by_digest.get(digest_of(token)) if token else None

    @contextmanager
    def revocable(self, rights: Rights, cut: Callable[[], None]) -> Iterator[None]:
        """During the block, `cut` is called if the token is removed or its rights change."""
        if rights.digest:
            self._streams[cut] = rights
        try:
            yield
        finally:
            self._streams.pop(cut, None)

    async def watch(self) -> None:
        """A text counts once it has been read twice, since an editor may be writing the file."""
        seen = self._applied
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                before, seen = seen, await asyncio.to_thread(settings_file.read_text, self._path)
                if seen == before != self._applied:
                    self._applied = seen
                    self._replace(await asyncio.to_thread(_read, self._path, seen))
            except BadInput as error:
                self._applied = None
                self._report(str(error))
            for cut, rights in list(self._streams.items()):
                if self._by_digest.get(rights.digest or "") != rights:
                    cut()

    def _replace(self, by_digest: dict[str, Rights]) -> None:
        self._by_digest, self._problem = by_digest, None
        metrics.TOKENS_STALE.set(0)
        logger.info("read the tokens again", tokens=len(by_digest))

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            logger.error("the earlier tokens stay in force", error=problem)
        self._problem = problem
        metrics.TOKENS_STALE.set(1)


def _read(path: Path, text: str) -> dict[str, Rights]:
    by_digest: dict[str, Rights] = {}
    for entry in settings_file.entries(path, text, "token", ("name", "sha256", "pools", "right")):
        digest, right = entry.text("sha256").lower(), entry.text("right")
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise entry.error("sha256", "takes 64 hex digits; 'streamfair token' makes an entry")
        if digest in by_digest:
            raise entry.error("sha256", f"is that of {by_digest[digest].name} too")
        if right not in ("read", "write"):
            raise entry.error("right", 'is "read" or "write"')
        by_digest[digest] = Rights(entry.pools(), right == "write", digest, entry.name)
    return by_digest
