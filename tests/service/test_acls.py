"""A broker that checks rights. Each role gets just those that docs/kafka.md lists for it."""

import re
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streamfair import Client, Cluster
from streamfair.errors import Refused
from tests.support.processes import wait_until
from tests.support.service import run
from tests.support.streams import arrivals, replayed

MANUAL = Path(__file__).parents[2] / "docs/kafka.md"
USERS = ["service", "sender", "asker", "reader", "auditor", "writer", "blind"]
ROLES = ["events", "changes", "state", "rejects", "replies"]
OPERATIONS = {
    "Read": AclOperation.READ,
    "Write": AclOperation.WRITE,
    "Create": AclOperation.CREATE,
    "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS,
}


def documented():
    """For each column of the manual's table, the pairs of a resource and an operation."""
    table = MANUAL.read_text().partition("## ACLs")[2].partition("\n## ")[0]
    rows = [line.split("|")[2:-1] for line in table.splitlines() if line.startswith("| ")][1:]
    resources = [*ROLES, "group", "transactions"]
    return [
        [
            (resource, operation)
            for resource, cell in zip(resources, column, strict=True)
            for operation in re.findall(r"\w+", cell)
        ]
        for column in zip(*rows, strict=True)
    ]


def grant(kafka, user, rights):
    literal, group = ResourcePatternType.LITERAL, kafka.cluster.group
    places = {role: (ResourceType.TOPIC, kafka.name(role), literal) for role in ROLES} | {
        "group": (ResourceType.GROUP, group, literal),
        "transactions": (ResourceType.TRANSACTIONAL_ID, f"{group}-", ResourcePatternType.PREFIXED),
    }
    for resource, operation in rights:
        fields = (f"User:{user}", "*", OPERATIONS[operation], AclPermissionType.ALLOW)
        (made,) = kafka.admin.create_acls([AclBinding(*places[resource], *fields)]).values()
        made.result(30)
    last = AclBindingFilter(*places[resource], *fields)
    wait_until(lambda: kafka.admin.describe_acls(last).result(30), "the rights to count")


@pytest.fixture
def secured(own_broker):
    """The address at which users log in. The test's own clients stay anonymous, and may do all."""
    settings, hosts = own_broker.settings, own_broker.add_listener("SASL_PLAINTEXT")
    passwords = " ".join(f'user_{user}="word"' for user in USERS)
    settings |= {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {passwords};"
        ),
        "group.min.session.timeout.ms": 3000,
    }
    own_broker.start()
    return hosts


async def test_the_documented_rights_suffice_and_a_missing_one_is_named(
    secured, on_own_broker, caplog
):
    site, kafka, events = on_own_broker, on_own_broker.kafka, arrivals("p", 3)
    serving, *others = documented()
    word = {"STREAMFAIR_KAFKA_PASSWORD": "word"}

    def login(user):
        return ["--kafka", secured, "--prefix", kafka.prefix, "--kafka-username", user]

    def client(user):
        return Client(kafka=Cluster(secured, kafka.cluster.topics, None, user, "word"))

    for user, rights in zip(["sender", "asker", "reader", "auditor"], others, strict=True):
        grant(kafka, user, rights)
    grant(kafka, "writer", [("events", "Write")])
    late = [("group", "Read"), ("transactions", "Write")]
    early = [right for right in serving if right not in late]
    grant(kafka, "service", [right for right in early if right != ("rejects", "DescribeConfigs")])
    service = site.service(*login("service"), env=word)
    assert f"{kafka.name('rejects')} while reading its settings" in service.start().failure()
    grant(kafka, "service", early)
    service.start()
    for right, words in zip(late, ["group", "transactional id"], strict=True):
        denial = f"denies access to {words} {kafka.cluster.group}"
        service.wait(lambda denial=denial: denial in service.output, denial)
        grant(kafka, "service", [right])
    service.ready()

    async with client("sender") as sender, client("asker") as asker, client("reader") as reader:
        await sender.send(*events[:-1])
        assert (await asker.ask(events[-1]))[0].change.seq == 3
        assert len([change async for change in reader.changes("p", follow=False)]) == 4
        assert [record for record in caplog.records if record.levelname == "ERROR"] == []
        with pytest.raises(Refused, match=f"denies access to topic {kafka.name('replies')}"):
            await sender.ask(events[-1])
        with pytest.raises(Refused, match="denies access to any topic while starting to write"):
            await reader.send(events[-1])
    for user, role in [("writer", "state"), ("blind", "events")]:
        with pytest.raises(Refused, match=f"denies access to topic {kafka.name(role)}"):
            await client(user).__aenter__()
    assert run("verify", *login("auditor"), env=word).returncode == 0
    assert site.published(service) == replayed(events)

    failure = service.stop().start("--session-seconds", "2").failure()
    assert "does not allow --session-seconds 2" in failure
    assert "group.min.session.timeout.ms" in failure
