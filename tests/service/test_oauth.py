"""SASL OAUTHBEARER. The real broker takes unsigned tokens, and checks when they expire."""

import json
import shlex
import sys
import threading
import time
from base64 import urlsafe_b64encode
from contextlib import contextmanager

import pytest

from streamfair import Client, Cluster
from streamfair.errors import BadInput, Refused, Unavailable
from streamfair.logs.kafka import tokens
from tests.support.processes import free_port
from tests.support.service import run
from tests.support.streams import arrivals, replayed

LIFE_SECONDS = 6


def token(seconds):
    parts = [{"alg": "none"}, {"sub": "ana", "exp": time.time() + seconds}]
    return "".join(
        urlsafe_b64encode(json.dumps(one).encode()).decode().rstrip("=") + "." for one in parts
    )


def replace(file, text):
    (new := file.with_suffix(".new")).write_text(text + "\n")
    new.replace(file)


@contextmanager
def kept_fresh(file):
    """As a sidecar would."""
    done = threading.Event()

    def keep():
        while not done.wait(0.2):
            replace(file, token(LIFE_SECONDS))

    replace(file, token(LIFE_SECONDS))
    (thread := threading.Thread(target=keep)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture
def hosts(own_broker):
    """The address at which the broker asks for a token, and drops a connection once it expires."""
    address, listener = own_broker.add_listener("SASL_PLAINTEXT"), "listener.name.sasl_plaintext"
    own_broker.settings |= {
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "connections.max.reauth.ms": 3_600_000,
        f"{listener}.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        ),
    }
    own_broker.debug("kafka.network.Processor")
    own_broker.start()
    return address


async def test_the_service_the_commands_and_python_outlive_their_tokens(
    hosts, own_broker, on_own_broker, tmp_path
):
    site, file, events = on_own_broker, tmp_path / "token", arrivals("p", 400)
    where = ["--kafka", hosts, "--prefix", site.kafka.prefix]
    login = ["--kafka-token-file", file, "--kafka-token-extensions", "logicalCluster=lkc-1"]
    service = site.service(*where, *login, "--log-level", "debug").start()
    service.wait(lambda: "cannot get a token for Kafka: cannot read" in service.output, "a reason")

    cluster, sent = Cluster(hosts, site.kafka.cluster.topics, token=file.read_text), 0
    with kept_fresh(file):
        service.ready()
        async with Client(kafka=cluster) as client:
            all_expired = time.monotonic() + LIFE_SECONDS + 1
            while time.monotonic() < all_expired:
                (outcome,) = await client.ask(events[sent])
                assert outcome.change.seq == sent
                sent += 1
                time.sleep(0.02)
        assert service.metric("streamfair_log_failures_total") == 0
        # Without renewal the broker drops every connection. A busy machine may renew a few late.
        assert own_broker.output.count("Disconnecting expired channel") < 5

        command = shlex.join(["cat", str(file)])
        replay = run("replay", *where, "--kafka-token-command", command)
        assert replay.stdout.encode().splitlines() == replayed(events[:sent])["p"], replay.stderr

    replace(file, expired := token(-60))
    service.wait(lambda: b"refused the token" in service.get("/readyz").body, "the reason")
    with pytest.raises(Refused, match=r"refused the token: .*invalid_token"):
        await Client(kafka=Cluster(hosts, token=lambda: expired)).__aenter__()

    replace(file, token(3600))
    service.ready().ask(events[sent])
    site.assert_as_replayed(service, events[: sent + 1])
    assert expired[:20] not in service.output


async def test_connections_share_a_token_until_it_is_refused_or_about_to_expire():
    cache = tokens.TokenCache(iter(["one\n", "two", "three"]).__next__)
    assert [await cache.get(), await cache.get()] == ["one", "one"]
    cache.expire("one")
    assert await cache.get() == "two"
    cache.expire("one")
    cache.expire("two", in_seconds=3600)
    assert await cache.get() == "two"


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("raise SystemExit('no such role')", "exited with 1: no such role"),
        ("print('Bearer s3cret')", "the token alone"),
        ("pass", "the token alone"),
    ],
)
async def test_a_command_that_gives_no_token_is_reported_without_its_secrets(code, reason):
    source = tokens.from_command(shlex.join([sys.executable, "-S", "-c", code, "s3cret"]))
    with pytest.raises(Unavailable, match=reason) as raised:
        await Client(kafka=Cluster(f"127.0.0.1:{free_port()}", token=source)).__aenter__()
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("login", "reason"),
    [
        ({"mechanism": "OAUTHBEARER"}, "needs --kafka-token-file"),
        ({"token": "s3cret"}, "takes a function"),
        ({"token": str, "username": "ana", "password": "word"}, "not both"),
        ({"token": str, "token_extensions": {"pool": "a\x01auth=b"}}, "not a SASL extension"),
    ],
)
def test_a_login_that_cannot_work_is_refused_at_once(login, reason):
    with pytest.raises(BadInput, match=reason):
        Cluster("127.0.0.1:9092", **login)
