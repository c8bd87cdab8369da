"""`streamfair serve`: the service."""

from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated

from streamfair.cli.connection import TokenFile, secret, takes_broker, takes_cluster
from streamfair.cli.options import Agents, AllocatorName, MaxItems, MaxPools, agent_names, option
from streamfair.engine import Rejected, Settings
from streamfair.engine.terms import Terms
from streamfair.errors import BadInput
from streamfair.logs.kafka.cluster import Cluster
from streamfair.service.mqtt.broker import Broker

DEFAULT_DATA = Path("streamfair-data")
Data = Annotated[
    Path | None, option("data", f"The embedded log's directory (default: ./{DEFAULT_DATA}).")
]
Partitions = Annotated[int, option("partitions", "For Kafka topics that are missing.", min=1)]


class Level(StrEnum):
    DEBUG = auto()
    INFO = auto()
    WARNING = auto()
    ERROR = auto()


@takes_broker
@takes_cluster
def serve(
    cluster: Cluster | None,
    broker: Broker | None,
    data: Data = None,
    http: Annotated[
        str, option("http", "Listen here, or at several, with commas.", metavar="HOST:PORT")
    ] = "127.0.0.1:8420",
    agents: Agents = None,
    allocator: AllocatorName = None,
    token_file: TokenFile = None,
    tokens: Annotated[
        Path | None, option("tokens", "A TOML file of tokens, each with its pools and right.")
    ] = None,
    allow_anonymous: Annotated[
        bool, option("allow-anonymous", "Listen beyond loopback without a token.")
    ] = False,
    allow_origin: Annotated[
        str | None,
        option("allow-origin", "Sites whose pages may call us.", metavar="https://HOST,..."),
    ] = None,
    advertise: Annotated[
        str | None, option("advertise", "The URL by which others reach this instance.")
    ] = None,
    webhooks: Annotated[
        Path | None, option("webhooks", "A TOML file of endpoints to post the changes to.")
    ] = None,
    max_items: MaxItems = Settings.items_max,
    max_pools: MaxPools = Settings.pools_max,
    memory_mb: Annotated[
        int | None,
        option("memory-mb", "Memory to stay within (default: what the system allows).", min=192),
    ] = None,
    max_subscribers: Annotated[int, option("max-subscribers", "Over HTTP.", min=1)] = 1000,
    retain_mb: Annotated[int, option("retain-mb", "Embedded: changes to keep.", min=1)] = 1024,
    backlog_mb: Annotated[
        int, option("backlog-mb", "Embedded: unapplied events before senders get 429.", min=1)
    ] = 256,
    partitions: Partitions = 6,
    session_seconds: Annotated[
        int, option("session-seconds", "Kafka: silence after which we count as dead.", min=1)
    ] = 6,
    stop_seconds: Annotated[int, option("stop-seconds", "The deadline for a stop.", min=1)] = 10,
    accept_lost_input: Annotated[
        bool, option("accept-lost-input", "Go on though retention removed unapplied events.")
    ] = False,
    log_level: Annotated[Level, option("log-level", "The least that is logged.")] = Level.INFO,
) -> None:
    """Run the service, on an embedded log or on Kafka.

    Example: streamfair serve --kafka localhost:9092 --agents ana,bo,cy
    """
    from streamfair.logs.kafka.log import KafkaLog
    from streamfair.logs.sqlite import SqliteLog
    from streamfair.service import daemon, endpoints
    from streamfair.service.budget import Budget
    from streamfair.service.http.access import Listener
    from streamfair.service.http.tokens import Tokens
    from streamfair.service.worker import Policy

    if cluster and data:
        raise BadInput("the log is either embedded or on Kafka: pass --data or --kafka, not both")
    listener = Listener.at(
        http,
        secret("TOKEN", token_file),
        anonymous=allow_anonymous,
        advertised=advertise,
        subscribers_max=max_subscribers,
        origins=allow_origin,
        tokens=Tokens(tokens) if tokens else None,
    )
    settings = Settings(max_items, max_pools, agent_names(agents), allocator)
    _check_opening(settings)
    hooks = endpoints.read(webhooks) if webhooks else ()
    log = (
        KafkaLog(cluster, partitions, listener.url, session_seconds)
        if cluster
        else SqliteLog(data or DEFAULT_DATA, retain_mb << 20, backlog_mb << 20)
    )
    daemon.configure_logging(log_level)
    budget = Budget.of_system(memory_mb and memory_mb << 20)
    policy = Policy(settings, accept_lost_input, budget=budget, webhooks=hooks)
    daemon.run(lambda stop: daemon.serve(log, listener, policy, stop, broker), stop_seconds)


def _check_opening(settings: Settings) -> None:
    """Check `--agents` and `--allocator` at start, and not when a first item opens a pool."""
    if settings.allocator and not settings.agents:
        raise BadInput("--allocator is for the pools that --agents opens; pass both")
    try:
        if settings.agents:
            Terms.read({"agents": list(settings.agents), "allocator": settings.allocator})
    except Rejected as rejected:
        raise BadInput(rejected.reason) from None
