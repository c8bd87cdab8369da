"""The service as a whole: its parts, started and stopped in order."""

import asyncio
import gc
import os
import signal
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import structlog

from streamfair.errors import StreamfairError
from streamfair.logs.protocol import Log
from streamfair.service import host, metrics
from streamfair.service.crew import Crew
from streamfair.service.http import server
from streamfair.service.http.guard import Door
from streamfair.service.mqtt import bridge
from streamfair.service.mqtt.broker import Broker
from streamfair.service.worker import Policy

logger = structlog.get_logger()


async def serve(
    log: Log,
    door: Door,
    policy: Policy,
    stop: asyncio.Event,
    broker: Broker | None = None,
    on_listening: Callable[[], None] = lambda: None,
) -> None:
    """Run until `stop` is set. HTTP is up from the start, so that probes get true answers."""
    crew = Crew(log, policy, partial(bridge.run, broker) if broker else None)
    policy.budget.stopping = stop.is_set
    metrics.READY.set_function(lambda: not crew.unready())
    metrics.MEMORY_BUDGET.set_function(lambda: policy.budget.size)
    metrics.MEMORY_CHARGED.set_function(lambda: policy.budget.used)
    async with server.listening(crew, door, policy.budget.limit):
        logger.info("listening", url=door.url)
        on_listening()
        try:
            await crew.run(stop)
        except* StreamfairError as errors:
            raise _first(errors) from None
    logger.info("stopped")


def run(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]], stop_seconds: float) -> None:
    """Run `main` as the whole of a process. SIGTERM and SIGINT set the event that it is given."""
    # The event loop waits this long for a busy allocator's thread, at every turn.
    sys.setswitchinterval(0.001)
    # A batch is tens of thousands of short-lived objects, with no cycles among them.
    gc.set_threshold(50_000, 20, 100)
    host.raise_files_max()
    host.share_memory_among_threads()

    async def guarded() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(ThreadPoolExecutor(256))  # no partition waits for a thread

        def on_signal() -> None:
            logger.info("stopping")
            stop.set()
            loop.call_later(stop_seconds, _give_up)

        for number in (signal.SIGTERM, signal.SIGINT):
            try:
                loop.add_signal_handler(number, on_signal)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(on_signal))
        await main(stop)

    # Windows's default loop cannot watch the MQTT client's socket. Elsewhere this is the default.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(guarded())


def _give_up() -> None:
    """Leaving at any moment is safe: what is not committed is applied again at the next start."""
    logger.warning("stopped at the deadline, without a last snapshot; nothing is lost")
    os._exit(0)


def _first(errors: BaseException) -> BaseException:
    return _first(errors.exceptions[0]) if isinstance(errors, BaseExceptionGroup) else errors
