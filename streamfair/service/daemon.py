"""The service's process: its logging, its signals, and its parts, started and stopped in order."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

import structlog
from structlog.typing import Processor

from streamfair.allocators import base
from streamfair.errors import StreamfairError
from streamfair.logs.protocol import Log
from streamfair.service import child_process, metrics, os_limits
from streamfair.service.http import server
from streamfair.service.http.access import Listener
from streamfair.service.mqtt import bridge
from streamfair.service.mqtt.broker import Broker
from streamfair.service.supervisor import PartitionTask, Supervisor
from streamfair.service.webhooks import delivery
from streamfair.service.webhooks.posting import Poster
from streamfair.service.worker import Policy

logger = structlog.get_logger()


async def serve(
    log: Log,
    listener: Listener,
    policy: Policy,
    stop: asyncio.Event,
    broker: Broker | None = None,
    on_listening: Callable[[], None] = lambda: None,
) -> None:
    """Run until `stop` is set. HTTP is up from the start, so that probes get true answers."""
    posters = list(map(Poster, policy.webhooks))
    jobs: list[PartitionTask] = [partial(delivery.run, poster) for poster in posters]
    supervisor = Supervisor(log, policy, [*jobs, partial(bridge.run, broker)] if broker else jobs)
    policy.budget.stopping = stop.is_set
    metrics.READY.set_function(lambda: not supervisor.unready())
    metrics.MEMORY_BUDGET.set_function(lambda: policy.budget.size)
    metrics.MEMORY_CHARGED.set_function(lambda: policy.budget.used)
    async with AsyncExitStack() as parts:
        for poster in posters:
            parts.push_async_callback(poster.aclose)
        await parts.enter_async_context(server.listening(supervisor, listener, policy.budget))
        logger.info("listening", url=listener.url)
        on_listening()
        try:
            await supervisor.run(stop)
        except* StreamfairError as errors:
            raise _first(errors) from None
    logger.info("stopped")


def run(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]], stop_seconds: float) -> None:
    """Run `main` as the whole of a process. SIGTERM and SIGINT set the event that it is given."""
    # While an allocator's thread is busy, the event loop waits this long for the GIL each time.
    sys.setswitchinterval(0.001)
    base.make_long_call = child_process.call
    os_limits.raise_files_max()
    os_limits.share_memory_among_threads()

    async def with_signals() -> None:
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
        runner.run(with_signals())


def _give_up() -> None:
    """Leaving at any moment is safe: what is not committed is applied again at the next start."""
    logger.warning("stopped at the deadline, without a last snapshot; nothing is lost")
    os._exit(0)


def _first(errors: BaseException) -> BaseException:
    return _first(errors.exceptions[0]) if isinstance(errors, BaseExceptionGroup) else errors


def configure_logging(level: str) -> None:
    """Log to standard error: plain text on a terminal, and JSON anywhere else."""
    stamp: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    terminal = sys.stderr.isatty()
    render: list[Processor] = (
        # The default traceback would show local variables, and with them secrets.
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if terminal
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    formatter = structlog.stdlib.ProcessorFormatter
    structlog.configure(
        processors=[*stamp, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        formatter(
            foreign_pre_chain=stamp,
            processors=[formatter.remove_processors_meta, *render],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    # These log every retry, and at their own debug level every request, passwords included.
    for library in ("aiokafka", "mqtt"):
        logging.getLogger(library).setLevel(logging.WARNING if level == "debug" else logging.FATAL)
