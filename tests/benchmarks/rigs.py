"""What the benchmarks of whole processes share: simulated events, a broker, and rivals."""

import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from random import Random

from confluent_kafka import IsolationLevel

from streamfair.analysis import generate
from streamfair.events.changes import to_json
from tests.support import releases
from tests.support.kafka import Broker
from tests.support.kafka.topics import OwnTopics
from tests.support.processes import end, wait_until
from tests.support.service import Site

PEERS = Path(__file__).with_name("peers")
PEERS_PYTHON = Path(__file__).parents[2] / ".venv-peers/bin/python"
PARTITIONS = 6
POOLS = 12
KINDS = ["integers", "full-length floats", "a desk with rules"]


def lines(items, agents=10, pool=None, seed=0, kind="integers"):
    """An `open` and so many more events: a desk's, or items with values to 1,000 or floats to 1."""
    if kind == "a desk with rules":
        desk = generate.events("desk", items, agents, seed, pool=pool)
        return list(map(to_json, islice(desk, items + 1)))
    opening, *rest = generate.events("uniform", items, agents, seed, pool=pool)
    draw = Random(seed).random
    for event in rest if kind == "full-length floats" else ():
        event["values"] = {agent: draw() for agent in event["values"]}
    return list(map(to_json, [opening, *rest]))


def interleaved(events, kind):
    """Key and value of the pools' `open` events, and then of so many more, the pools in turn."""
    streams = [
        [(name, line) for line in lines(events // POOLS, pool=name, seed=at, kind=kind)]
        for at, name in enumerate(f"pool-{at}" for at in range(POOLS))
    ]
    keyed = [pair for turn in zip(*streams, strict=True) for pair in turn]
    return keyed[:POOLS], keyed[POOLS:]


@contextmanager
def folder():
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@contextmanager
def embedded():
    with folder() as path, closing(Site(path)) as site:
        yield site


@contextmanager
def broker(quick_start=False):
    """With `quick_start`, Java does not spend the first minutes of a run compiling beside it."""
    with folder() as path, Broker(path, quick_start=quick_start) as started:
        yield started.start().hosts


def streamfair(kafka, path, env=None):
    service = Site(path, kafka).service("--partitions", PARTITIONS, "--session-seconds", 6, env=env)
    return service.start().process


def release(number):
    return lambda kafka, path: streamfair(kafka, path, releases.exported(path, number))


def peer(python, script, *arguments):
    def start(kafka, path):
        names = [kafka.hosts, kafka.name("events"), kafka.name("changes")]
        return subprocess.Popen([python, PEERS / script, *names, *arguments], cwd=path)

    return start


@contextmanager
def running(hosts, starts, openings):
    """The topics of each rival. All run at once and idle, so that they can take short turns."""
    with ExitStack() as stack:
        rivals = [OwnTopics(hosts) for _ in starts]
        for kafka, start in zip(rivals, starts, strict=True):
            stack.callback(_delete_topics, kafka)
            for role in ("events", "changes"):
                kafka.create(role, PARTITIONS)
            stack.callback(end, start(kafka, stack.enter_context(folder())))
            producer = kafka.producer()
            for key, value in openings:
                kafka.produce([value], producer, key=key)
        for kafka in rivals:
            wait_until(lambda kafka=kafka: _is_at_work(kafka), "a rival to start")
        yield rivals


def _is_at_work(kafka):
    return kafka.end("changes", IsolationLevel.READ_UNCOMMITTED) >= POOLS


def _delete_topics(kafka):
    topics = [name for name in kafka.admin.list_topics(timeout=30).topics if kafka.prefix in name]
    for deleted in kafka.admin.delete_topics(topics).values():
        deleted.result(30)


def spread(ours, theirs):
    """How far the ratio moved from one round to another."""
    ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
    return f"by round {min(ratios):.2f} to {max(ratios):.2f}"
