"""The embedded service over HTTP: throughput, many small pools, and the pauses of snapshots."""

import threading
from functools import partial
from statistics import median

from tests.benchmarks import rigs
from tests.benchmarks.measure import elapsed, median_of_each, medians, peak_mb, report, seconds
from tests.support.processes import wait_until
from tests.support.streams import chunks

PROBE = {"type": "open", "pool": "probe", "agents": ["a"]}


def drain(service, lines):
    for portion in chunks(lines, 5000):
        service.send(portion)
    service.send([PROBE])
    wait_until(lambda: service.status("/pools/probe") == 200, "the backlog", seconds=600)


def throughput(lines):
    with rigs.embedded() as site:
        service = site.serve()
        return len(lines) / seconds(lambda: drain(service, lines)), peak_mb(service.process.pid)


def one_at_a_time(lines):
    with rigs.embedded() as site:
        service = site.serve()
        return median(1000 * elapsed(service.ask, line) for line in lines)


def pauses(lines):
    """The slowest answer to a small batch while one pool grows, and the slowest `/healthz`."""
    with rigs.embedded() as site:
        service, done, health = site.serve(), threading.Event(), []

        def watch():
            while not done.wait(0.05):
                health.append(elapsed(service.get, "/healthz"))

        (watching := threading.Thread(target=watch)).start()
        waits = [
            elapsed(lambda some: (service.send(some), service.ask(PROBE)), portion)
            for portion in chunks(lines, 1000)
        ]
        done.set()
        watching.join()
        return max(waits), median(waits), max(health), peak_mb(service.process.pid)


def main():
    rate, _ = median_of_each(partial(throughput, rigs.lines(200_000)))
    report("one pool, events a second", rate)
    pools = [rigs.lines(20, pool=f"pool-{at}", seed=at) for at in range(10_000)]
    in_turn = [line for turn in zip(*pools, strict=True) for line in turn]
    small, memory = median_of_each(partial(throughput, in_turn))
    report(
        "10,000 pools of 20 items, over one pool",
        small / rate,
        detail=f"{small:,.0f} a second, {memory:.0f} MB",
    )
    report("ms to ask about one event", *medians(partial(one_at_a_time, rigs.lines(1000))))
    longest, usual, health, memory = median_of_each(partial(pauses, rigs.lines(1_000_000)))
    detail = f"{longest:.2f} s, {usual:.3f} s; /healthz at most {health:.2f} s; {memory:.0f} MB"
    report("up to 1,000,000 items, longest batch over the usual", longest / usual, detail=detail)


if __name__ == "__main__":
    main()
