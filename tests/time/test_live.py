"""Timed desks on a real service, whose clock is the wall's.

These tests wait for changes. Of durations they assert only that none was too short, which a busy
machine cannot make untrue.
"""

import json
import time
from datetime import datetime

from tests.service.test_instances import partitions_of, share_out
from tests.support.processes import wait_until
from tests.support.service import run
from tests.support.streams import replayed


def opening(pool, **rules):
    return {
        "type": "open",
        "pool": pool,
        "allocator": "rota",
        "agents": ["ana", "bo"],
        "rules": rules,
    }


def changes_of(service, pool):
    response = service.get(f"/pools/{pool}/changes?follow=false")
    return response.lines if response.status == 200 else []


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_a_desk_runs_by_itself_through_a_crash(site):
    steps = [{"after": 0.5, "rules": {"only": ["bo"], "accept_within": "1h"}}]
    service = site.serve()
    sent_at = time.time()
    service.ask(
        opening("desk", accept_within=0.5, misses_max=1, escalate=steps),
        {"pool": "desk", "item": "T1"},
        {"pool": "desk", "item": "T2", "rules": {"only": [], "expire_after": 1, "escalate": []}},
        opening("history", accept_within=0.1, clock="events"),
        {"pool": "history", "item": "T1"},
    )
    service.wait(lambda: service.metric("streamfair_expiries_total"), "T2 to expire")
    service.wait(lambda: service.metric("streamfair_lapses_total"), "ana to miss T1")
    assert service.metric("streamfair_oldest_waiting_seconds") >= 0.5
    before = service.get("/pools/desk").json
    assert (before["paused"], before["owners"]) == (["ana"], {"T1": "bo"})

    service.kill().start().ready()

    def extended():
        (offer,) = service.get("/pools/desk").json["offers"]
        return offer["until"] > before["offers"][0]["until"]

    service.wait(extended, "the offer to get its time back")
    late, taken = service.ask(
        *({"type": "accept", "pool": "desk", "item": "T1", "agent": one} for one in ("ana", "bo"))
    )
    assert (late["code"], taken["owner"]) == ("not_offered", "bo")
    service.wait(lambda: service.metric("streamfair_accept_seconds_count") == 1, "the metric")
    (lapse,) = (one for one in changes_of(service, "desk") if "missed" in one)
    assert seconds(lapse["at"]) >= sent_at + 0.5
    assert service.get("/pools/history").json["seq"] == 1


def test_no_offer_is_cut_short_by_a_killed_owner_or_a_frozen_broker(own_broker, on_own_broker):
    own_broker.start()
    site, kafka, within = on_own_broker, on_own_broker.kafka, 2
    services = [site.service("--partitions", 6).start() for _ in range(2)]
    share_out(*(service.ready() for service in services))
    pools = [f"desk-{number}" for number in range(6)]
    kafka.produce([opening(pool, accept_within=within) for pool in pools])
    kafka.produce([{"pool": pool, "item": "T1"} for pool in pools])

    def published():
        return [
            (one.timestamp()[1] / 1000, one.partition(), json.loads(one.value()))
            for one in kafka.read("changes")
        ]

    def each_lapses_after(moment):
        def lapsed():
            return {one["pool"] for at, _, one in published() if "missed" in one and at > moment}

        wait_until(lambda: len(lapsed()) == len(pools), "an offer of each pool to lapse")

    each_lapses_after(0)
    home = published()[0][1]
    owner, other = services if home in partitions_of(services[0]) else services[::-1]
    orphans = partitions_of(owner)
    owner.kill()
    killed_at = time.time()
    each_lapses_after(killed_at + 0.5)
    own_broker.freeze()
    frozen_at = time.time()
    wait_until(lambda: other.status("/readyz") == 503, "it to notice")
    thawed_at = time.time()
    own_broker.thaw()
    each_lapses_after(thawed_at + within)
    other.stop()

    offered_at, resumed_at = {}, {}
    for at, partition, change in published():
        pool = change["pool"]
        if partition in orphans and at > killed_at:
            resumed_at.setdefault(partition, at)
        if "missed" in change:
            start, end = offered_at[pool], seconds(change["at"])
            outages = [(frozen_at, thawed_at), (killed_at, resumed_at.get(partition, killed_at))]
            lost = sum(max(0, min(end, b) - max(start, a)) for a, b in outages)
            assert end - start - lost >= within - 0.25, change
        if any(entry["to"] for entry in change["changes"]):
            offered_at[pool] = at
    events = [json.loads(record.value()) for record in kafka.read("events")]
    assert any(event.get("lost", 0) > thawed_at - frozen_at for event in events)
    for pool, records in site.published(other).items():  # the last ticks may not have been applied
        assert records == replayed(events)[pool][: len(records)]
    audit = run("verify", *kafka.arguments, "--allow-missing")
    assert audit.returncode == 0, audit.stdout + audit.stderr
