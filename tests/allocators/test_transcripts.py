"""Pins what each allocator publishes and saves: both are formats that must not change.

In a transcript, `>` is an event. The lines under it are its change, and `state` is what the
allocator's `snapshot` returns at that point.
"""

import json

import pytest

from streamfair.engine import Engine
from tests.allocators.record_transcripts import FOLDER, KINDS, events_of, transcript
from tests.support import literal


def describe(change):
    for transfer in change["changes"]:
        giver = f"{transfer['from']} " if transfer["from"] else ""
        yield f"  {transfer['item']}: {giver}-> {transfer['to']}"
    if "why" in change:
        yield f"  why: {change['why']}"


def rerun(lines):
    engine = Engine()
    for line in lines:
        if line.startswith(">"):
            yield line
            pool, (record,) = engine.apply(line[1:].encode())
            yield from describe(json.loads(record))
        elif line.startswith("state"):
            yield f"state {json.dumps(pool.allocator.saved()[0])}"
        elif not line.startswith(" "):
            yield line


@pytest.mark.parametrize("name", literal.ALGORITHMS)
def test_transcript(name):
    lines = (FOLDER / f"{name}.txt").read_text().splitlines()
    assert list(rerun(lines)) == lines


@pytest.mark.parametrize("name", KINDS)
def test_transcript_of_all_events_and_rules(name):
    lines = (FOLDER / f"{name}.txt").read_text().splitlines()
    assert list(transcript(events_of(lines))) == lines
