"""Where Kafka is, how to get in, and what the topics are called."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from streamfair.errors import BadInput
from streamfair.logs.kafka.tokens import TokenCache, TokenSource
from streamfair.tls import Tls

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")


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
    token: TokenSource | None = field(default=None, repr=False)
    """A function that returns a fresh bearer token. With it, the mechanism is OAUTHBEARER."""
    token_extensions: Mapping[str, str] = field(default_factory=dict, hash=False)
    """SASL extensions to send with the token, such as Confluent Cloud's `logicalCluster`."""

    def __post_init__(self) -> None:
        for host in self.hosts.split(","):
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?", host.strip())
            if not match or int(match[1] or 0) > 65535:
                raise BadInput(f"{host!r} is not a Kafka address; write HOST:PORT")
        if self.mechanism not in MECHANISMS:
            raise BadInput(f"the SASL mechanism is one of {', '.join(MECHANISMS)}")
        if self.token is not None or self.token_extensions or self.mechanism == "OAUTHBEARER":
            self._check_token()
            object.__setattr__(self, "mechanism", "OAUTHBEARER")
        elif bool(self.username) != bool(self.password):
            raise BadInput("SASL needs both --kafka-username and STREAMFAIR_KAFKA_PASSWORD")

    def _check_token(self) -> None:
        if self.token is None:
            raise BadInput("OAUTHBEARER needs --kafka-token-file or --kafka-token-command")
        if not callable(self.token):
            raise BadInput("tokens expire, so 'token' takes a function that returns a fresh one")
        if self.username or self.mechanism.startswith("SCRAM"):
            raise BadInput("log in to Kafka with a token or with a username and password, not both")
        for name, value in self.token_extensions.items():
            if name == "auth" or not re.fullmatch(r"[A-Za-z]+\0[ -~]+", f"{name}\0{value}"):
                raise BadInput(
                    f"{name!r} is not a SASL extension; write NAME=VALUE, with a NAME of letters"
                )

    @cached_property
    def tokens(self) -> TokenCache | None:
        return TokenCache(self.token) if self.token else None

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
            "security_protocol": f"SASL_{transport}" if self.username or self.token else transport,
            "ssl_context": self.tls and self.tls.context,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
