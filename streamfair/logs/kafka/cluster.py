"""Where Kafka is, how to get in, and what the topics are called."""

import re
from dataclasses import dataclass, field
from typing import Any

from streamfair.errors import BadInput
from streamfair.tls import Tls

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@dataclass(frozen=True)
class Topics:
    events: str
    changes: str
    state: str
    rejects: str
    replies: str

    @classmethod
    def named(cls, prefix: str = "streamfair", **names: str | None) -> "Topics":
        """`<prefix>.events` and so on, but for those that are given a name of their own."""
        roles = cls.__dataclass_fields__
        return cls(**{role: names.get(role) or f"{prefix}.{role}" for role in roles})

    def __post_init__(self) -> None:
        names = vars(self).values()
        for name in names:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
                raise BadInput(f"{name!r} cannot name a topic: use letters, digits, '.', '_', '-'")
        if len(set(names)) < len(names):
            raise BadInput("each of the topics needs a name of its own")


@dataclass(frozen=True)
class Cluster:
    hosts: str
    """HOST:PORT of one or more brokers, between commas."""
    topics: Topics = field(default_factory=Topics.named)
    tls: Tls | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    mechanism: str = "PLAIN"

    def __post_init__(self) -> None:
        for host in self.hosts.split(","):
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?", host.strip())
            if not match or int(match[1] or 0) > 65535:
                raise BadInput(f"{host!r} is not a Kafka address; write HOST:PORT")
        if self.mechanism not in MECHANISMS:
            raise BadInput(f"the SASL mechanism is one of {', '.join(MECHANISMS)}")
        if bool(self.username) != bool(self.password):
            raise BadInput("SASL needs both --kafka-username and STREAMFAIR_KAFKA_PASSWORD")

    @property
    def group(self) -> str:
        """The consumer group's name, which is also the start of each transactional id."""
        return self.topics.state

    def transactional_id(self, partition: int) -> str:
        return f"{self.group}-{partition}"

    @property
    def security(self) -> dict[str, Any]:
        transport = "SSL" if self.tls else "PLAINTEXT"
        return {
            "security_protocol": f"SASL_{transport}" if self.username else transport,
            "ssl_context": self.tls and self.tls.context,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
