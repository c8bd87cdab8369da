"""The service as a process, on both logs, gives what `replay` gives."""

import asyncio
import json
import random
import threading
import time

import pytest

from streamfair.logs.protocol import Record
from streamfair.logs.sqlite import SqliteLog
from tests.support.datasets import dataset
from tests.support.service import run
from tests.support.streams import arrivals, chunks, encoded, mixed, replayed

OPEN = {"type": "open", "pool": "p", "agents": ["ana", "bo"]}


@pytest.mark.parametrize(("reviewers", "moves"), [(201, 630), (10, 168)])
def test_the_aamas_bids_give_replays_changes_and_stay_ef1(site, tmp_path, reviewers, moves):
    table = tmp_path / "bids.csv"
    rows = dataset("aamas2015_bids.csv").read_text().splitlines()
    table.write_text("".join(",".join(row.split(",")[: reviewers + 1]) + "\n" for row in rows))
    service = site.serve()

    sent = run("send", table, "--allocator", "layers", *site.client_arguments(service))

    assert (sent.returncode, sent.stderr.splitlines()[-1]) == (0, "streamfair: 614 accepted")
    records = site.published(service)["default"]
    changes = b"\n".join([*records, b""]).decode()
    assert changes == run("replay", table, "--allocator", "layers").stdout
    transfers = [transfer for record in records for transfer in json.loads(record)["changes"]]
    assert sum(transfer["from"] is not None for transfer in transfers) == moves
    audit = run("verify", table, "-", stdin=changes)
    assert audit.returncode == 0, audit.stdout + audit.stderr


@pytest.mark.slow
def test_kill_9_under_load_publishes_each_seq_exactly_once(site):
    """Each round sends more, and kills the service a random moment after it is at work again."""
    events = mixed(pools=5, items=1200)
    service, luck = site.serve(), random.Random(1)
    for portion in chunks(events, len(events) // 8 + 1):
        if site.kafka:
            load = threading.Thread(target=site.kafka.produce, args=[portion])
            load.start()
        else:
            service.send(portion)
        time.sleep(luck.uniform(0, 0.08))
        service.kill()
        if site.kafka:
            load.join()
        service.start().ready()
    site.assert_as_replayed(service, events)


def test_a_clean_stop_leaves_no_journal_and_the_pools_go_on(site):
    events = mixed(pools=3, items=60)
    service = site.serve()
    for portion in chunks(events[:150], 10):
        service.ask(*portion)
    before = service.get("/pools/pool-0").json

    service.stop()

    assert json.loads(service.output.splitlines()[-1])["event"] == "stopped"
    assert sorted(key.split("/", 1)[1] for key in site.state() if "/pool/" in key) == [
        f"pool/pool-{number}/0" for number in range(3)
    ]
    assert service.start().ready().get("/pools/pool-0").json == before
    service.send(events[150:])
    site.assert_as_replayed(service, events)


BAD_RECORDS = [
    (b'{"pool":"p","item":', "invalid_json", "broken JSON"),
    (b'{"pool":"p","item":"\xff"}', "invalid_utf8", "UTF-8"),
    (None, "invalid_event", "null"),
    (b'{"pool":"p","item":"x","value":-1}', "negative_value", '"chores":true'),
    (b'{"pool":"p","item":"x","value":"lots"}', "invalid_value", "'lots' is not a number"),
    (b'{"pool":"p","item":"x","values":{"zed":1}}', "unknown_agent", "'zed'"),
    (b'{"pool":"nope","item":"x","value":1}', "unknown_pool", "'nope' is not open"),
    (b'{"type":"open","agents":["a"],"allocator":"layer"}', "unknown_allocator", "'layers'?"),
]


def test_each_bad_record_is_one_rejection_and_the_next_event_is_applied(site):
    values = encoded([OPEN])
    for number, (bad, _, _) in enumerate(BAD_RECORDS):
        values += [bad, *encoded([{"pool": "p", "item": number, "value": 1}])]
    if site.kafka:
        service = site.serve()
        for value in values:
            site.kafka.put("events", 0, b"p", value)
    else:  # HTTP would turn some of these away at the door

        async def store():
            log = SqliteLog(site.data)
            await log.open()
            await log.append([Record(value) for value in values])
            await log.close()

        asyncio.run(store())
        service = site.serve()

    site.assert_as_replayed(service, [value for value in values if value and b"layer" not in value])
    service.wait(lambda: len(service.get("/rejects").json["rejects"]) >= 8, "the rejections")
    rejects = {one["code"]: one for one in service.get("/rejects").json["rejects"]}
    assert len(service.get("/rejects").json["rejects"]) == len(BAD_RECORDS)
    for bad, code, words in BAD_RECORDS:
        assert words in rejects[code]["reason"]
        assert rejects[code]["original"] == (bad and bad.decode(errors="replace"))
        assert rejects[code]["source"]["offset"] >= 0
        assert service.metric("streamfair_rejections_total", code=code) == 1


@pytest.mark.slow
def test_a_change_too_large_for_a_record_is_split_and_answered_whole(site):
    items = [{"pool": "p", "item": f"{number:0200}", "value": 1} for number in range(10_000)]
    leave = {"type": "leave", "pool": "p", "agent": "bo"}
    service = site.serve()
    service.send([OPEN, *items])

    (outcome,) = service.ask(leave)

    assert len(outcome["changes"]) == 5000
    assert replayed([OPEN, *items, leave])["p"][-2].endswith(b'"more":true}')
    site.assert_as_replayed(service.kill().start().ready(), [OPEN, *items, leave])


def test_agents_opens_any_pool_on_its_first_item(site):
    service = site.serve("--agents", "ana,bo", "--allocator", "layers")
    item = {"pool": "p", "item": "x", "value": 1}

    refused, placed = service.ask({**item, "pool": "q", "value": -1}, item)

    assert (refused["status"], placed["seq"], placed["owner"]) == ("rejected", 1, "ana")
    site.assert_as_replayed(service.kill().start().ready(), [{**OPEN, "allocator": "layers"}, item])


def test_a_pool_closes_and_opens_again_across_a_restart(site):
    close = {"type": "close", "pool": "p"}
    first, second = arrivals("p", 5), arrivals("p", 3, "steady")
    service = site.serve()
    service.ask(*first, close, *second, close)

    service.kill().start().ready()

    assert service.ask(close)[0]["status"] == "repeat"
    assert service.get("/pools/p").status == 404
    assert (
        service.get("/pools/p/changes?follow=false").body.splitlines()
        == (replayed([*second, close])["p"])
    )
    service.send(first)
    site.assert_as_replayed(service, [*first, close, *second, close, *first])


def test_a_plug_in_that_raises_loses_that_event_only(site):
    touchy, other = arrivals("touchy", 30, "touchy"), arrivals("other", 30)
    unlucky = {"pool": "touchy", "item": "x", "value": 13}
    service = site.serve()

    outcomes = service.ask(*touchy[:15], unlucky, *other, *touchy[15:25])
    service.kill().start().ready().ask(*touchy[25:])

    assert [one["reason"] for one in outcomes if one["status"] != "accepted"] == [
        "touchy failed: RuntimeError('unlucky')"
    ]
    published = site.published(service)
    assert published["touchy"][1:] == replayed(arrivals("touchy", 30))["touchy"][1:]
    assert published["other"] == replayed(other)["other"]


def test_the_limit_on_pools_holds_across_partitions(site):
    service = site.serve("--max-pools", 4)
    codes = [service.ask({**OPEN, "pool": name})[0].get("code") for name in "abcdef"]
    assert codes == [None] * 4 + ["limit_exceeded"] * 2
