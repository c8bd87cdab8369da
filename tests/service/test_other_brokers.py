"""What managed Kafka clusters and other MQTT brokers do, which the ones that we run do not."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from aiokafka import errors
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from confluent_kafka.admin import ConfigResource

from streamfair.errors import StreamfairError
from streamfair.logs.kafka import clients, topics
from streamfair.logs.kafka.brokers import Brokers
from tests.support.mock_mqtt import MockBroker
from tests.support.processes import wait_until
from tests.support.service import after
from tests.support.streams import arrivals, replayed

EVENTS = "streamfair/events"
OPEN = {"type": "open", "agents": ["ana", "bo"], "allocator": "rota"}
PAUSE, RESUME = (
    {"type": "update", "agent": "ana", "rules": {"paused": on}} for on in (True, False)
)


@pytest.fixture
def mock():
    with closing(MockBroker()) as broker:
        yield broker


@pytest.mark.parametrize("may_probe", [True, False])
@pytest.mark.slow
def test_a_new_event_under_a_reused_packet_id_is_not_lost(embedded, mock, may_probe):
    mock.denied = set() if may_probe else {"streamfair/probe"}
    impatient = after("from streamfair.service.mqtt import bridge; bridge.PROBE_SECONDS = 0.5")
    service = embedded.serve("--mqtt", mock.url, **{} if may_probe else {"command": impatient})
    service.ask(OPEN)
    mock.loses_acks = True
    mock.publish(EVENTS, [PAUSE, RESUME])  # ids 1 and 2, in order as on any broker
    service.reach([OPEN, PAUSE, RESUME])
    service.kill()
    session = mock.sessions["streamfair-events"]
    wait_until(lambda: not session.connection, "the mock to have lost the last acknowledgements")
    session.in_flight.clear()
    mock.loses_acks = False

    mock.publish(EVENTS, [PAUSE])  # id 1 again, and in flight at the crash

    embedded.assert_as_replayed(service.start().ready(), [OPEN, PAUSE, RESUME, PAUSE])
    assert "give events an idempotency_key" in service.output


def test_a_pause_and_its_end_under_falling_ids_are_both_applied_again(embedded, mock):
    service, in_flight = (
        embedded.serve("--mqtt", mock.url),
        mock.sessions["streamfair-events"].in_flight,
    )
    mock.loses_acks = True
    mock.publish(EVENTS, [OPEN, PAUSE])
    del in_flight[1]
    mock.publish(EVENTS, [RESUME])
    assert list(in_flight) == [2, 1]
    service.reach([OPEN, PAUSE, RESUME])

    service.kill().start()

    embedded.assert_as_replayed(service.ready(), [OPEN, PAUSE, RESUME, PAUSE, RESUME])


def test_no_client_id_connects_twice_in_a_second(embedded, mock):
    service, events = embedded.serve("--mqtt", mock.url), arrivals("p", 3)

    mock.hang_up()
    mock.publish(EVENTS, events)

    changes = mock.published["streamfair/pools/p/changes"]
    service.wait(lambda: list(dict.fromkeys(changes)) == replayed(events)["p"], "the changes")
    assert mock.over_quota == []


def refuse(monkeypatch, settings, error):
    """Put a policy for new topics in front of the real broker."""
    send = Brokers.send

    async def send_if_allowed(self, node, request, **options):
        if isinstance(request, CreateTopicsRequest):
            ((name, *_, configs),) = request.create_topic_requests
            if refused := settings & dict(configs).keys():
                return SimpleNamespace(topic_errors=[(name, error.errno, f"no {min(refused)}")])
        return await send(self, node, request, **options)

    monkeypatch.setattr(Brokers, "send", send_if_allowed)


async def prepared(kafka):
    async with clients.connected(kafka.cluster, *vars(kafka.cluster.topics).values()) as brokers:
        return await topics.prepare(brokers, kafka.cluster, 1)


def own_settings(kafka, role):
    (found,) = kafka.admin.describe_configs([ConfigResource("topic", kafka.name(role))]).values()
    return {name for name, entry in found.result(30).items() if entry.source == 1}


@pytest.mark.parametrize(
    ("refused", "error"),
    [
        ({"segment.bytes", "segment.ms"}, errors.InvalidConfigurationError),
        ({"segment.ms", "retention.ms", "max.message.bytes"}, errors.PolicyViolationError),
    ],
)
async def test_topics_are_created_without_the_settings_that_are_refused(
    kafka, monkeypatch, caplog, refused, error
):
    refuse(monkeypatch, refused, error)

    await prepared(kafka)

    state = {"cleanup.policy", "segment.bytes", "segment.ms"}
    assert own_settings(kafka, "state") == state - refused
    assert own_settings(kafka, "replies") == {"retention.ms", "segment.ms"} - refused
    assert f"created topic {kafka.name('state')} without segment." in caplog.text


async def test_a_cluster_without_compaction_is_refused(kafka, monkeypatch):
    refuse(monkeypatch, {"cleanup.policy"}, errors.PolicyViolationError)
    with pytest.raises(StreamfairError, match=r"cannot create topic \S+state: no cleanup.policy"):
        await prepared(kafka)


@pytest.mark.parametrize("told", [[], [("max.message.bytes", None), ("cleanup.policy", None)]])
async def test_settings_that_the_cluster_does_not_tell(kafka, monkeypatch, caplog, told):
    ask_any = Brokers.ask_any

    async def secretive(self, request, *others, **options):
        answer = await ask_any(self, request, *others, **options)
        if isinstance(request, DescribeConfigsRequest):
            answer.resources = [(*resource[:-1], told) for resource in answer.resources]
        return answer

    monkeypatch.setattr(Brokers, "ask_any", secretive)

    assert 990_000 < (await prepared(kafka)).event_bytes_max < topics.MESSAGE_BYTES_MIN
    assert f"cleanup.policy of {kafka.name('state')}; it must be compact" in caplog.text
