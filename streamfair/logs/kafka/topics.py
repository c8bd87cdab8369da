"""Creating and checking the topics, and the partition count that was recorded at first start."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

from aiokafka import errors
from aiokafka.partitioner import murmur2
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from streamfair.engine.snapshot import UnknownFormat
from streamfair.errors import Damaged, StreamfairError, Unavailable
from streamfair.events.parsing import EVENT_BYTES_MAX
from streamfair.logs.kafka import clients, reading
from streamfair.logs.kafka.brokers import Brokers
from streamfair.logs.kafka.cluster import Cluster
from streamfair.state import parts

LAYOUT_KEY = b"layout"
MESSAGE_BYTES_MIN = 1_000_000
_FRAMING_BYTES = 2048
_TOPIC_RESOURCE = 2
_DEFAULT_REPLICATION = -1
_HOUR_MS = str(3_600_000)
_CONFIGS = {
    "events": {"max.message.bytes": str(2 * EVENT_BYTES_MAX)},
    # Only closed segments are compacted, so small ones keep a restore short.
    "state": {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": _HOUR_MS},
    "replies": {"retention.ms": _HOUR_MS, "segment.ms": _HOUR_MS},
}
_REFUSED_SETTINGS = (
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
    errors.PolicyViolationError,
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TopicLayout:
    homes: int
    """The partition count at first start, by which pools are placed from then on."""
    partitions: dict[str, int]
    """The partition count of each topic that exists, and that we may see."""
    event_bytes_max: int
    denied: frozenset[str] = frozenset()
    """The topics that we may not see, whether or not they exist."""
    in_sync_min: dict[str, int] = field(default_factory=dict)
    """How many replicas must take a write to each topic. Only the service learns it."""

    def home(self, pool: str) -> int:
        """The partition that Kafka's Java producer picks for this key."""
        return int(murmur2(pool.encode()) & 0x7FFFFFFF) % self.homes


async def prepare(brokers: Brokers, cluster: Cluster, partitions: int) -> TopicLayout:
    """For the service: create what is missing, check the rest, and record the layout once."""
    topics = cluster.topics
    async with clients.deadline("preparing the topics"):
        if denied := brokers.cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(denied)
        counts = _partition_counts(brokers, cluster)
        homes = await _recorded_homes(brokers, cluster) if topics.state in counts else None
        wanted = homes or counts.get(topics.events, partitions)
        for role, name in vars(topics).items():
            if name not in counts:
                await _create(brokers, name, role, 1 if role == "replies" else wanted)
        while len(counts := _partition_counts(brokers, cluster)) < len(vars(topics)):
            await brokers.force_metadata_update()
        configs = await clients.retried(partial(_configs, brokers, list(counts)), brokers)
    wanted = homes or counts[topics.events]
    _check(cluster, counts, configs, wanted)
    if homes is None:
        async with (
            clients.producer(cluster, topics.state) as producer,
            clients.deadline("recording the layout"),
        ):
            layout = (LAYOUT_KEY, parts.seal({"homes": wanted}), ())
            await clients.write(producer, {(topics.state, 0): [layout]})
    return TopicLayout(
        wanted,
        counts,
        _message_bytes_max(configs[topics.events]) - _FRAMING_BYTES,
        in_sync_min={name: int(configs[name].get("min.insync.replicas", 1)) for name in counts},
    )


async def discover(brokers: Brokers, cluster: Cluster) -> TopicLayout:
    """For clients: learn the layout without writing anything."""
    topics, counts = cluster.topics, _partition_counts(brokers, cluster)
    denied = frozenset(brokers.cluster.unauthorized_topics)
    if topics.events in denied:
        raise clients.denied(f"topic {topics.events}", "looking for the topics")
    if topics.events not in counts:
        raise StreamfairError(
            f"Kafka has no topic {topics.events}; check --prefix, or start 'streamfair serve' first"
        )
    homes = await _recorded_homes(brokers, cluster) if topics.state in counts else None
    event_bytes_max = 2 * EVENT_BYTES_MAX - _FRAMING_BYTES
    return TopicLayout(homes or counts[topics.events], counts, event_bytes_max, denied)


async def _recorded_homes(brokers: Brokers, cluster: Cluster) -> int | None:
    """The layout is the first record of the state topic, and is never replaced."""
    state = cluster.topics.state
    record = await reading.first(brokers, state, 0, LAYOUT_KEY)
    if record is None or record.value is None:
        if record or (await reading.bounds(brokers, state, [0]))[0].start > 0:
            raise lost_state(cluster)
        return None
    try:
        return parts.unseal(record.value)["homes"]
    except (UnknownFormat, ValueError, KeyError) as error:
        raise Damaged(f"cannot read the layout in {state}: {error}") from None


