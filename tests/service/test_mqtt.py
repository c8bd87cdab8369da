"""The bridge, against Mosquitto."""

import json
import subprocess
import threading
from pathlib import Path

import pytest
import trustme

from streamfair.events.changes import Joiner
from tests.support.processes import tool
from tests.support.service import after, run
from tests.support.streams import arrivals, by_pool, chunks, replayed

EVENTS = "streamfair/events"


def serve(site, mqtt, *arguments):
    """The prefix is the Kafka topics' own where there are any."""
    service = site.serve("--mqtt", mqtt.url, *arguments)
    return service, site.kafka.prefix if site.kafka else "streamfair"


def without_repeats(payloads):
    return by_pool(dict.fromkeys(payloads))


def test_ids_with_slash_plus_and_hash_stay_one_topic_level(site, mqtt):
    service, prefix = serve(site, mqtt)
    peer = mqtt.client(f"{prefix}/pools/#")
    events = [
        {"type": "open", "pool": "a/+#", "agents": ["x/y", "#"], "allocator": "layers"},
        {"pool": "a/+#", "item": "+", "value": 1},
        {"pool": "a/+#", "item": "/", "value": 1},
        {"pool": "a/+#", "item": "#", "values": {"x/y": 5}},
    ]

    peer.publish(f"{prefix}/events", [events[0], b"{broken", b"", *events[1:]])

    service.wait(lambda: len(peer.messages) == 7, peer.messages)
    pool = f"{prefix}/pools/a%2F%2B%23"
    assert peer.payloads(f"{pool}/changes") == replayed(events)["a/+#"]
    shares = [json.loads(payload) for payload in peer.payloads(f"{pool}/agents/%23")]
    assert [(one["seq"], one["changes"]) for one in shares] == [
        (2, [{"item": "/", "from": None, "to": "#"}])
    ]
    assert len(peer.payloads(f"{pool}/agents/x%2Fy")) == 2
    assert [one["code"] for one in service.get("/rejects").json["rejects"]] == ["invalid_json"] * 2


@pytest.mark.parametrize("allocator", ["rota", "steady"])
def test_an_agents_own_topic_tells_it_of_an_item_that_was_waiting(embedded, mqtt, allocator):
    service = embedded.serve("--mqtt", mqtt.url)
    peer = mqtt.client(topic := "streamfair/pools/default/agents/ana")
    events = [
        {"type": "open", "agents": ["ana"], "allocator": allocator, "rules": {"capacity": 1}},
        {"item": "first"},
        {"item": "second"},
        {"item": "spanish", "rules": {"needs": ["es"]}},
        {"type": "remove", "item": "first"},
        {"type": "update", "agent": "ana", "rules": {"capacity": 2, "skills": ["es"]}},
    ]

    peer.publish(EVENTS, events)

    service.wait(lambda: len(peer.messages) == 3, peer.messages)
    heard = [
        (change["seq"], entry["item"], entry["to"])
        for change in map(json.loads, peer.payloads(topic))
        for entry in change["changes"]
    ]
    assert heard == [
        (1, "first", "ana"),
        (4, "first", None),
        (4, "second", "ana"),
        (5, "spanish", "ana"),
    ]


def test_nothing_is_lost_when_the_service_is_killed_with_messages_in_flight(site, mqtt):
    events = arrivals("p", 2500)
    service, prefix = serve(site, mqtt)
    peer = mqtt.client(f"{prefix}/pools/+/changes")
    producer = threading.Thread(target=mqtt.client().publish, args=[f"{prefix}/events", events])
    producer.start()

    for count in (50, 400, 900):
        service.wait(lambda count=count: len(set(peer.payloads())) >= count, "changes")
        service.kill().start().ready()

    producer.join()
    site.assert_as_replayed(service, events)
    service.wait(lambda: len(set(peer.payloads())) == len(events), "all the changes")
    assert without_repeats(peer.payloads()) == replayed(events)


def test_events_that_were_stored_but_not_acknowledged_count_once(site, mqtt):
    """Each pause undoes the last, so none would pass for a repeat."""
    pauses = [
        {"type": "update", "agent": "ana", "rules": {"paused": at % 2 == 0}} for at in range(30)
    ]
    events = [
        {"type": "open", "agents": ["ana", "bo"], "allocator": "rota"},
        *pauses,
        {"item": "a"},
    ]
    mute = "from streamfair.service.mqtt import internals; internals.acknowledge = lambda *_: None"
    first = site.serve("--mqtt", mqtt.url, command=after(mute))
    prefix = site.kafka.prefix if site.kafka else "streamfair"
    mqtt.client().publish(f"{prefix}/events", events)
    first.reach(events[:20])  # Mosquitto sends no more until some are acknowledged

    first.kill()

    service = site.serve("--mqtt", mqtt.url)
    service.wait(lambda: b'"a"' in service.get("/pools/default").body, "the last event")
    site.assert_as_replayed(service, events)
    service.wait(lambda: service.metric("streamfair_repeats_total") == 20, "the count")
    if site.kafka:
        replay = run("replay", *site.kafka.arguments)
        assert replay.stdout.encode().splitlines() == replayed(events)["default"], replay.stderr


