"""The embedded service in the test's own process, where its constants can be changed."""

import asyncio
from contextlib import asynccontextmanager

from prometheus_client import REGISTRY

from streamfair import Client
from streamfair.logs.sqlite import SqliteLog
from streamfair.service import daemon
from streamfair.service.http.access import Listener
from streamfair.service.worker import Policy
from tests.support.processes import free_port


@asynccontextmanager
async def serving(folder, retain_bytes=1 << 30, **policy):
    """Gives a client, with the service's address as its `url`."""
    log, listener = SqliteLog(folder / "data", retain_bytes), Listener(port=free_port())
    listening, stop = asyncio.Event(), asyncio.Event()
    service = asyncio.create_task(
        daemon.serve(log, listener, Policy(**policy), stop, on_listening=listening.set)
    )
    try:
        await until(lambda: listening.is_set() and REGISTRY.get_sample_value("streamfair_ready"))
        async with Client(listener.url) as client:
            client.url = listener.url
            yield client
    finally:
        stop.set()
        await service


async def until(condition):
    """The deadline only keeps a failure short."""
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)
