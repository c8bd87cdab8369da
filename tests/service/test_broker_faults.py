"""Brokers that die, hang, move or are locked. Most tests here have one of their own."""

import json
import signal
import socket
import time
from contextlib import ExitStack, closing
from itertools import islice

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.support.kafka.topics import OwnTopics
from tests.support.processes import free_port
from tests.support.service import Site, run
from tests.support.streams import arrivals, chunks, encoded, mixed


def test_a_service_started_before_the_broker_outlives_its_death_in_mid_transaction(
    own_broker, on_own_broker
):
    site, kafka = on_own_broker, on_own_broker.kafka
    service = site.service().start()
    service.wait(lambda: "cannot reach Kafka" in service.output, "a first try")
    assert (service.status("/healthz"), service.status("/readyz")) == (200, 503)
    assert service.post(arrivals("early", 1)).status == 503
    own_broker.start()
    service.ready()
    backlog = iter(chunks(mixed(pools=6, items=10_000), 3000))
    events = []

    def freeze_in_mid_transaction():
        events.extend(portion := next(backlog))
        kafka.produce(portion)
        for _ in range(200):
            service.process.send_signal(signal.SIGSTOP)
            if kafka.open_transactions("changes"):
                return True
            service.process.send_signal(signal.SIGCONT)
            time.sleep(0.003)
        return False

    service.wait(freeze_in_mid_transaction, "a transaction to be caught open")
    own_broker.kill()
    service.process.send_signal(signal.SIGCONT)
    service.wait(lambda: service.status("/readyz") == 503, "it to notice")
    own_broker.start()
    events.extend(portion := next(backlog))
    kafka.produce(portion)

    site.assert_as_replayed(service, events)
    service.ready()


def test_bootstrap_hosts_that_never_answer_hold_nothing_up(on_kafka, kafka):
    events = arrivals("p", 3)
    with ExitStack() as stack:
        silent = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(5)]
        hosts = ",".join([*(f"127.0.0.1:{one.getsockname()[1]}" for one in silent), kafka.hosts])

        service = on_kafka.serve("--kafka", hosts)

        service.ask(*events)
        assert run("show", "p", *kafka.arguments, "--kafka", hosts).returncode == 0
    assert "cannot reach" not in service.output
    on_kafka.assert_as_replayed(service, events)


def test_a_broker_that_comes_back_at_another_listed_address_is_found(own_broker, tmp_path):
    port, events = free_port(), arrivals("p", 6)
    kafka = OwnTopics(f"{own_broker.start().hosts},127.0.0.1:{port}")
    with closing(Site(tmp_path, kafka)) as site:
        service = site.serve()
        service.ask(*events[:3])
        with closing(service.connect("GET", "/changes")) as subscriber:
            stream = subscriber.getresponse()
            own_broker.kill()
            own_broker.move(port)
            service.wait(lambda: service.status("/readyz") == 503, "it to notice")
            own_broker.start()

            service.ready().ask(*events[3:])

            records = (line for line in stream if line.startswith(b"data: "))
            assert [json.loads(line[6:])["seq"] for line in islice(records, 7)] == list(range(7))
        site.assert_as_replayed(service, events)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "silent"])
def test_sigterm_ends_the_service_though_the_broker_is_down(own_broker, on_own_broker, fault):
    own_broker.start()
    events = arrivals("p", 10)
    service = on_own_broker.serve("--stop-seconds", 2)
    service.ask(*events)
    own_broker.process.send_signal(fault)

    service.stop()

    assert "stopped at the deadline" in service.output
    own_broker.kill()
    own_broker.start()
    on_own_broker.assert_as_replayed(service.start().ready(), events)


def test_failing_offset_commits_do_not_stop_the_changes(own_broker, on_own_broker):
    own_broker.start()
    kafka, events = on_own_broker.kafka, arrivals("p", 30)
    service = on_own_broker.serve()
    kafka.configure("__consumer_offsets", **{"max.message.bytes": 1})

    for event in events:
        service.ask(event)
        time.sleep(0.1)  # the offsets are reported about once a second

    on_own_broker.assert_as_replayed(service, events)
    assert kafka.group_offsets() < len(events) // 2
    assert service.metric("streamfair_log_failures_total") == 0


def test_sasl_over_tls_in_every_command(own_broker, on_own_broker, tmp_path):
    authority, hosts = trustme.CA(), own_broker.add_listener("SASL_SSL")
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    (keystore := tmp_path / "broker.pem").write_bytes(
        pkcs8(certificate.private_key_pem.bytes()) + certificate.cert_chain_pems[0].bytes()
    )
    settings, modules = own_broker.settings, "org.apache.kafka.common.security"
    settings |= {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keystore,
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{modules}.plain.PlainLoginModule required user_ana="s3cret-word";'
        ),
    }
    scrams = []
    for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
        key = f"listener.name.sasl_ssl.{mechanism.lower()}.sasl.jaas.config"
        settings[key] = f"{modules}.scram.ScramLoginModule required;"
        scrams += ["--add-scram", f"{mechanism}=[name=ana,password=s3cret-word]"]
    own_broker.start(*scrams)
    (password := tmp_path / "password").write_text("s3cret-word\n")
    secured = ["--kafka", hosts, "--prefix", on_own_broker.kafka.prefix]
    login = [*secured, "--kafka-ca", ca, "--kafka-username", "ana"]
    right = [*login, "--kafka-password-file", password]
    events = arrivals("p", 10)

    service = on_own_broker.serve(*right, "--log-level", "debug")

    lines = b"\n".join(encoded(events)).decode()
    assert (
        run("send", "-", *right, "--kafka-mechanism", "SCRAM-SHA-512", stdin=lines).returncode == 0
    )
    on_own_broker.assert_as_replayed(service, events)
    for command in (["show", "p"], ["tail", "--no-follow"], ["replay"], ["verify"]):
        done = run(*command, *right, "--kafka-mechanism", "scram-sha-256")
        assert (done.returncode, bool(done.stdout)) == (0, True), done.stderr
    assert "s3cret" not in service.stop().output

    wrong = {"STREAMFAIR_KAFKA_PASSWORD": "wrong"}
    refusal = f"streamfair: Kafka at {hosts} refused the password of 'ana' (PLAIN)"
    assert run("show", "p", *login, env=wrong).stderr == refusal + "\n"
    assert on_own_broker.service(*login, env=wrong).start().failure() == refusal
    untrusted = run("show", "p", *secured, "--kafka-tls", "--kafka-username", "ana", env=wrong)
    assert "is not trusted" in untrusted.stderr
    assert "needs TLS or SASL" in run("show", "p", *secured).stderr


def pkcs8(pem):
    key = serialization.load_pem_private_key(pem, None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
