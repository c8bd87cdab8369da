"""CloudEvents from the official SDK, in binary and in structured mode."""

import json

import pytest
from cloudevents.core.bindings import http, kafka
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent

from streamfair.events.envelopes import unwrap
from streamfair.logs.protocol import Record, event_of
from streamfair.service.http.binary_mode import with_keys
from tests.service.test_kafka import home
from tests.support.service import run
from tests.support.streams import by_pool, replayed

OPEN = {"type": "open", "pool": "desk", "allocator": "rota", "agents": ["ana", "bo"]}
ITEM = {"pool": "desk", "item": "T1"}
PAUSE, RESUME = (
    {"type": "update", "pool": "desk", "agent": "ana", "rules": {"paused": paused}}
    for paused in (True, False)
)
ODD_ID = 'é "1" 50%41'
HEADERS = {"ce-specversion": "1.0", "ce-source": "/s", "ce-id": "1"}


def cloud(data, number, source="/shifts"):
    about = {"type": "shift", "source": source, "id": number, "specversion": "1.0"}
    return CloudEvent(about | {"datacontenttype": "application/json"}, data), JSONFormat()


def key_in(data):
    return json.loads(unwrap(data)).get("idempotency_key")


@pytest.mark.parametrize("number", ["1", ODD_ID, "x" * 300])
@pytest.mark.parametrize("source", ["/shifts", "https://example.com/a%20b?c=d+e", "two words"])
def test_both_modes_give_the_same_key_on_both_transports(source, number):
    event = cloud(PAUSE, number, source)
    request, record = http.to_binary(*event), kafka.to_binary(*event)
    keys = {
        key_in(http.to_structured(*event).body),
        key_in(with_keys([request.body], request.headers)[0]),
        key_in(event_of(Record(record.value, headers=list(record.headers.items())))),
    }
    assert len(keys) == 1
    assert None not in keys


@pytest.mark.parametrize(
    ("body", "changed", "key"),
    [
        (b'{"item":1,"idempotency_key":"own"}', {}, "own"),
        (b'{"specversion":"1.0","source":"/in","id":"2","data":{"item":1}}', {}, "/in 2"),
        (b'\0\0\0\0\1{"item":1}', {}, "/s 1"),
        (b'{"item":1}', {"ce-id": r'"a \"b\""'}, '/s a "b"'),
        (b'{"item":1}', {"ce-id": "%ff\udcff"}, r"/s %ff\xff"),
        (b'{"item":1}', {"ce-id": ""}, None),
    ],
)
def test_which_key_a_request_gives(body, changed, key):
    assert key_in(with_keys([body], HEADERS | changed)[0]) == key


@pytest.mark.parametrize("value", [None, b"", b"[]", b"{", b"\xff"])
def test_headers_leave_alone_what_is_no_event(value):
    headers = [(name.replace("-", "_"), text.encode()) for name, text in HEADERS.items()]
    assert event_of(Record(value, headers=[*headers, ("ce_time", None)])) == value


def test_a_pause_that_is_sent_again_over_http_does_not_stick(embedded):
    def status(mode, data, number):
        message = mode(*cloud(data, number))
        response = service.request("POST", "/events?wait=true", message.body, message.headers)
        return response.json.get("code", response.json["status"])

    def statuses_of_lines():
        headers = {name.title(): value for name, value in HEADERS.items()}
        body = "\n".join(map(json.dumps, [PAUSE, RESUME]))
        response = service.request("POST", "/events?wait=true", body, headers)
        return [line["status"] for line in response.lines]

    service = embedded.serve()
    service.ask(OPEN)
    assert status(http.to_binary, PAUSE, ODD_ID) == "accepted"
    assert status(http.to_structured, RESUME, "2") == "accepted"
    assert statuses_of_lines() == ["accepted", "accepted"]
    service.kill().start().ready()
    assert status(http.to_binary, PAUSE, ODD_ID) == "repeat"
    assert status(http.to_structured, PAUSE, ODD_ID) == "repeat"
    assert status(http.to_binary, PAUSE, "2") == "conflict"
    assert statuses_of_lines() == ["repeat", "repeat"]


def test_on_kafka_the_key_outlasts_forwarding_a_crash_replay_and_verify(on_kafka):
    def produce(mode, data, number):
        message = mode(*cloud(data, number))
        away = (home("desk") + 1) % 3
        topics.produce([message.value], headers=message.headers, partition=away)

    topics, service = on_kafka.kafka, on_kafka.serve()
    service.ask(OPEN)
    produce(kafka.to_binary, PAUSE, ODD_ID)
    produce(kafka.to_binary, RESUME, "2")
    service.reach([OPEN, PAUSE, RESUME])
    service.kill().start().ready()
    request = http.to_binary(*cloud(PAUSE, ODD_ID))
    answer = service.request("POST", "/events?wait=true", request.body, request.headers)
    assert answer.json["status"] == "repeat"
    produce(kafka.to_binary, PAUSE, ODD_ID)
    produce(kafka.to_structured, PAUSE, ODD_ID)
    produce(kafka.to_binary, ITEM, "3")

    once = [OPEN, PAUSE, RESUME, ITEM]
    on_kafka.assert_as_replayed(service, once)
    assert by_pool(run("replay", *topics.arguments).stdout.encode().splitlines()) == replayed(once)
    assert "3 repeats" in run("verify", *topics.arguments).stdout
    assert run("verify", *topics.arguments, "--release-3").returncode == 1
