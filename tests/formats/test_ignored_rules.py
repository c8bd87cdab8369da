"""Release 1 wrote v1/ignored-rules.json: a journal of events with fields that it did not know."""

import json
from pathlib import Path

from streamfair.engine import Engine, snapshot
from streamfair.state.recovery import recover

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
