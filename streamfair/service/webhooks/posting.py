"""Gets one change to an endpoint: signed as Standard Webhooks defines, and tried until taken."""

import asyncio
import hmac
import random
import time
from base64 import b64encode
from contextlib import suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from io import BytesIO

import aiohttp
import structlog

from streamfair.events.changes import seq_of
from streamfair.service import metrics
from streamfair.service.endpoints import Endpoint
from streamfair.waiting import Backoff

REQUESTS_MAX = 16
"""How many requests an instance has under way to one endpoint."""
FIRST_PAUSE_SECONDS = 0.25
PAUSE_SECONDS_MAX = 30
RETRY_AFTER_SECONDS_MAX = 3600
ANSWER_BYTES_MAX = 64 << 10
ANSWER_SECONDS_MAX = 1
REFUSALS = (400, 409, 413, 422, 500)
"""The statuses that may be about one change. Any other failure is about the endpoint."""
_LARGE_BODY_BYTES = 1 << 20

logger = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Message:
    id: str
    pool: str
    body: bytes


class Poster:
    """One for each endpoint, with connections of its own, so that no endpoint waits for another."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._http = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=endpoint.tls),
            timeout=aiohttp.ClientTimeout(total=endpoint.timeout_seconds),
            headers={"Content-Type": "application/json", "User-Agent": "streamfair"},
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
        )
        self._requests = asyncio.Semaphore(REQUESTS_MAX)
        self._quiet_until = 0.0
        """`Retry-After` holds for the changes of all pools."""
        self._delivered = metrics.WEBHOOK_DELIVERIES.labels(endpoint.name)
        self._failed = metrics.WEBHOOK_FAILURES.labels(endpoint.name)
        self._skipped = metrics.WEBHOOK_SKIPPED.labels(endpoint.name)

    async def aclose(self) -> None:
        await self._http.close()

    async def deliver(self, message: Message) -> None:
        """Return when the endpoint has taken it, or has refused it `refusals_max` times."""
        backoff, refusals = Backoff(FIRST_PAUSE_SECONDS, PAUSE_SECONDS_MAX), 0
        while True:
            try:
                status = await self._post(message)
                if 200 <= status < 300:
                    self._delivered.inc()
                    return
                refusals += status in REFUSALS
                problem = f"it answered {status}"
            except (aiohttp.ClientError, OSError, ValueError) as error:
                problem = self._described(error)
            self._failed.inc()
            about = {"pool": message.pool, "seq": seq_of(message.body), "id": message.id}
            log = logger.bind(webhook=self.endpoint.name, **about, error=problem)
            if refusals == self.endpoint.refusals_max:
                self._skipped.inc()
                log.error("skipped a change that a webhook keeps refusing")
                return
            log.warning("a webhook failed, and will be tried again")
            await asyncio.sleep(backoff.next_seconds() * random.uniform(0.75, 1))

    async def _post(self, message: Message) -> int:
        body = message.body
        async with self._requests:
            while (pause := self._quiet_until - time.monotonic()) > 0:
                await asyncio.sleep(pause)
            async with self._http.post(
                self.endpoint.url,
                data=BytesIO(body) if len(body) > _LARGE_BODY_BYTES else body,
                headers=_signed(message, self.endpoint.keys),
                allow_redirects=False,
            ) as answer:
                if answer.status >= 300:
                    pause = retry_after_seconds(answer.headers.get("Retry-After", ""), time.time())
                    self._quiet_until = max(self._quiet_until, time.monotonic() + pause)
                if not answer.content.is_eof():
                    await _discard(answer.content)
                return answer.status

    def _described(self, error: Exception) -> str:
        """The text of most errors holds the URL."""
        if isinstance(error, TimeoutError):
            return f"no answer within {self.endpoint.timeout_seconds:g} s"
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return f"it is not trusted: {error.certificate_error}; see ca_file"
        if isinstance(error, aiohttp.ClientConnectorError):
            return f"cannot connect: {error.strerror}"
        return f"the exchange broke off ({type(error).__name__})"


def retry_after_seconds(header: str, now: float) -> float:
    """The header holds seconds or a date. Anything else asks for no pause."""
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        seconds = mktime_tz(date) - now if (date := parsedate_tz(header)) else float(header)
    return min(seconds, RETRY_AFTER_SECONDS_MAX) if seconds > 0 else 0


def _signed(message: Message, keys: tuple[bytes, ...]) -> dict[str, str]:
    timestamp = str(int(time.time()))
    content = f"{message.id}.{timestamp}.".encode() + message.body
    signatures = (b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
    return {
        "webhook-id": message.id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
    }


async def _discard(body: aiohttp.StreamReader) -> None:
    """Only the status counts. Reading a short body to its end lets the connection be used again."""
    with suppress(aiohttp.ClientError, OSError):
        async with asyncio.timeout(ANSWER_SECONDS_MAX):
            while body.total_bytes <= ANSWER_BYTES_MAX and await body.readany():
                pass
