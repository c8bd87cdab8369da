"""Events as real pipelines deliver them: more than once, and in envelopes."""

import json
from contextlib import closing

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from streamfair.analysis import generate
from tests.support.mock_mqtt import MockBroker
from tests.support.service import run
from tests.support.streams import arrivals, by_pool, chunks, encoded, keyed, replayed, with_resends

CLOUDEVENTS_BATCH = {"Content-Type": "application/cloudevents-batch+json; charset=utf-8"}


class OverKafka:
    def __init__(self, request):
        self.site = request.getfixturevalue("on_kafka")
        self.service, self._producer = self.site.serve(), self.site.kafka.producer()

    def send(self, events):
        self.site.kafka.produce(events, self._producer)

    def send_and_crash(self, events):
        self.send(events)
        self.service.kill().start().ready()


class OverHttp:
    def __init__(self, request):
        self.site = request.getfixturevalue("embedded")
        self.service = self.site.serve()

    def send(self, events):
        self.service.send(events)

    def send_and_crash(self, events):
        """The answer never comes, so the producer sends the request again."""
        with closing(self.service.connect("POST", "/events", b"\n".join(encoded(events)))):
            self.service.kill().start().ready()
        self.send(events)


class OverMqtt(OverKafka):
    def __init__(self, request):
        broker, self.site = request.getfixturevalue("mqtt"), request.getfixturevalue("embedded")
        self.service, self._publish = self.site.serve("--mqtt", broker.url), broker.client().publish

    def send(self, events):
        self._publish("streamfair/events", events)


class OverMqttWithReusedIds(OverMqtt):
    def __init__(self, request):
        broker, self.site = MockBroker(), request.getfixturevalue("embedded")
        request.addfinalizer(broker.close)
        self.service, self._publish = self.site.serve("--mqtt", broker.url), broker.publish


@pytest.mark.parametrize("way", [OverKafka, OverHttp, OverMqtt, OverMqttWithReusedIds])
@pytest.mark.slow
def test_a_desk_whose_producer_resends_gives_the_changes_of_each_keyed_event_once(way, request):
    desk = list(
        generate.events("desk", 300, 5, churn=generate.Churn(joins=2, leaves=2), pool="desk")
    )
    batches = list(with_resends(chunks(keyed(desk), 12), seed=1, chance=0.5))
    without_keys = [event for batch in with_resends(chunks(desk, 12), 1, 0.5) for event in batch]
    assert replayed(without_keys) != replayed(desk)
    pipeline, sent = way(request), []

    for at, batch in enumerate(batches, start=1):
        if at % 25:
            pipeline.send(batch)
        else:
            pipeline.send_and_crash(batch)
        sent += batch
        if at % 25 == 20:  # so that each crash has keys to restore, and events in flight
            pipeline.service.reach(sent)
    pipeline.send([last := {"pool": "desk", "item": "last"}])

    assert len(batches) >= 75
    pipeline.site.assert_as_replayed(pipeline.service, [*desk, last])
    assert pipeline.service.get("/rejects").json["rejects"] == []


def in_registry_header(event, schema_id=0x0D0A000A):
    return b"\x00" + schema_id.to_bytes(4) + json.dumps(event).encode()


def in_connect_envelope(event):
    return {"schema": {"type": "struct", "fields": [], "optional": False}, "payload": event}


def in_cloudevent(event):
    name = event.get("item", "open")
    return {"specversion": "1.0", "type": "desk", "source": "/crm", "id": name, "data": event}


def indented(document):
    return json.dumps(document, indent=2).encode()


def in_envelopes(pool):
    """An `open` and items, and the same in each kind of envelope in turn."""
    wrappers = [in_registry_header, in_connect_envelope, lambda one: indented(in_cloudevent(one))]
    events = arrivals(pool, 8, "steady")
    return events, [wrappers[at % 3](event) for at, event in enumerate(events)]


def test_envelopes_over_http_and_mqtt_reach_their_pools_partitions(site, mqtt):
    service, events = site.serve("--mqtt", mqtt.url), []
    topic = f"{site.kafka.prefix if site.kafka else 'streamfair'}/events"

    for pool in "abc":
        plain, wrapped = in_envelopes(pool)
        assert [service.ask(event)[0]["seq"] for event in wrapped] == list(range(len(plain)))
        assert [service.ask(event)[0]["status"] for event in wrapped[:3]] == ["repeat"] * 3
        events += plain
        plain, wrapped = in_envelopes(f"{pool} over MQTT")
        mqtt.client().publish(topic, wrapped)
        events += plain

    service.reach(events)
    assert service.metric("streamfair_forwarded_total") == 0
    site.assert_as_replayed(service.kill().start().ready(), events)


def test_http_takes_many_envelopes_in_one_body(embedded):
    service, events = embedded.serve(), arrivals("p", 8, "steady")
    exact = b'{"pool":"p","item":"big","value":12345678901234567.5}'
    batch = indented([in_cloudevent(event) for event in [*events[4:], {"item": "EXACT"}]])
    batch = batch.replace(b'"item": "EXACT"', exact[1:-1])

    assert len(service.ask(*map(in_registry_header, events[:4]))) == 4
    assert service.request("POST", "/events", batch, CLOUDEVENTS_BATCH).json == {"stored": 6}
    assert service.request("POST", "/events", b"[ ]", CLOUDEVENTS_BATCH).json == {"stored": 0}
    for body, reason in [(batch[:-1], "broken JSON"), (batch[:-1] + b",7]", "element 7")]:
        refusal = service.request("POST", "/events", body, CLOUDEVENTS_BATCH)
        assert refusal.status == 400
        assert reason in refusal.json["error"]

    embedded.assert_as_replayed(service, [*events, exact])
    assert service.ask(exact)[0]["status"] == "repeat"
    avro = service.post([b"\x00\x00\x00\x00\x07\x08desk\x04T1"])
    assert avro.status == 400
    assert "Avro" in avro.json["error"]


def test_confluents_json_serializer_and_the_other_envelopes_over_kafka(on_kafka, kafka):
    registry = SchemaRegistryClient.new_client({"url": "mock://registry"})
    serialize = JSONSerializer('{"title": "event", "type": "object"}', registry)
    context = SerializationContext(kafka.name("events"), MessageField.VALUE)
    service, events = on_kafka.serve(), []

    for pool in "abc":  # with no key, and all on one partition, so that some must be forwarded
        plain = arrivals(pool, 5, "steady")
        serialized = [serialize(event, context) for event in plain]
        assert serialized[0].startswith(b"\x00")
        others, wrapped = in_envelopes(f"{pool} too")
        kafka.produce([*serialized, *wrapped], partition=0)
        events += plain + others

    on_kafka.assert_as_replayed(service, events)
    assert service.metric("streamfair_forwarded_total") > 0
    replay = run("replay", *kafka.arguments)
    assert by_pool(replay.stdout.encode().splitlines()) == replayed(events), replay.stderr
    assert (verify := run("verify", *kafka.arguments)).returncode == 0, (
        verify.stdout + verify.stderr
    )
