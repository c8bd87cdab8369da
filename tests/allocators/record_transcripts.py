"""Writes the transcripts of the allocators that take rules.

`python -m tests.allocators.record_transcripts` keeps each file's events and writes what the present
code publishes for them. Run it only in a commit that means to change a decision, and read the diff.
A file that is missing is drawn anew from its seed.
"""

import json
from dataclasses import replace
from pathlib import Path
from random import Random

from streamfair.engine import Engine, Rejected
from tests.support import ruled

FOLDER = Path(__file__).parent / "transcripts"
EVENTS = 150
_ALL = ruled.Kind(weights=True, eligibility=True, capacities=True, copies=True, pins=True)
KINDS = {
    "steady-goods": _ALL,
    "steady-goods-unpinned": replace(_ALL, pins=False),
    "steady-chores": replace(_ALL, signs=(-1,)),
    "steady-mixed": replace(_ALL, signs=(1, -1)),
    "steady-moves-max": replace(_ALL, moves_max=1),
    "steady-no-rules": ruled.Kind(weights=True, items_max=40),
    "steady-zones-and-groups": replace(_ALL, signs=(1, -1), zones=True, groups=True),
    "match-all-rules": replace(_ALL, allocator="match", signs=(1, -1), zones=True, groups=True),
    "rota-all-rules": replace(_ALL, allocator="rota"),
    "rota-zones-and-groups": replace(_ALL, allocator="rota", zones=True, groups=True),
    "rota-one-copy": replace(_ALL, allocator="rota", copies=False),
}


def transcript(events):
    """Each event after `>`, and under it the very bytes of its change, or why it has none."""
    engine = Engine()
    for event in events:
        yield f"> {event}"
        try:
            records = engine.apply(event.encode())[1]
        except Rejected as rejected:
            yield f"  rejected: {rejected.code}"
        else:
            yield from [f"  {record.decode()}" for record in records] or ["  repeat"]


def events_of(lines):
    return [line[2:] for line in lines if line.startswith(">")]


def _drawn(name):
    script, engine = ruled.Script(Random(name), KINDS[name]), Engine()
    event = script.opening
    for _ in range(EVENTS):
        yield (text := json.dumps(event, separators=(",", ":")))
        try:
            records = engine.apply(text.encode())[1]
        except Rejected:
            records = []
        if records and event is not script.opening:
            script.model.hear(event, json.loads(records[0]))
        event = script.event()
    yield '{"type":"close"}'


if __name__ == "__main__":
    for name in [*KINDS, "level"]:  # `level`'s events were drawn by test_level_streams.Script
        path = FOLDER / f"{name}.txt"
        events = events_of(path.read_text().splitlines()) if path.exists() else _drawn(name)
        path.write_text("\n".join(transcript(events)) + "\n")
