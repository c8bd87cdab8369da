"""Each release wrote the samples in its folder: journals of events with rules that it ignored."""

import json
from pathlib import Path

import pytest

from streamfair.allocators.registry import ALLOCATORS
from streamfair.engine import Engine, snapshot
from streamfair.state.recovery import recover
from tests.support.pools import Watched

SAMPLE = json.loads((Path(__file__).with_name("v1") / "ignored-rules.json").read_text())


def test_it_recovers_as_it_was_decided_and_takes_rules_from_then_on():
    def send(event):
        return engine.apply(json.dumps(event).encode())[1]

    assert any('"excpet"' in value for value in SAMPLE["state"].values())
    _, (pool,) = recover(0, {key: value.encode() for key, value in SAMPLE["state"].items()})
    assert (pool.seq, pool.owners(), pool.waiting()) == (SAMPLE["seq"], SAMPLE["owners"], [])
    assert {"ana", "cy"} <= set(pool.owners().values())
    engine = Engine()
    engine.adopt(pool)
    for event in SAMPLE["events"]:
        if event.get("item") != "T6":  # its rules are malformed, now that they are read
            assert send(event) == []
    assert send({"item": "new", "value": 1, "rules": {"copies": 2, "except": ["ana"]}})
    restored = snapshot.load(list(snapshot.dump(pool)))
    assert sorted(restored.holders()["new"]) == ["bo", "cy"]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_zones_and_groups_in_an_earlier_journal_stay_ignored(version):
    sample = json.loads((Path(__file__).with_name(version) / "later-rules.json").read_text())
    assert sum('"group"' in value for value in sample["state"].values()) > 5
    _, pools = recover(0, {key: value.encode() for key, value in sample["state"].items()})
    assert {pool.name: pool.owners() for pool in pools} == sample["owners"]
    engine = Engine()
    for pool in pools:
        assert (pool.keys, pool.board.group_bundles, pool.board.zone_sizes) == (None, {}, {})
        engine.adopt(pool)
    for event in sample["events"]:
        assert engine.apply(json.dumps(event).encode())[1] == []
    for pool in pools:
        engine.apply(b'{"item":"new","rules":{"group":"chat"}}', pool.name.encode())
        assert list(snapshot.load(list(snapshot.dump(pool))).board.group_bundles) == ["chat"]


def test_a_pool_of_a_plug_in_whose_name_is_now_ours_keeps_its_plug_in(monkeypatch):
    pool = Watched(2, "layers")
    pool.add([1, 1])
    stored = [line.replace(b'"layers"', b'"level"') for line in snapshot.dump(pool.pool)]
    monkeypatch.setattr(ALLOCATORS, "_plug_ins", {"level": lambda: ALLOCATORS.load("layers")})
    pool.engine.adopt(snapshot.load(stored))
    pool.add([2, 2])
    assert pool.owners == {"g1": "a1", "g2": "a2"}
