"""Fill a service under a cap until it refuses, and see how near to the cap anything comes."""

import sys
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from streamfair.service.os_limits import MAPPED_UNUSED_BYTES
from tests.benchmarks.measure import peak_mb, report
from tests.support.growth import SHAPES
from tests.support.processes import wait_until
from tests.support.service import Site, limited
from tests.support.streams import encoded

LIMIT_BYTES = 320 << 20
BODY_BYTES = 1 << 19


def apply(service, events):
    """Like `ask`, with patience for a slow machine, and with no answers to take memory."""

    def outcomes():
        return sum(service.metric(f"streamfair_{name}_total") for name in ("events", "rejections"))

    due = outcomes() + len(events)
    service.send(events)
    wait_until(lambda: time.sleep(0.2) or outcomes() == due, "the events to be applied", 600)


def fill(service, events):
    """Send until something is refused for memory, and give the count of accepted events."""
    size = 1
    while not service.metric("streamfair_memory_rejections_total"):
        body = list(islice(events, size))
        size = min(4 * size, max(1, size * BODY_BYTES // sum(map(len, encoded(body)))))
        apply(service, body)
    return int(service.metric("streamfair_events_total"))


def trial(events):
    """The peaks are when idle, once full and an agent has left, and after a kill and a stop."""
    cap = LIMIT_BYTES + MAPPED_UNUSED_BYTES
    with tempfile.TemporaryDirectory() as folder, closing(Site(Path(folder))) as site:
        service = site.serve(command=limited("RLIMIT_AS", cap, cap))
        peaks = [peak_mb(service.process.pid)]
        accepted = fill(service, events)
        apply(service, [{"type": "leave", "pool": "p0", "agent": "agent-0"}])
        peaks.append(peak_mb(service.process.pid))
        for end in (service.kill, service.stop):
            end().start().ready()
            peaks.append(peak_mb(service.process.pid))
        assert "MemoryError" not in service.output
        return accepted, peaks


def main(names=SHAPES):
    for name in names:
        accepted, peaks = trial(SHAPES[name]())
        detail = "{:,} events; MB idle {:.0f}, full {:.0f}, after kill {:.0f}, after stop {:.0f}"
        share = max(peaks) * 1e6 / LIMIT_BYTES
        report(f"{name}, peak over limit", share, at_most=1, detail=detail.format(accepted, *peaks))


if __name__ == "__main__":
    main(sys.argv[1:] or SHAPES)
