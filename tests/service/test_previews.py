"""Previews are exact, leave nothing behind, and hold nothing up."""

import asyncio
import gzip
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote

import pytest
from aiohttp import ClientSession

from streamfair import Client, Pool
from streamfair.cli import main
from streamfair.engine import Engine, Rejected
from streamfair.errors import BadInput, Unavailable
from streamfair.logs import preview
from streamfair.service import os_limits
from streamfair.service.budget import Budget
from streamfair.service.http import previews
from tests.service.test_instances import share_out
from tests.support import timed_desk, unruly
from tests.support.in_process import serving, until
from tests.support.service import Site
from tests.support.streams import arrivals, chunks, encoded, of_every_allocator

OPENING = {"type": "open", "agents": ["ana", "bo", "cy"]}
ITEMS = [{"item": f"T{number}", "value": 1} for number in range(6)]
LEAVE = {"type": "leave", "agent": "ana"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("previews"))) as site:
        yield site.serve("--agents", "x,y", "--max-items", 8)


def in_pool(pool, *events):
    return [{**event, "pool": pool} for event in events]


def previewed(service, pool, events):
    path = f"/pools/{quote(pool, safe='')}/preview"
    return service.request("POST", path, b"\n".join(encoded(events)))


def without_source(outcomes):
    return [{key: one[key] for key in one if key != "source"} for one in outcomes]


def streams():
    of_all = of_every_allocator(pools=5, items=80)
    yield from ([one for one in of_all if one["pool"] == f"pool-{at}"] for at in range(5))
    yield from ([event for _, event, _ in unruly.play(kind, 70)] for kind in unruly.KINDS)
    yield timed_desk.EVENTS


