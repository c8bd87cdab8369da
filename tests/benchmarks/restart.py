"""From starting the process to `/readyz`, beside the last release and a replay of the events.

The crash is nearly the worst one: the journal is about as long as it may grow before the next
snapshot. The wait until the group gives up on the killed instance is not counted.
"""

import argparse
import subprocess
from contextlib import ExitStack, closing, nullcontext
from statistics import median

from tests.benchmarks import rigs
from tests.benchmarks.measure import REPEATS, report, seconds
from tests.support import releases
from tests.support.kafka.topics import OwnTopics
from tests.support.processes import wait_until
from tests.support.service import COMMAND, Site
from tests.support.streams import chunks

ITEMS = 100_000
JOURNAL_SHARE = {"integers": 0.16, "full-length floats": 0.1}
"""About the most events whose journal is under half the size of the snapshot before them."""


class Instance:
    def __init__(self, name, site, env):
        self._name, self._kafka = name, site.kafka
        self._service = site.serve("--stop-seconds", 120, env=env)
        self._seq = -1

    def fill(self, lines, journal):
        """Leave a snapshot and a journal, as a crash does."""
        self._send(lines[:-journal])
        self._service.stop().start().ready()
        self._send(lines[-journal:])
        if self._service.metric("streamfair_snapshot_bytes_count"):
            print(f"{self._name} took a snapshot early, so its crash is not the worst one.")
        self._service.kill()

    def seconds_to_start(self, crash):
        """With `crash` it is then killed, and else stopped cleanly."""
        wait_until(lambda: not (self._kafka and self._kafka.members()), "the group to be empty")
        elapsed = seconds(lambda: self._service.start().ready())
        assert self._reached()
        self._service.kill() if crash else self._service.stop()
        return elapsed

    def _send(self, lines):
        for portion in chunks(lines, 20_000):
            self._service.send(portion)
            self._seq += len(portion)
            wait_until(self._reached, "the items", seconds=600)

    def _reached(self):
        return [pool["seq"] for pool in self._service.get("/pools").json["pools"]] == [self._seq]


def seconds_to_replay(path, lines):
    path.write_bytes(b"\n".join(lines))
    with path.with_suffix(".out").open("wb") as output:
        return seconds(
            lambda: subprocess.run([*COMMAND, "replay", path], stdout=output, check=True)
        )


def compare(hosts, kind, items):
    lines = rigs.lines(items, kind=kind)
    with ExitStack() as stack:
        folder, instances = stack.enter_context(rigs.folder()), []
        for name, env in {
            "streamfair": None,
            "the last release": releases.exported(folder),
        }.items():
            site = Site(stack.enter_context(rigs.folder()), hosts and OwnTopics(hosts, 2))
            instances.append(Instance(name, stack.enter_context(closing(site)), env))
            instances[-1].fill(lines, int(items * JOURNAL_SHARE[kind]))
        replaying = seconds_to_replay(folder / "events.jsonl", lines)
        endings = [True] * (REPEATS - 1) + [False] * (REPEATS + 1)
        timed = [[one.seconds_to_start(crash) for one in instances] for crash in endings]
    for how, rounds in {"a crash": timed[:REPEATS], "a clean stop": timed[REPEATS:]}.items():
        ours, theirs = zip(*rounds, strict=True)
        report(f"{items:,} items of {kind}, seconds after {how}", median(ours))
        detail = f"{median(theirs):.2f} s; {rigs.spread(theirs, ours)}"
        report("  times faster than the last release", median(theirs) / median(ours), detail=detail)
        report("  times faster than replay", replaying / median(ours), detail=f"{replaying:.2f} s")


def main(items=ITEMS, embedded=False):
    with nullcontext() if embedded else rigs.broker(quick_start=True) as hosts:
        for kind in JOURNAL_SHARE:
            compare(hosts, kind, items)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=ITEMS)
    parser.add_argument("--embedded", action="store_true", help="on SQLite, and not on Kafka")
    main(**vars(parser.parse_args()))
