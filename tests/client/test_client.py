"""One client, over HTTP to the embedded service and over Kafka."""

import asyncio
import json
from contextlib import aclosing
from decimal import Decimal

import pytest

from streamfair import Client, Gone, Mirror, NotFound, Pool, Rejected, Unavailable, Undecided
from streamfair.client import kafka as kafka_transport
from tests.support.processes import free_port
from tests.support.service import run
from tests.support.streams import arrivals, chunks, mixed, replayed


def client_of(site, service):
    return Client(kafka=site.kafka.cluster) if site.kafka else Client(service.url)


def test_a_pool_in_process():
    pool = Pool(["ana", "bo"], name="leads")
    assert pool.add("x", {"ana": Decimal("0.1"), "bo": 5}).transfers[0].taker == "bo"
    assert pool.add("x", {"ana": 0.1, "bo": 5}) is None
    pool.add("y", 4, wanted_by=["ana"])
    with pytest.raises(Rejected, match="unknown_agent"):
        pool.leave("zed")
    assert pool.join("cy", {"x": 9}).seq == 3
    assert pool.set_weights({"cy": 2}).cause == "weights"
    change = pool.leave("bo")
    assert [(move.item, move.giver) for move in change.moves] == [("x", "bo")]
    assert change.why
    pool.remove("y")
    assert (pool.owners, pool.moves) == ({"x": pool.owner("x")}, 1)


def test_a_mirror_drops_repeats_and_refuses_a_gap():
    events = mixed(pools=2, items=40)
    records, mirror = replayed(events), Mirror("pool-0")
    applied = [mirror.apply(one) for record in records["pool-0"][:-2] for one in (record, record)]
    assert [change.seq for change in applied[::2]] == list(range(mirror.seq + 1))
    assert not any(applied[1::2] + [mirror.apply(record) for record in records["pool-1"]])
    with pytest.raises(Gone):
        mirror.apply(records["pool-0"][-1])


async def test_asking_and_looking(site):
    opening = {"type": "open", "pool": "p", "agents": ["ana", "bo"]}
    item = {"pool": "p", "item": "x", "values": {"bo": 1}}
    async with client_of(site, site.serve()) as client:
        await client.send(opening)

        placed, repeat, refused = await client.ask(item, item, {**item, "pool": "nope"})

        assert (placed.status, placed.owner, placed.change.seq) == ("accepted", "bo", 1)
        assert placed.change.record == json.loads(replayed([opening, item])["p"][1])
        assert (repeat.status, repeat.owner, repeat.change) == ("repeat", "bo", None)
        assert (refused.status, refused.code) == ("rejected", "unknown_pool")
        await anext(changes := client.changes("p", after=0))
        await changes.aclose()
        assert [pool["items"] for pool in await client.pools()] == [1]
        assert (await client.explain("p", "bo"))["bundle"] == ["x"]
        with pytest.raises(NotFound):
            await client.allocation("nope")


@pytest.mark.parametrize("pool", ["pool-0", None])
@pytest.mark.slow
async def test_following_waits_for_the_pool_and_resumes_after_a_restart(site, pool):
    events, service = mixed(pools=1, items=100), site.serve()
    expected = [json.loads(record) for record in replayed(events)["pool-0"]]
    received = []

    async def follow(client):
        async with aclosing(client.changes(pool)) as changes:
            while len(received) < len(expected):
                received.append((await anext(changes)).record)

    async with client_of(site, service) as client:
        following = asyncio.create_task(follow(client))
        for portion in chunks(events, 60):
            await client.ask(*portion)
            # To a follower that has had no answer yet, a dead service is a wrong address.
            await asyncio.to_thread(service.wait, lambda: received or following.done(), "a change")
            await asyncio.to_thread(lambda: service.kill().start().ready())
        await following

    assert received == expected


@pytest.mark.slow
async def test_a_mirror_from_mid_stream_lives_through_a_restart_and_equals_show(site):
    events, service = mixed(pools=1, items=300), site.serve("--retain-mb", 1)
    before, during, after = chunks(events, len(events) // 3 + 1)

    def expire_the_changes():
        if site.kafka:
            site.kafka.expire("changes")
        else:
            filler = [{"pool": "filler", "item": f"{n:0250}", "value": 1} for n in range(2500)]
            service.ask(*arrivals("filler", 0), *filler)
            service.ask(*arrivals("filler", 1))

    async with client_of(site, service) as client:
        await client.ask(*before)
        expire_the_changes()
        with pytest.raises(Gone):
            await anext(client.changes("pool-0"))
        async with client.mirror("pool-0") as mirror:
            assert mirror.seq == len(before) - 1
            await client.send(*during)
            await asyncio.to_thread(lambda: service.kill().start().ready())
            await mirror.reach((await client.ask(*after))[-1].change.seq)

    shown = json.loads(run("show", "pool-0", *site.client_arguments(service)).stdout)
    assert (mirror.seq, mirror.agents, mirror.owners) == (
        shown["seq"],
        shown["agents"],
        shown["owners"],
    )
    assert mirror.seq == len(events) - 1


@pytest.mark.slow
async def test_a_mirror_that_was_away_while_the_pool_was_opened_anew_starts_over(embedded):
    service = embedded.serve()
    again = [{"type": "close", "pool": "p"}, *arrivals("p", 9, "steady", agents=2)]
    service.ask(*arrivals("p", 3))
    async with Client(service.url) as client, client.mirror("p") as mirror:
        service.kill()
        elsewhere = embedded.serve()
        elsewhere.ask(*again)
        elsewhere.stop()
        service.start().ready()

        await mirror.reach(9)

        assert mirror.owners == (await client.allocation("p"))["owners"]
        assert mirror.agents == ["a1", "a2"]


async def test_an_address_that_never_answered_is_an_error_even_when_following():
    async with Client(f"http://127.0.0.1:{free_port()}") as client:
        with pytest.raises(Unavailable, match="no answer"):
            await anext(client.changes("p"))


async def test_asking_kafka_with_no_service_says_that_the_events_are_stored(on_kafka, monkeypatch):
    service, events = on_kafka.serve().stop(), arrivals("p", 2)
    monkeypatch.setattr(kafka_transport, "WAIT_SECONDS", 0.5)
    async with Client(kafka=on_kafka.kafka.cluster) as client:
        with pytest.raises(Undecided, match="are stored"):
            await client.ask(*events)
    on_kafka.assert_as_replayed(service.start().ready(), events)