def lost_state(cluster: Cluster) -> Damaged:
    return Damaged(
        f"the state in {cluster.topics.state} is gone though events have been applied; "
        "see 'Fatal errors' in docs/operations.md"
    )


def _partition_counts(brokers: Brokers, cluster: Cluster) -> dict[str, int]:
    return {
        name: len(partitions)
        for name in vars(cluster.topics).values()
        if (partitions := brokers.cluster.partitions_for_topic(name))
    }


async def _create(brokers: Brokers, name: str, role: str, partitions: int) -> None:
    """Create a topic. If the cluster refuses our settings, go on with fewer of them."""
    wanted, refusal = _CONFIGS.get(role, {}), ""
    for configs in _fewer_and_fewer(wanted):
        topic: object = (name, partitions, _DEFAULT_REPLICATION, [], [*configs.items()])
        request = CreateTopicsRequest([topic], 1000 * clients.REQUEST_SECONDS, False)
        ((_, code, message),) = (await brokers.send(brokers.controller(), request)).topic_errors
        error = errors.for_code(code)
        if error in (errors.NoError, errors.TopicAlreadyExistsError):
            if left_out := ", ".join(sorted(wanted.keys() - configs.keys())):
                logger.warning("created topic %s without %s: %s", name, left_out, refusal)
            return
        refusal = message or error.__name__
        if error not in _REFUSED_SETTINGS:
            break
    if error is errors.TopicAuthorizationFailedError:
        raise clients.denied(f"topic {name}", "creating it")
    # Too few brokers for the default replication is what a cluster says while one is down.
    temporary = error.retriable or error is errors.InvalidReplicationFactorError
    raise (Unavailable if temporary else StreamfairError)(f"cannot create topic {name}: {refusal}")


def _fewer_and_fewer(configs: dict[str, str]) -> Iterator[dict[str, str]]:
    """The settings, and then each subset of them that keeps `cleanup.policy`, largest first.

    Clusters name the setting that they refuse in too many ways for us to read it from the error.
    """
    optional = [key for key in configs if key != "cleanup.policy"]
    for count in range(len(optional) + 1):
        for left_out in combinations(optional, count):
            yield {key: value for key, value in configs.items() if key not in left_out}


async def _configs(brokers: Brokers, names: list[str]) -> dict[str, dict[str, str]]:
    """The settings of each topic that the cluster tells. Managed ones keep some to themselves."""
    keys = ["cleanup.policy", "max.message.bytes", "min.insync.replicas"]
    request = DescribeConfigsRequest([(_TOPIC_RESOURCE, name, keys) for name in names])
    configs: dict[str, dict[str, str]] = {name: {} for name in names}
    for code, _, _, name, entries in (await brokers.ask_any(request)).resources:
        if code == errors.TopicAuthorizationFailedError.errno:
            raise clients.denied(f"topic {name}", "reading its settings (DescribeConfigs)")
        clients.check(code, name)
        configs[name] = {entry[0]: entry[1] for entry in entries if entry[1]}
    return configs


def _message_bytes_max(configs: dict[str, str]) -> int:
    """If the cluster does not tell, we count on no more than the least that we need."""
    return int(configs.get("max.message.bytes", MESSAGE_BYTES_MIN))


def _check(
    cluster: Cluster, counts: dict[str, int], configs: dict[str, dict[str, str]], homes: int
) -> None:
    for role, name in vars(cluster.topics).items():
        policy = "compact" if role == "state" else "delete"
        if "cleanup.policy" not in configs[name]:
            logger.warning(
                "Kafka does not tell the cleanup.policy of %s; it must be %s", name, policy
            )
        elif configs[name]["cleanup.policy"].lower() != policy:
            raise StreamfairError(
                f"topic {name} has cleanup.policy={configs[name]['cleanup.policy']}, which would "
                f"lose records; set it to {policy}"
            )
        if _message_bytes_max(configs[name]) < MESSAGE_BYTES_MIN:
            raise StreamfairError(
                f"topic {name} needs max.message.bytes={MESSAGE_BYTES_MIN} or more"
            )
        if role in ("events", "changes", "state") and counts[name] < homes:
            raise StreamfairError(f"topic {name} has {counts[name]} partitions and needs {homes}")