def test_publishing_resumes_from_its_stored_position(site, mqtt):
    first, second = chunks(arrivals("p", 39), 20)
    service, prefix = serve(site, mqtt)
    peer = mqtt.client(f"{prefix}/pools/+/changes")
    service.ask(*first[:-1])
    service.wait(lambda: len(peer.messages) == 19, "the first changes")
    service.ask(first[-1])  # it is sent only once those are acknowledged, and may come twice itself
    service.wait(lambda: len(peer.messages) == 20, "one more")
    service.stop()
    unbridged = site.serve()
    unbridged.ask(*second)
    unbridged.stop()

    service.start().wait(lambda: len(set(peer.payloads())) == 40, "the changes made meanwhile")

    assert without_repeats(peer.payloads()) == replayed(first + second)
    assert len(peer.payloads()) <= 41


def test_the_bridge_outlives_a_restart_of_mosquitto(site, mqtt):
    first, second, third = chunks(arrivals("p", 59), 20)
    service, prefix = serve(site, mqtt)
    peer = mqtt.client(f"{prefix}/pools/+/changes")
    peer.publish(f"{prefix}/events", first)

    service.reach(first)
    mqtt.stop()
    service.wait(lambda: service.status("/readyz") == 503, "it to notice")
    service.ask(*second)
    mqtt.start()
    mqtt.client().publish(f"{prefix}/events", third)

    site.assert_as_replayed(service.ready(), first + second + third)
    service.wait(lambda: len(set(peer.payloads())) == 60, "all the changes")
    assert without_repeats(peer.payloads()) == replayed(first + second + third)


def test_two_instances_do_not_multiply_messages(on_kafka, mqtt):
    (one, prefix), (other, _) = serve(on_kafka, mqtt), serve(on_kafka, mqtt)

    def settled():
        """A partition that changes hands later would rightly repeat some messages."""
        held = [s.get("/metrics").body.count(b"streamfair_pools{") for s in (one, other)]
        ready = one.status("/readyz") == other.status("/readyz") == 200
        return all(held) and sum(held) == len(on_kafka.kafka.partitions("state")) and ready

    one.wait(settled, "the partitions to be shared")
    peer = mqtt.client(f"{prefix}/pools/+/changes")
    events = [event for pool in "abcdef" for event in arrivals(pool, 20)]

    peer.publish(f"{prefix}/events", events)

    on_kafka.assert_as_replayed(one, events)
    one.wait(lambda: len(set(peer.payloads())) == len(events), "all the changes")
    assert by_pool(peer.payloads()) == replayed(events)
    assert len(on_kafka.kafka.read("events")) == len(events)
    assert all(service.metric("streamfair_events_total") for service in (one, other))


def test_a_message_is_not_acknowledged_while_it_cannot_be_stored(embedded, mqtt, tmp_path):
    (gate := tmp_path / "gate").touch()
    service = embedded.serve("--mqtt", mqtt.url, "--backlog-mb", 1, env={"TRIAL_GATE": str(gate)})
    service.send(arrivals("busy", 12_000, "slow"))
    events = arrivals("p", 50)

    mqtt.client().publish(EVENTS, events)

    service.wait(lambda: "too many events" in service.output, "the log to refuse them")
    service.kill()
    gate.unlink()
    service.start().ready().reach(events)
    assert embedded.published(service)["p"] == replayed(events)["p"]


def whole_changes(payloads):
    return list(filter(None, map(Joiner().feed, map(json.loads, dict.fromkeys(payloads)))))


def with_a_large_change(items):
    """An agent leaves, and half of the items, which have long ids, move at once."""
    return [
        {"type": "open", "pool": "p", "agents": ["ana", "bo"]},
        *({"pool": "p", "item": f"{number:0250}", "value": 1} for number in range(items)),
        {"type": "leave", "pool": "p", "agent": "bo"},
        {"pool": "p", "item": "afterwards", "value": 1},
    ]


