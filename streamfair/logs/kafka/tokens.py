"""Bearer tokens for SASL OAUTHBEARER, which are fetched again as they expire."""

import asyncio
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Callable

from streamfair.errors import BadInput, StreamfairError, Unavailable

TokenSource = Callable[[], str]
"""Returns a token that is valid now. It is called on a thread, so it may block."""

FETCH_SECONDS = 30
REUSE_SECONDS = 60
"""An instance opens dozens of connections at once, and they share one token."""
RETRY_SECONDS = 1


class NoToken(Unavailable):
    """The source has failed. That may pass, as when a sidecar has yet to write the first token."""


class TokenCache:
    """The latest token of a source. Any thread or event loop may ask for it."""

    def __init__(self, source: TokenSource) -> None:
        self._source = source
        self._lock = threading.Lock()
        self._token = self._failure = ""
        self._reuse_until = 0.0

    async def get(self) -> str:
        try:
            return await asyncio.wait_for(asyncio.to_thread(self._get), FETCH_SECONDS)
        except TimeoutError:
            raise NoToken(f"no token for Kafka came within {FETCH_SECONDS} s") from None

    def expire(self, token: str, in_seconds: float = 0) -> None:
        """Stop handing this token out, because a broker has refused it or said when it ends."""
        if token == self._token:
            self._reuse_until = min(self._reuse_until, time.monotonic() + in_seconds)

    def _get(self) -> str:
        with self._lock:
            if time.monotonic() >= self._reuse_until:
                self._token, self._failure = self._fetch()
                seconds = RETRY_SECONDS if self._failure else REUSE_SECONDS
                self._reuse_until = time.monotonic() + seconds
            if self._failure:
                raise NoToken(f"cannot get a token for Kafka: {self._failure}")
            return self._token

    def _fetch(self) -> tuple[str, str]:
        """A token, or else why there is none. The reason never quotes what the source returned."""
        try:
            token = self._source()
        except Exception as error:  # the source is the user's own code
            return "", str(error) if isinstance(error, StreamfairError) else repr(error)
        if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token.strip()):
            return "", "its source must give the token alone, as one word of text"
        return token.strip(), ""


def from_command(command: str) -> TokenSource:
    """A source that runs a program, without a shell, and takes what it prints."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        raise BadInput("--kafka-token-command takes a program and its arguments") from None

    def run() -> str:
        # The arguments may hold a secret, so the errors name only the program.
        try:
            done = subprocess.run(
                [program, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=FETCH_SECONDS,
            )
        except OSError as error:
            raise NoToken(f"cannot run {program}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise NoToken(f"{program} did not finish within {FETCH_SECONDS} s") from None
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2][:200]
            raise NoToken(f"{program} exited with {done.returncode}: {last_line}".rstrip(": "))
        return done.stdout

    return run
