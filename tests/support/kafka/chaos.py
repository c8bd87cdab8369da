"""`make chaos`: seeded faults on three real brokers and two instances, under steady traffic.

The pools use all four allocators, and keyed events are sent again at random. Timed desks run beside
them, and a webhook gets every change. The run fails if any stream differs from a replay of each
event once, if the webhook lacks a change, if an offer is cut short, if an instance exits or claims
to be ready with two brokers down, or if one broker's fault delays a change by 10 s more than it
delays librdkafka.

The seed decides the faults and the events. The clock decides where in a transaction each lands.
"""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from tests.service.test_instances import share_out
from tests.support.kafka import VERSION
from tests.support.kafka.desks import POOLS as TIMED_POOLS
from tests.support.kafka.desks import Desks
from tests.support.kafka.topics import OwnTopics
from tests.support.kafka.traffic import PARTITIONS, Traffic
from tests.support.kafka.trio import Trio
from tests.support.processes import wait_until
from tests.support.service import Site, run
from tests.support.streams import by_pool, chunks, keyed, of_every_allocator, replayed, with_resends
from tests.support.webhooks import write_file

EXCESS_SECONDS_MAX = 10
EVENTS_A_SECOND = 6
POOLS = 12
RESEND_CHANCE = 0.2
SESSION_SECONDS = 6
"""The service's default."""
SECONDS_A_FAULT_MAX = 60
KINDS = {"killed": 4, "frozen": 8, "rolling restart": 1, "two down": 1}
"""With how many of each are in a deck, which is shuffled and dealt to its end."""


@dataclass
class Round:
    kind: str
    faults: list[str]
    ours: float
    theirs: float

    @property
    def excess(self):
        return self.ours - self.theirs

    @property
    def is_late(self):
        return self.kind != "two down" and self.excess > EXCESS_SECONDS_MAX


class Chaos:
    def __init__(self, trio, site, services, traffic, luck):
        self._trio, self._kafka, self._luck = trio, site.kafka, luck
        self._services, self._traffic = services, traffic
        self._faults = []

    def play(self, kind):
        """A fault lasts until changes flow in spite of it. Its mending is timed with it."""
        started, self._faults = time.monotonic(), []
        if kind == "rolling restart":
            self._roll()
        elif kind == "two down":
            self._take_two_down()
        else:
            role, broker = self._target()
            self._strike(broker, kind, role)
            self._maybe_kill_an_instance()
            self._traffic.flows(started)
        self._trio.revive()
        for service in self._services:
            service.ready()
        return Round(kind, self._faults, *self._traffic.flows(started))

    def _target(self):
        role = self._luck.choice(["leader", "leader", "group", "transaction"])
        topic = self._kafka.name(self._luck.choice(["events", "changes", "state"]))
        cluster, at = self._kafka.cluster, self._luck.randrange(PARTITIONS)
        if role == "leader":
            return role, self._trio.leader(topic, at)
        if role == "group":
            return "group coordinator", self._trio.group_coordinator(cluster.group)
        name = cluster.transactional_id(at)
        return "transaction coordinator", self._trio.transaction_coordinator(name)

    def _strike(self, broker, how, role):
        {"killed": broker.kill, "frozen": broker.freeze, "restarted": broker.stop}[how]()
        self._faults.append(f"{role} {how}")

    def _maybe_kill_an_instance(self):
        service, pause = self._luck.choice(self._services), self._luck.uniform(0, 2)
        if self._luck.random() < 0.5:
            time.sleep(pause)
            assert service.process.poll() is None, service.output[-3000:]
            service.kill().start()
            self._faults.append("instance killed")

    def _roll(self):
        for broker in self._luck.sample(list(self._trio.brokers.values()), 3):
            self._strike(broker, "restarted", "broker")
            self._maybe_kill_an_instance()
            self._trio.revive()

    def _take_two_down(self):
        for broker in self._luck.sample(list(self._trio.brokers.values()), 2):
            self._strike(broker, self._luck.choice(["killed", "frozen"]), "one of two brokers")
        for service in self._services:
            service.wait(lambda service=service: service.status("/readyz") == 503, "unreadiness")
        self._maybe_kill_an_instance()


def dealt(luck):
    while True:
        yield from luck.sample(list(KINDS), sum(KINDS.values()), counts=KINDS.values())


