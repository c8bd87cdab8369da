"""`level` under random streams of all events and rules, with restores at random points."""

import json
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from streamfair.engine import Engine, Rejected
from tests.allocators.record_transcripts import events_of, transcript
from tests.analysis.wild import wild
from tests.support import ruled
from tests.support.audits import as_bytes, audit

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


def with_new_rules(events, random):
    """Give a stream of `wild` an aim, limits on sizes, nodes that do not lead, and budgets."""

    def node_rules():
        rules = {"size_max": random.choice([None, 0, 5, 12, 30])} if random.random() < sized else {}
        return rules | ({"leads": random.random() < 0.4} if random.random() < 0.3 else {})

    sized = random.choice([0, 0.5])
    for event in events:
        kind, rules = event.get("type"), event.get("rules")
        if kind == "open":
            rules |= {"aim": random.choice(["counts", "size"])}
            rules |= {"keep_leaders": random.random() < 0.2}
            rules["agents"] = {name: own | node_rules() for name, own in rules["agents"].items()}
        elif "agent" in event and kind != "leave":
            rules |= node_rules()
        elif kind == "improve" and random.random() < 0.3:
            event["size"] = random.choice([0, 3, 10])
        yield event


def check_stream(seed):
    events = list(with_new_rules(wild(seed, "level", zones=seed % 2), Random(seed)))
    engine, log = Engine(), []
    for event in events:
        try:
            log += map(json.loads, engine.apply(as_bytes(event))[1])
        except Rejected as rejected:
            assert rejected.code != "allocator_failed", rejected  # noqa: PT017
    assert audit(events, log).changes == len(log)
    return events, log


@pytest.mark.parametrize("seed", range(12))
def test_verify_accepts_both_aims_with_every_rule_and_a_new_allocator_decides_the_same(seed):
    (events, log), engine, again = check_stream(seed), Engine(), []
    for event in events:
        with suppress(Rejected):
            pool, records = engine.apply(as_bytes(event))
            again += map(json.loads, records)
            pool.forget()
    assert again == log


def test_transcript():
    lines = TRANSCRIPT.read_text().splitlines()
    assert list(transcript(events_of(lines))) == lines
