"""Webhooks: what a dead endpoint costs the events, and how fast a quick receiver is served."""

import asyncio
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from multiprocessing import get_context
from statistics import median

from aiohttp import web

from tests.benchmarks import rigs
from tests.benchmarks.measure import medians, peak_mb, report
from tests.benchmarks.timers import processor_seconds
from tests.support.kafka.topics import OwnTopics
from tests.support.processes import free_port, listening, wait_until
from tests.support.service import Site
from tests.support.streams import chunks
from tests.support.webhooks import Receiver, write_file

ROUNDS = 9
EVENTS_A_ROUND = 36_000
DELIVERIES = 12_000


def drain(service, lines, counter="streamfair_events_total"):
    """The seconds until the counter has risen by one for each line: by the clock, and of CPU."""
    goal = service.metric(counter) + len(lines)
    started, used = time.perf_counter(), processor_seconds(service.process.pid)
    for portion in chunks(lines, 6000):
        service.send(portion)
    wait_until(lambda: service.metric(counter) >= goal, counter, seconds=600)
    return time.perf_counter() - started, processor_seconds(service.process.pid) - used


@contextmanager
def serving(hosts, url=None):
    with rigs.folder() as path, closing(Site(path, hosts and OwnTopics(hosts))) as site:
        yield site.serve(*["--webhooks", write_file(path, desk=url)] if url else [])


def with_a_dead_endpoint(log, hosts):
    """Two services take the same events in short turns. One has a port that refuses connections."""
    openings, events = rigs.interleaved(ROUNDS * EVENTS_A_ROUND, "integers")
    with ExitStack() as stack:
        dead = stack.enter_context(closing(Receiver()))
        services = [stack.enter_context(serving(hosts, url)) for url in (None, dead.url)]
        for service in services:
            service.ask(*(line for _, line in openings))
        rounds = [
            [drain(service, portion) for service in services]
            for portion in chunks([line for _, line in events], EVENTS_A_ROUND)
        ]
        assert services[1].metric("streamfair_webhook_failures_total") > 0
        without, beside = (peak_mb(service.process.pid) for service in services)
    clock, cpu = (median(plain[at] / hooked[at] for plain, hooked in rounds) for at in (0, 1))
    rate = EVENTS_A_ROUND / median(plain[0] for plain, _ in rounds)
    detail = f"{cpu:.2f} by CPU time; {rate:,.0f} a second; {beside:.0f} MB against {without:.0f}"
    report(f"{log}, rate with a dead endpoint over without", clock, at_least=0.9, detail=detail)


def receive(port):
    async def take(request):
        await request.read()
        return web.Response(status=204)

    async def run():
        await (runner := web.ServerRunner(web.Server(take, access_log=None))).setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()
        await asyncio.Event().wait()

    asyncio.run(run())


def deliveries(hosts, url, pools):
    streams = [rigs.lines(DELIVERIES // pools, pool=f"pool-{at}", seed=at) for at in range(pools)]
    lines = [line for turn in zip(*streams, strict=True) for line in turn]
    with serving(hosts, url) as service:
        return len(lines) / drain(service, lines, "streamfair_webhook_deliveries_total")[0]


def to_a_quick_receiver(log, hosts):
    receiver = get_context("spawn").Process(target=receive, args=[port := free_port()])
    receiver.start()
    try:
        wait_until(lambda: listening(port), "the receiver")
        trial = partial(deliveries, hosts, f"http://127.0.0.1:{port}")
        one, many = medians(partial(trial, 1), partial(trial, rigs.POOLS))
    finally:
        receiver.kill()
    report(f"{log}, deliveries a second", many, detail=f"{rigs.POOLS} pools; one pool {one:,.0f}")


def main():
    with_a_dead_endpoint("embedded", None)
    to_a_quick_receiver("embedded", None)
    with rigs.broker(quick_start=True) as hosts:
        with_a_dead_endpoint("Kafka", hosts)
        to_a_quick_receiver("Kafka", hosts)


if __name__ == "__main__":
    main()