@pytest.mark.parametrize(
    ("limit", "items"), [("message_size_limit 131072", 1000), ("max_packet_size 5000", 100)]
)
def test_a_change_over_the_packet_limit_is_split_to_fit(embedded, new_mosquitto, limit, items):
    """Mosquitto announces the second kind of limit, and not the first."""
    mqtt, events = new_mosquitto("allow_anonymous true", limit), with_a_large_change(items)
    service, peer = embedded.serve("--mqtt", mqtt.url), mqtt.client("streamfair/pools/+/changes")

    service.ask(*events)

    service.wait(lambda: b"afterwards" in b"".join(peer.payloads()[-1:]), "the last change")
    assert whole_changes(peer.payloads()) == whole_changes(replayed(events)["p"])
    assert len(peer.payloads()) > len(events)


def test_a_limit_that_is_not_announced_shows_in_readiness_with_the_way_on(embedded, new_mosquitto):
    mqtt = new_mosquitto("allow_anonymous true", "max_packet_size 5000")
    not_told = (
        "from streamfair.service.mqtt import internals\n"
        "internals.Connack.packet_bytes_max = property(lambda _: None, lambda *_: None)"
    )
    service = embedded.serve("--mqtt", mqtt.url, command=after(not_told))
    peer, events = mqtt.client("streamfair/pools/+/changes"), with_a_large_change(60)

    service.ask(*events)

    service.wait(lambda: b"--mqtt-packet-kb" in service.get("/readyz").body, "the advice")
    service.kill().start("--mqtt-packet-kb", "4").ready()
    service.wait(lambda: b"afterwards" in b"".join(peer.payloads()[-1:]), "the last change")
    assert whole_changes(peer.payloads()) == whole_changes(replayed(events)["p"])


def test_with_our_settings_a_killed_mosquitto_keeps_what_it_acknowledged(embedded, new_mosquitto):
    ours = (Path(__file__).parents[2] / "deploy/mosquitto.conf").read_text().splitlines()
    mqtt = new_mosquitto(
        *(line for line in ours if not line.startswith(("listener", "persistence_location")))
    )
    service, events = embedded.serve("--mqtt", mqtt.url).stop(), arrivals("p", 49)
    producer = mqtt.client()
    producer.publish(EVENTS, events)
    for _ in range(2):  # it saves just after it acknowledges, so the very last are not safe
        producer.publish("elsewhere", [b""])

    mqtt.kill().start()

    embedded.assert_as_replayed(service.start().ready(), events)
    assert "has lost our session" not in service.output


def test_a_session_that_the_broker_has_lost_is_logged_and_counted(embedded, mqtt):
    service = embedded.serve("--mqtt", mqtt.url)
    peer = mqtt.client("streamfair/pools/+/changes")
    service.ask(*arrivals("p", 0))
    service.wait(peer.payloads, "a change")
    service.ask(*arrivals("p", 1))
    assert "has lost our session" not in service.output

    mqtt.kill().forget().start()
    service.wait(lambda: service.output.count("has lost our session") == 1, "an error")

    service.ready().stop()
    mqtt.kill().forget().start()
    service.start().wait(lambda: service.output.count("has lost our session") == 2, "another")
    assert service.metric("streamfair_mqtt_sessions_lost_total") == 1


def test_tls_and_a_password(embedded, new_mosquitto, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "broker.pem"
    )
    passwords = tmp_path / "passwords"
    subprocess.run(
        [tool("mosquitto_passwd"), "-c", "-b", passwords, "ana", "s3cret-word"], check=True
    )
    mqtt = new_mosquitto(f"certfile {pem}", f"keyfile {pem}", f"password_file {passwords}")
    login = [
        "--mqtt",
        f"mqtts://ana@127.0.0.1:{mqtt.port}",
        "--mqtt-ca",
        ca,
        "--log-level",
        "debug",
    ]

    refused = embedded.service(*login, env={"STREAMFAIR_MQTT_PASSWORD": "wrong"}).start()
    refused.wait(lambda: "Not authorized" in refused.output, "the refusal")
    assert refused.status("/readyz") == 503
    refused.stop()

    service = embedded.serve(*login, env={"STREAMFAIR_MQTT_PASSWORD": "s3cret-word"})
    peer = mqtt.client(
        "streamfair/pools/+/changes",
        prepare=lambda paho: (paho.tls_set(str(ca)), paho.username_pw_set("ana", "s3cret-word")),
    )
    peer.publish(EVENTS, events := arrivals("p", 5))
    service.wait(lambda: by_pool(peer.payloads()) == replayed(events), "the changes")
    assert "s3cret" not in service.stop().output


@pytest.mark.parametrize("url", ["http://ana:s3cret@host", "mqtt://ana:s3cret@host:port"])
def test_a_wrong_address_is_refused_without_showing_its_password(url, tmp_path):
    done = run("serve", "--mqtt", url, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr == "streamfair: --mqtt takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]\n"
