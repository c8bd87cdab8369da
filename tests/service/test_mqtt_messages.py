"""Changes of any size as packets of a given size."""

import json

import pytest

from streamfair.events import changes
from streamfair.logs.protocol import Page
from streamfair.service.mqtt.broker import Broker
from streamfair.service.mqtt.publisher import FRAMING_BYTES, Messages

PACKET_BYTES = 4096
BROKER = Broker("127.0.0.1", 1883, "prefix")
NAMES = [f"name-{number}" for number in range(900)]
MOVES = [{"item": name, "from": "ana", "to": "/" * 256} for name in NAMES]


def parts_of(messages, records):
    sent = [one for record in records for one in messages.of(Page(0, {"p": [record]}, 0))]
    for topic, payload in sent:
        assert FRAMING_BYTES + len(topic) + len(payload) <= PACKET_BYTES
    return [json.loads(payload) for topic, payload in sent if topic.endswith("/changes")], sent


def joined(parts):
    joiner = changes.Joiner()
    (whole,) = filter(None, map(joiner.feed, parts))
    return whole


def test_the_parts_of_a_change_that_was_split_already_are_numbered_through(monkeypatch):
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 50_000)
    records = changes.encode(
        {"v": 1, "pool": "p", "seq": 5, "cause": "leave", "agent": "ana", "changes": MOVES}
    )
    messages = Messages(BROKER, PACKET_BYTES)

    early, _ = parts_of(messages, records[:2])
    assert messages.mid_change
    late, _ = parts_of(messages, records[2:])

    assert not messages.mid_change
    assert joined(early + late) == joined(map(json.loads, records))


def test_the_leaders_of_a_large_change_are_split_and_joined(monkeypatch):
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 5000)
    change = {"v": 1, "pool": "p", "seq": 5, "leaders": dict.fromkeys(NAMES, "ana"), "changes": []}
    records = changes.encode(change)
    assert max(map(len, records)) <= 5000
    assert joined(map(json.loads, records)) == change


def test_an_agent_gets_each_of_its_entries_once_and_not_what_waits():
    change = {"v": 1, "pool": "p", "seq": 5, "waiting": NAMES, "changes": MOVES}
    _, sent = parts_of(Messages(BROKER, PACKET_BYTES), [json.dumps(change).encode()])
    shares = [json.loads(payload) for topic, payload in sent if topic.endswith("/agents/ana")]
    assert [entry for share in shares for entry in share["changes"]] == MOVES
    assert {field for share in shares for field in share} == {"v", "pool", "seq", "changes", "part"}


@pytest.mark.parametrize(
    "fields",
    [
        {"cause": "weights", "weights": {"ana": "2"}, "changes": MOVES},
        {"cause": "join", "leaders": dict.fromkeys(NAMES, "ana"), "changes": MOVES[:50]},
        {"cause": "leave", "unfair": {"agent": "bo"}, "changes": MOVES[:50]},
    ],
    ids=lambda fields: fields["cause"],
)
def test_every_long_field_is_spread_over_the_parts(fields):
    change = {"v": 1, "pool": "p", "seq": 5, **fields}
    parts, _ = parts_of(Messages(BROKER, PACKET_BYTES), [json.dumps(change).encode()])
    assert len(parts) > 2
    assert joined(parts) == change


def test_an_agent_gets_its_own_offers_and_duties_even_if_no_item_moves():
    offers = [{"item": agent, "agent": agent, "within": 30} for agent in ("ana", "bo")]
    head = {"v": 1, "pool": "p", "seq": 5, "cause": "tick", "changes": []}
    change = head | {"offers": offers, "off_duty": ["cy"], "expired": ["T9"]}
    _, sent = parts_of(Messages(BROKER, PACKET_BYTES), [json.dumps(change).encode()])
    assert {topic.rpartition("/")[2]: json.loads(payload) for topic, payload in sent[1:]} == {
        "ana": head | {"offers": offers[:1]},
        "bo": head | {"offers": offers[1:]},
        "cy": head | {"off_duty": ["cy"]},
    }
