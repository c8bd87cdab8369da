"""Fill a service under a cap until it refuses, and see how near to the cap anything comes.

Then flood a pool with keyed events, with room and without, and see that its memory levels off.
"""

import sys
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

from streamfair.engine.keys import KEYS_MAX
from streamfair.service.os_limits import MAPPED_UNUSED_BYTES
from tests.benchmarks.measure import peak_mb, report
from tests.support.growth import SHAPES, opening, pools
from tests.support.pauses import pauses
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


def flood(service, events, rounds):
    """Send as many events as a pool keeps keys, again and again. Give the peak after each round."""
    peaks = []
    for _ in range(rounds):
        for _ in range(KEYS_MAX // 5000):
            apply(service, list(islice(events, 5000)))
        peaks.append(peak_mb(service.process.pid))
    return peaks


def keys():
    with tempfile.TemporaryDirectory() as folder, closing(Site(Path(folder))) as site:
        service = site.serve()
        apply(service, [opening("desk", 3)])
        peaks = flood(service, pauses("desk"), rounds=12)
    detail = f"peak MB after each {KEYS_MAX:,} keys: {', '.join(f'{one:.0f}' for one in peaks)}"
    report("keys, last peak over sixth", peaks[-1] / peaks[5], at_most=1.05, detail=detail)

    with tempfile.TemporaryDirectory() as folder, closing(Site(Path(folder))) as site:
        service = site.serve("--memory-mb", LIMIT_BYTES >> 20)
        before, full = fill(service, pools(10, 10)), peak_mb(service.process.pid)
        (peak,) = flood(service, pauses("p0"), rounds=1)
        taken = service.metric("streamfair_events_total") - before
    detail = f"{taken:,.0f} of {KEYS_MAX:,} taken; peak MB {full:.0f} before, {peak:.0f} after"
    report(
        "keys with a full budget, peak over limit",
        peak * 1e6 / LIMIT_BYTES,
        at_most=1,
        detail=detail,
    )


def main(names=(*SHAPES, "keys")):
    for name in names:
        if name == "keys":
            keys()
            continue
        accepted, peaks = trial(SHAPES[name]())
        detail = "{:,} events; MB idle {:.0f}, full {:.0f}, after kill {:.0f}, after stop {:.0f}"
        share = max(peaks) * 1e6 / LIMIT_BYTES
        report(f"{name}, peak over limit", share, at_most=1, detail=detail.format(accepted, *peaks))


if __name__ == "__main__":
    main(sys.argv[1:] or [*SHAPES, "keys"])
