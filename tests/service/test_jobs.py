"""Each kind of job through the service, on both logs, with the service killed at work."""

import json
from collections import Counter

import pytest

from streamfair import Mirror
from streamfair.analysis import generate
from tests.support.datasets import bids
from tests.support.service import run
from tests.support.streams import by_pool, chunks, encoded, replayed

BEST_AAMAS_TOTAL = 4308
"""By linear programming, under the same rules but with no regard to envy."""


def desk(tickets, **settings):
    agents, shape = ["ana", "bo", "cy", "di", "eli", "fay"], generate.Shape(capacity=2)
    return list(generate.events("desk", tickets, agents, shape=shape, pool="desk", **settings))


def seq_of(service, pool):
    response = service.get(f"/pools/{pool}")
    return response.json["seq"] if response.status == 200 else -1


def send_through_kills(site, service, events, kills):
    """Each kill comes once a portion is stored and the service has begun on it, or finished it."""
    pool = events[0]["pool"]
    for portion in chunks(events, len(events) // kills + 1):
        before = seq_of(service, pool)
        (site.kafka.produce if site.kafka else service.send)(portion)
        service.wait(lambda before=before: seq_of(service, pool) > before, "a commit")
        service.kill().start().ready()


def audit(events, records, folder):
    (folder / "events.jsonl").write_bytes(b"\n".join(encoded(events)))
    done = run("verify", folder / "events.jsonl", "-", stdin=b"\n".join(records).decode())
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_desk_equals_replay(site, tmp_path):
    events, service = desk(2000, churn=generate.Churn(joins=3, leaves=2, reweighs=2)), site.serve()

    send_through_kills(site, service, events, kills=2)

    site.assert_as_replayed(service, events)
    records = site.published(service)["desk"]
    changes = list(map(json.loads, records))
    assert {"update", "cancel", "reopen", "leave"} <= {change["cause"] for change in changes}
    assert sum("waiting" in change for change in changes) > 100
    audit(events, records, tmp_path)


def test_a_desk_over_mqtt_equals_replay_and_tells_an_agent_of_an_item_that_waited(site, mqtt):
    events, service = desk(400), site.serve("--mqtt", mqtt.url)
    prefix, expected = site.kafka.prefix if site.kafka else "streamfair", replayed(events)
    peer = mqtt.client(f"{prefix}/pools/desk/changes", f"{prefix}/pools/desk/agents/ana")
    for start in (0, 150):
        before = seq_of(service, "desk")
        peer.publish(f"{prefix}/events", events[start : start + 150])
        service.wait(lambda before=before: seq_of(service, "desk") > before, "a commit")
        service.kill().start().ready()
    peer.publish(f"{prefix}/events", events[300:])

    site.assert_as_replayed(service, events)
    mirror, after_waiting, anas = Mirror("desk"), [], set()
    for record in expected["desk"]:
        waiting, change = mirror.waiting, mirror.apply(record)
        for one in change.transfers:
            anas |= {change.seq} if "ana" in (one.giver, one.taker) else set()
            if one.taker == "ana" and one.item in waiting:
                after_waiting.append((change.seq, {"item": one.item, "from": None, "to": "ana"}))

    def told():
        return {one["seq"]: one["changes"] for one in map(json.loads, peer.payloads("/ana"))}

    service.wait(lambda: told().keys() >= anas, "ana's own topic")
    service.wait(lambda: len(set(peer.payloads())) == len(expected["desk"]), "all the changes")
    assert by_pool(dict.fromkeys(peer.payloads())) == expected
    assert len(after_waiting) > 10
    heard = told()
    assert all(entry in heard[seq] for seq, entry in after_waiting)


def test_the_aamas_bids_get_three_reviewers_a_paper_and_nearly_the_best_total(site):
    reviewers, rows = bids()
    papers = {f"p{at}": dict(zip(reviewers, row, strict=True)) for at, row in enumerate(rows, 1)}
    events = [{"type": "open", "pool": "aamas", "agents": reviewers, "rules": {"capacity": 10}}]
    for paper, values in papers.items():
        rules = {"copies": 3, "except": [reviewer for reviewer in values if not values[reviewer]]}
        events.append({"pool": "aamas", "item": paper, "values": values, "rules": rules})
    improve, service = {"type": "improve", "pool": "aamas", "moves": 1000}, site.serve()

    def total_and_moves(seq):
        service.wait(lambda: seq_of(service, "aamas") == seq, f"seq {seq}")
        pool = service.get("/pools/aamas").json
        assert (pool["waiting"], pool["holders"].keys()) == ([], papers.keys())
        pairs = {(paper, one) for paper, holders in pool["holders"].items() for one in holders}
        assert Counter(paper for paper, _ in pairs) == dict.fromkeys(papers, 3)
        assert max(Counter(reviewer for _, reviewer in pairs).values()) <= 10
        assert all(papers[paper][reviewer] for paper, reviewer in pairs)
        return sum(papers[paper][reviewer] for paper, reviewer in pairs), pool["moves"]

    send_through_kills(site, service, events, kills=2)
    total, moves = total_and_moves(len(papers))
    assert total >= 0.9 * BEST_AAMAS_TOTAL
    assert moves <= 30

    service.send([improve])
    service.kill().start().ready()
    improved, _ = total_and_moves(len(papers) + 1)
    assert improved >= 0.985 * BEST_AAMAS_TOTAL

    records = site.published(service)["aamas"]
    assert records == replayed([*events, improve])["aamas"]
    assert not any({"unfair", "waiting"} & json.loads(record).keys() for record in records)


def followed(records):
    mirror = Mirror(json.loads(records[0])["pool"])
    for record in records:
        mirror.apply(record)
    return mirror


@pytest.mark.slow
def test_a_conference_on_match_equals_replay(site, tmp_path):
    shape = generate.Shape(capacity=6, scores=15, minimum=2)
    events = list(generate.events("conference", 150, 100, shape=shape, pool="papers"))
    events.insert(120, {"type": "improve", "pool": "papers", "moves": 10_000})
    events += [{"type": "leave", "pool": "papers", "agent": one} for one in events[0]["agents"][:3]]
    service = site.serve()

    send_through_kills(site, service, events, kills=2)

    site.assert_as_replayed(service, events)
    records, shown = site.published(service)["papers"], service.get("/pools/papers").json
    assert shown["allocator"] == "match"
    assert any(b'"cause":"improve","why"' in record for record in records)
    assert followed(records).holders == shown["holders"]
    audit(events, records, tmp_path)


@pytest.mark.slow
def test_a_cluster_on_level_equals_replay_with_its_leaders(site, tmp_path):
    churn = generate.Churn(joins=2, leaves=1, reweighs=1)
    events, service = (
        list(generate.events("cluster", 400, 9, churn=churn, pool="logs")),
        site.serve(),
    )

    send_through_kills(site, service, events, kills=2)

    site.assert_as_replayed(service, events)
    records, shown = site.published(service)["logs"], service.get("/pools/logs").json
    assert shown["allocator"] == "level"
    assert any("leaders" in one for one in map(json.loads, records) if one["cause"] == "join")
    assert (followed(records).holders, followed(records).owners) == (
        shown["holders"],
        shown["owners"],
    )
    audit(events, records, tmp_path)
