"""`level` under random streams of all events and rules, with restores at random points."""

from pathlib import Path
from random import Random

import pytest

from tests.allocators.record_transcripts import events_of, transcript
from tests.support import ruled

TRANSCRIPT = Path(__file__).parent / "transcripts" / "level.txt"


class Script(ruled.Script):
    """Items have sizes, which updates change, and nobody has `values`."""

    def __init__(self, random, kind):
        super().__init__(random, kind)
        self.opening["rules"]["moves_max"] = kind.moves_max

    def worth(self):
        return {"value": self.number()}

    def item_update(self):
        event = super().item_update()
        return event | self.worth() if self.maybe(0.5) else event

    def joining(self):
        return super().joining() | {"values": {}}


@pytest.fixture(autouse=True)
def _sizes(monkeypatch):
    monkeypatch.setattr(ruled, "Script", Script)


def moves_in(change):
    return sum(None not in entry.values() for entry in change["changes"])


@pytest.mark.parametrize("seed", range(8))
def test_the_rules_hold_and_a_restored_pool_decides_the_same(seed):
    random = Random(seed)
    kind = ruled.zoned_kind(random, allocator="level", signs=(1,), items_max=25)
    for model, event, change in ruled.play(random, kind, 70):
        if event["type"] == "improve" and not (model.waiting or kind.capacities or kind.groups):
            assert moves_in(change) <= event["moves"]


@pytest.mark.parametrize("seed", range(2))
def test_without_rules_every_count_stays_near_its_share(seed):
    kind = ruled.Kind(allocator="level", weights=True, items_max=40)
    for model, event, _ in ruled.play(Random(seed), kind, 80):
        active = {node: one["weight"] for node, one in model.agents.items() if not one["paused"]}
        total = sum(len(model.bundle(node)) for node in active)
        for node, weight in active.items():
            off = abs(len(model.bundle(node)) - total * weight / sum(active.values()))
            if event["type"] in ("join", "leave", "weights"):
                assert off < 1
            elif event["type"] == "item":
                assert off <= 2


def test_transcript():
    lines = TRANSCRIPT.read_text().splitlines()
    assert list(transcript(events_of(lines))) == lines