def test_a_copy_decides_as_the_pool_itself_does_on_every_allocator():
    for stream in streams():
        engine = Engine()
        for portion in chunks(encoded(in_pool("p", *stream)), 1 + len(stream) // 12):
            outcomes = list(preview.outcomes("p", preview.copy_of(engine.pools.get("p")), portion))
            for event, outcome in zip(portion, outcomes, strict=True):
                try:
                    (*_, change) = [{"status": "repeat"}, *map(json.loads, engine.apply(event)[1])]
                except Rejected as rejected:
                    change = {"code": rejected.code, "reason": rejected.reason}
                assert change.items() <= outcome.items()


def test_it_answers_as_waiting_does_and_leaves_nothing_behind(service):
    service.ask(*in_pool("a/b", OPENING, *ITEMS[:5], ITEMS[5] | {"idempotency_key": "old"}))
    events = in_pool(
        "a/b",
        LEAVE | {"idempotency_key": "new"},
        LEAVE | {"idempotency_key": "new"},
        LEAVE | {"idempotency_key": "old"},
        ITEMS[0],
        *({"item": f"more-{number}", "value": 2} for number in range(3)),
        {"type": "close"},
        {"item": "opens-it-again", "value": 1},
    )
    paths = ["/pools/a%2Fb/snapshot", "/changes?follow=false", "/rejects", "/pools"]
    before = [service.get(path).body for path in paths]
    charged = service.metric("streamfair_memory_charged_bytes")

    outcomes = previewed(service, "a/b", events).lines

    assert [service.get(path).body for path in paths] == before
    assert service.metric("streamfair_memory_charged_bytes") == charged
    assert [one.get("code", one["status"]) for one in outcomes] == [
        *("accepted", "repeat", "conflict", "repeat", "accepted", "accepted", "limit_exceeded"),
        *("accepted", "accepted"),
    ]
    assert without_source(outcomes) == without_source(service.ask(*events))


def test_a_pool_need_not_be_open_and_events_need_not_name_it(service):
    opened, placed = previewed(service, "new", [OPENING, ITEMS[0]]).lines
    assert (opened["pool"], placed["owner"], service.status("/pools/new")) == ("new", "ana", 404)
    stray = previewed(service, "new", [OPENING, *in_pool("other", LEAVE)])
    assert (stray.status, "event 2 is for pool 'other'" in stray.json["error"]) == (400, True)
    assert previewed(service, "new", [b"{"]).status == 400


@pytest.mark.parametrize("query", ["dry_run=true", "wait=1&dry_run=0", "dryRun", "dry-run=1"])
def test_a_dry_run_of_events_is_sent_to_the_right_route(service, query):
    response = service.post(in_pool("dry", OPENING), f"?{query}")
    assert (response.status, "/pools/{pool}/preview" in response.json["error"]) == (400, True)
    service.ask({"type": "close", "pool": "nope"})
    assert service.status("/pools/dry") == 404


def test_send_prints_what_would_move(service, tmp_path, monkeypatch, capsys):
    service.ask(*in_pool("desk", OPENING, *ITEMS))
    events = in_pool("desk", LEAVE, {"type": "remove", "item": "T9"})
    (path := tmp_path / "plan.jsonl").write_bytes(b"\n".join(encoded(events)))
    arguments = ["streamfair", "send", str(path), "--dry-run", "--url", service.url]
    monkeypatch.setattr("sys.argv", arguments)

    with pytest.raises(SystemExit, match="1"):
        main()

    out, err = capsys.readouterr()
    assert [line.strip() for line in out.splitlines()[:3]] == [
        *("7  leave   ana", "T3: ana -> bo", "T0: ana -> cy")
    ]
    assert "line 2: unknown_item" in err
    assert err.endswith("1 accepted, 1 rejected, 2 moves; a dry run, so nothing was stored\n")
    assert service.get("/pools/desk").json["seq"] == 6


def test_a_pool_in_python_has_previews_too():
    pool = Pool(["ana", "bo"], name="p")
    pool.add("T0", 1)
    left, refused = pool.preview(LEAVE | {"idempotency_key": "k"}, {"type": "remove", "item": 9})
    assert (pool.owners, refused.code) == ({"T0": "ana"}, "unknown_item")
    assert pool.leave("ana", idempotency_key="k") == left.change
    with pytest.raises(BadInput, match="this is a preview of 'p'"):
        pool.preview(LEAVE | {"pool": "q"})


@pytest.mark.slow
def test_any_instance_and_kafka_itself_preview_any_pool(on_kafka, kafka):
    services = [on_kafka.service("--partitions", 6).start() for _ in range(2)]
    share_out(*(service.ready() for service in services))
    names = [f"pool-{number}" for number in range(8)]
    services[0].ask(*(event for name in names for event in in_pool(name, OPENING, *ITEMS)))
    events = [{**event, "pool": name} for event in (LEAVE, ITEMS[0]) for name in names]

    async def by(client):
        async with client:
            own = await client.pool(names[0]).preview(LEAVE)
            return await client.preview(*events), own

    for service in services:
        service.wait(lambda service=service: service.status("/pools") == 200, "the owners")
        zipped = gzip.compress(json.dumps(LEAVE, indent=2).encode()), {"Content-Encoding": "gzip"}
        assert service.request("POST", "/pools/pool-0/preview", *zipped).json["seq"] == 7
    clients = [*(Client(service.url) for service in services), Client(kafka=kafka.cluster)]
    with ThreadPoolExecutor() as threads:
        answers = list(threads.map(asyncio.run, map(by, clients)))

    real = [outcome.get("changes") for outcome in services[0].ask(*events)]
    for outcomes, own in answers:
        assert [one.change and one.change.record["changes"] for one in outcomes] == real
        assert own == outcomes[:1]


async def test_a_slow_preview_is_charged_and_holds_up_no_event(tmp_path, monkeypatch):
    released, outcomes, budget = threading.Event(), preview.outcomes, Budget()

    def slowly(*given):
        released.wait(60)
        yield from outcomes(*given)

    monkeypatch.setattr(preview, "outcomes", slowly)
    monkeypatch.setattr(previews, "QUEUED_SECONDS_MAX", 0.01)
    async with serving(tmp_path, budget=budget) as client, ClientSession() as http:
        await client.ask(OPENING, *ITEMS)
        alone = budget.used
        patient, gone = (asyncio.create_task(client.preview(LEAVE)) for _ in range(2))
        await until(lambda: sum(map(bool, budget.previews.values())) == 2)
        gone.cancel()

        assert budget.used > 2 * alone
        assert (await client.pool("default").add("T9", 1)).change.seq == 7
        async with http.post(f"{client.url}/pools/default/preview", json=LEAVE) as third:
            assert third.status == 429
        released.set()
        assert (await patient)[0].change.seq == 7
        await until(lambda: not budget.previews)
        assert (await client.preview(LEAVE))[0].change.seq == 8


async def test_a_preview_leaves_the_last_of_the_memory_to_real_events(tmp_path, monkeypatch):
    monkeypatch.setattr(os_limits, "memory_used", lambda: 0)
    budget = Budget(32 << 20)
    async with serving(tmp_path, budget=budget) as client:
        events = arrivals("large", 2200, "steady")
        with pytest.raises(Unavailable, match="no room for this preview"):
            await client.preview(*events)
        assert {outcome.status for outcome in await client.ask(*events)} == {"accepted"}
        with pytest.raises(Unavailable, match="no room for this preview"):
            await client.pool("large").preview({"type": "close"})
        assert (await client.preview(OPENING))[0].status == "accepted"
        assert not budget.previews
