"""Wrapped keys on a real broker, where a name decides a partition, and wrapped values over HTTP."""

import zlib

from tests.service.test_kafka import home
from tests.support.service import run
from tests.support.streams import by_pool, replayed

OPEN = {"type": "open", "agents": ["ana", "bo"]}


def spellings(name):
    text = f'"{name}"'.encode()
    connect = b'{"schema":{"type":"string"},"payload":%b}' % text
    return [name.encode(), text, connect, b"\0\0\0\0\7" + text, b"\1" + b"\xfe" * 16 + text]


def test_every_spelling_from_every_partition_reaches_one_pool_unless_another_has_its_name(on_kafka):
    new, old, *_ = (name for name in "abcdefghijkl" if home(name) != home(f'"{name}"'))
    topics, service = on_kafka.kafka, on_kafka.serve()
    events = [OPEN | {"pool": pool} for pool in (new, old, f'"{old}"')]
    service.ask(*events)

    def send(key, pool):
        for partition in range(3):
            item = {"item": len(events), "value": 1}
            topics.produce([item], producer, key=key, partition=partition)
            events.append(item | {"pool": pool})
            service.reach(events)

    producer = topics.producer()
    for key in spellings(new):
        send(key, new)
    send(f'"{old}"', f'"{old}"')
    send(old, old)

    on_kafka.assert_as_replayed(service, events)
    assert by_pool(run("replay", *topics.arguments).stdout.encode().splitlines()) == replayed(
        events
    )
    assert run("verify", *topics.arguments).stdout.startswith(f"OK: {len(events)} changes")


def test_replay_counts_an_event_that_has_been_forwarded_halfway_once_and_in_order(kafka):
    pool = next(name for name in "abcdefghijkl" if home(name) != home(f'"{name}"'))
    key, halfway = f'"{pool}"', home(f'"{pool}"')
    start, events = 3 - halfway - home(pool), [OPEN, {"item": "x", "value": 1}]
    kafka.create("events", 3)
    kafka.produce(events, key=key, partition=start)
    origin = {"streamfair-forwarded": f"{start}:0"}
    kafka.produce(events[:1], key=key, partition=halfway, headers=origin)

    replay = run("replay", *kafka.arguments)

    expected = replayed([event | {"pool": pool} for event in events])
    assert (by_pool(replay.stdout.encode().splitlines()), replay.stderr) == (expected, "")


def test_http_takes_the_headers_of_all_registries_whatever_bytes_their_ids_have(embedded):
    uuid = b"\n\r \0{" * 3 + b"\n"
    headers = [b"\0" + (10).to_bytes(8), b"\1" + uuid, b"\3\0" + uuid]
    service = embedded.serve("--agents", "ana,bo")
    lines = [header + b'{"item":%d,"value":1}' % at for at, header in enumerate(headers)]
    compressed = b"\3\5" + uuid + zlib.compress(b'{"item":3,"value":1}')
    assert [one["item"] for one in service.ask(*lines) + service.ask(compressed)] == list("0123")
    assert "compressed JSON" in service.post([lines[0], compressed]).json["error"]
