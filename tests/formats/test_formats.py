"""What each release stored opens, whole, and the pools go on."""

import gzip
import json
from pathlib import Path
from urllib.parse import quote

import pytest

from streamfair import Mirror
from streamfair.engine.snapshot import FORMAT
from tests.support.service import run
from tests.support.streams import by_pool

pytestmark = pytest.mark.parametrize(
    "sample",
    [Path(__file__).with_name(f"v{version}") for version in range(1, FORMAT + 1)],
    ids=lambda path: path.name,
)


def assert_whole(service, sample, only=None):
    changes = by_pool((sample / "changes.jsonl").read_bytes().splitlines())
    events = [json.loads(line) for line in (sample / "events.jsonl").read_text().splitlines()]
    for pool in [only] if only else changes.keys() - {"closed"}:
        mirror = Mirror(pool)
        for record in changes[pool]:
            mirror.apply(record)
        shown = service.get(f"/pools/{quote(pool, safe='')}").json
        for field in ("seq", "agents", "owners", "waiting"):
            assert shown[field] == getattr(mirror, field)
        items = [one for one in events if one["pool"] == pool and one.get("type", "item") == "item"]
        *repeats, new = service.ask(*items, {"pool": pool, "item": "new", "value": 1})
        assert {one["status"] for one in repeats} == {"repeat"}
        assert (new["status"], new["seq"]) == ("accepted", mirror.seq + 1)
    if not only:
        assert service.ask({"type": "close", "pool": "closed"})[0]["status"] == "repeat"


def test_an_embedded_log(sample, embedded):
    embedded.data.mkdir()
    stored = gzip.decompress((sample / "streamfair.db.gz").read_bytes())
    (embedded.data / "streamfair.db").write_bytes(stored)
    service = embedded.serve()
    assert service.get("/changes?follow=false").body == (sample / "changes.jsonl").read_bytes()
    assert len(service.get("/rejects").json["rejects"]) == 1
    assert_whole(service, sample)


def test_its_steady_pools_take_rules(sample, embedded):
    embedded.data.mkdir()
    stored = gzip.decompress((sample / "streamfair.db.gz").read_bytes())
    (embedded.data / "streamfair.db").write_bytes(stored)
    service = embedded.serve()
    barred, *others = service.get("/pools/steady").json["agents"]
    rules = {"copies": 3, "except": [barred]}
    service.ask({"pool": "steady", "item": "ruled", "value": 1, "rules": rules})
    shown = service.kill().start().ready().get("/pools/steady").json
    assert (sorted(shown["holders"]["ruled"]), shown["waiting"]) == (sorted(others), ["ruled"])


def test_a_state_topic(sample, on_kafka, kafka):
    kafka.create("events", 3)
    kafka.create("state", 3, **{"cleanup.policy": "compact"})
    for line in (sample / "state-topic.jsonl").read_text().splitlines():
        kafka.put("state", *json.loads(line))
    # The sample has no events topic, so its positions lie beyond the end of this one.
    assert_whole(on_kafka.serve("--accept-lost-input"), sample)


def test_an_exported_snapshot(sample, embedded):
    assert (
        run("snapshot", "import", sample / "living.snapshot", "--data", embedded.data).returncode
        == 0
    )
    assert_whole(embedded.serve(), sample, only="living")