def check_streams(site, traffic, timed_pools=()):
    """As read live, as read afterwards, and as both kinds of replay have them.

    The service adds ticks to the events of timed pools, so only a replay of its log has those.
    """
    traffic.finish()
    replay = run("replay", *site.kafka.arguments)
    streams, untimed = by_pool(replay.stdout.encode().splitlines()), replayed(traffic.sent)
    assert streams == untimed | {pool: streams[pool] for pool in timed_pools}, replay.stderr
    assert site.published(None) == streams
    wait_until(lambda: traffic.received == streams, "the consumer to have every change")
    audit = run("verify", *site.kafka.arguments)
    assert audit.returncode == 0, audit.stdout + audit.stderr
    return streams


def rounds(folder, faults, seed, settings):
    luck = random.Random(seed)
    items = faults * SECONDS_A_FAULT_MAX * EVENTS_A_SECOND // POOLS
    batches = chunks(keyed(of_every_allocator(POOLS, items, seed)), 3)
    events = [event for batch in with_resends(batches, seed, RESEND_CHANCE) for event in batch]
    with (
        Trio(folder, settings) as trio,
        closing(Site(folder, OwnTopics(trio.start().hosts, SESSION_SECONDS))) as site,
        Desks(site.kafka) as desks,
    ):
        options = [
            "--partitions",
            PARTITIONS,
            "--webhooks",
            write_file(folder, all=desks.receiver.url),
        ]
        services = [site.serve(*options) for _ in range(2)]
        share_out(*services)  # Every partition has noted where its webhook begins.
        desks.start()
        with Traffic(site.kafka, events, EVENTS_A_SECOND) as traffic:
            traffic.flows(0)
            chaos = Chaos(trio, site, services, traffic, luck)
            for kind in dealt(luck):
                yield (played := chaos.play(kind))
                if (faults := faults - len(played.faults)) <= 0:
                    break
            desks.finish()
            streams = check_streams(site, traffic, TIMED_POOLS)
        wait_until(lambda: desks.receiver.changes == streams, "the webhook to catch up", 180)
        once = {event["idempotency_key"]: event for event in traffic.sent}
        assert streams | replayed(once.values()) == streams
        for one in site.kafka.rejections():  # An answer to an offer can come too late.
            assert one["pool"] in TIMED_POOLS, one
            assert one["code"] in ("not_offered", "unknown_pool"), one
        changes, resent = sum(map(len, streams.values())), len(traffic.sent) - len(once)
        print(f"\nAll {len(streams)} streams, {changes:,} changes, are equal to replay.")
        print(f"The {resent:,} events that were sent again changed nothing.")
        repeats = len(desks.receiver.taken) - changes
        print(f"The webhook got every change in order, and {repeats:,} of them twice.")
        print(f"Each of the {desks.check_offers():,} offers that lapsed had had its time.")
        for service in services:
            assert "Traceback" not in service.output, service.output


def summarize(played):
    counts = Counter(fault for one in played for fault in one.faults)
    print(f"{counts.total()} faults:", ", ".join(f"{n} {name}" for name, n in counts.most_common()))
    groups = defaultdict(list)
    for one in played:
        groups[one.kind + " and an instance killed" * ("instance killed" in one.faults)].append(one)
    print("\nLongest delay in seconds, median and worst: rounds, streamfair, librdkafka, excess")
    for name, group in sorted(groups.items()):
        columns = [[getattr(one, side) for one in group] for side in ("ours", "theirs", "excess")]
        figures = "".join(f"{median(column):9.1f}{max(column):6.1f}" for column in columns)
        print(f"{name:40}{len(group):3}{figures}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("settings", nargs="*", metavar="NAME=VALUE", help="for the brokers")
    options = parser.parse_args()
    settings = dict(setting.split("=", 1) for setting in options.settings)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, started, played = Path(tempfile.mkdtemp(prefix="chaos-")), time.monotonic(), []
    print(f"Kafka {VERSION}, seed {options.seed}. Logs stay in {folder} if this fails.", flush=True)
    with closing(rounds(folder, options.faults, options.seed, settings)) as playing:
        for one in playing:
            played.append(one)
            delays = f"streamfair {one.ours:5.1f} s, librdkafka {one.theirs:5.1f} s"
            print(
                f"{time.monotonic() - started:5.0f} s  {delays}  {', '.join(one.faults)}",
                flush=True,
            )
    summarize(played)
    if late := [one for one in played if one.is_late]:
        sys.exit(f"{len(late)} rounds stalled over {EXCESS_SECONDS_MAX} s longer than librdkafka")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
