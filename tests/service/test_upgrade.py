"""From each earlier release to this code, one instance at a time, on Kafka and under traffic."""

import subprocess
import sys
import threading
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path

import pytest

from streamfair.analysis import generate
from tests.service.test_instances import share_out
from tests.support.processes import missing, tool
from tests.support.releases import COMMITS
from tests.support.service import run
from tests.support.streams import chunks, mixed, replayed

POOLS = 12


def installed(number, folder):
    """How to run a release: installed from the git history, beside today's libraries."""
    root, commit = Path(__file__).parents[2], COMMITS[number]
    if subprocess.run([tool("git"), "cat-file", "-e", commit], cwd=root).returncode:
        missing(f"commit {commit} in the git history")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    pip += ["--quiet", "--no-index", "--no-cache-dir"]
    subprocess.run([*pip, "--target", folder, f"git+{root.as_uri()}@{commit}"], check=True)
    return {"command": [folder / "bin/streamfair"], "env": {"PYTHONPATH": str(folder)}}


def flat(several, one):
    return [*(several or ()), *([one] if one else ())]


@contextmanager
def traffic(kafka, events):
    """Events trickle in while the block runs. Half of them, or more, come when it has ended."""
    over, (early, late) = threading.Event(), chunks(events, len(events) // 2 + 1)

    def send():
        producer = kafka.producer()
        for few in chunks(early, POOLS):
            kafka.produce(few, producer)
            over.wait(0.2)

    sending = threading.Thread(target=send)
    sending.start()
    try:
        yield
    finally:
        over.set()
        sending.join()
    kafka.produce(late)


@pytest.mark.parametrize("release", COMMITS)
def test_a_group_is_upgraded_one_instance_at_a_time_and_then_takes_rules(
    on_kafka, kafka, release, tmp_path
):
    events, earlier = mixed(pools=POOLS, items=100), installed(release, tmp_path / "release")
    for event in events[POOLS::7]:  # fields of a producer's own, which every release must ignore
        event |= {"priority": 3, "capacity": 1, "rules": "ours"}
    for event in events[POOLS + 1 :: 7]:
        if event["type"] == "item":  # elsewhere, or with a valid `group`, this counts as a typo
            event |= {"rules": {"group": ["billing"], "sla": "gold"}}
    for number, event in enumerate(events):  # an earlier release must read a pool that has keys
        event["idempotency_key"] = number
    if release > 1:
        desk = generate.events("desk", 60, 4, pool="desk")
        events = [one for turn in zip_longest(chunks(events, POOLS), desk) for one in flat(*turn)]
    old_1, old_2 = (on_kafka.service("--partitions", 6, **earlier).start() for _ in range(2))
    new_1, new_2 = on_kafka.service(), on_kafka.service()
    steps = [
        (lambda: None, [old_1, old_2]),
        (lambda: (old_1.stop(), new_1.start()), [new_1, old_2]),
        (new_1.kill, [old_2]),  # the earlier release recovers from this code's journals
        (new_1.start, [new_1, old_2]),
        (new_1.stop, [old_2]),  # and from its snapshots
        (lambda: (new_1.start(), old_2.kill(), new_2.start()), [new_1, new_2]),
    ]
    version = subprocess.check_output([*earlier["command"], "--version"], env=earlier["env"])
    assert f"1.{release - 1}.0" in version.decode()
    assert (old_1.ready().status("/page/search.js") == 404) == (release == 1)
    sent = []
    portions = chunks(events, len(events) // len(steps) + 1)
    for (step, running), portion in zip(steps, portions, strict=True):
        with traffic(kafka, portion):
            step()
            share_out(*(service.ready() for service in running))
        running[0].reach(sent := sent + portion)
        for service in running:
            assert service.process.poll() is None, service.output
            assert service.metric("streamfair_events_total")

    assert not any("Traceback" in one.output for one in (old_1, old_2, new_1, new_2))
    assert kafka.rejections() == []
    published = on_kafka.published(new_1)
    for pool, records in replayed(events).items():  # only steady breaks ties otherwise than it did
        assert b'"allocator":"steady"' in records[0] or published[pool] == records
    for pool in ("pool-0", "pool-1", "pool-3", "pool-4"):
        first, second, *_ = new_1.get(f"/pools/{pool}").json["agents"]
        rules = {"copies": 3, "only": [first, second]}
        (outcome,) = new_2.ask({"pool": pool, "item": "ruled", "value": 1, "rules": rules})
        assert (set(outcome["holders"]), outcome["waiting"]) == ({first, second}, ["ruled"])
    rules = {"copies": 2, "group": "new"}
    zoned = [{"type": "update", "agent": one, "rules": {"zone": "a"}} for one in (first, second)]
    *_, outcome = new_1.ask(
        *(one | {"pool": pool} for one in [*zoned, {"item": "z", "rules": rules}])
    )
    assert not {first, second} <= set(outcome["holders"])
    assert sum(map(len, on_kafka.published(new_1).values())) == len(events) + 7
    if release > 1:  # the desk that it opened takes rules of time
        event = {"item": "offered", "rules": {"accept_within": 0.1, "expire_after": 0.1}}
        first, *_ = new_1.get("/pools/desk").json["agents"]
        free = {"type": "update", "agent": first, "rules": {"paused": False, "capacity": 99}}
        new_1.ask(free | {"pool": "desk"}, event | {"pool": "desk"})
        new_1.wait(lambda: b'"expired":["offered"]' in on_kafka.published(new_1)["desk"][-1], "it")
    changes = sum(map(len, on_kafka.published(new_1).values()))
    audit = run("verify", *kafka.arguments)
    assert audit.returncode == 0, audit.stdout + audit.stderr
    assert audit.stdout.startswith(f"OK: {changes:,} changes")
