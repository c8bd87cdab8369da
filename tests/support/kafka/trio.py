"""A real cluster of three brokers: replication 3, two in sync, and each also a controller."""

import uuid
from base64 import urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.kafka import Broker
from tests.support.processes import free_port, wait_until

SETTINGS = {
    "controller.quorum.bootstrap.servers": None,
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.num.partitions": 3,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    # A coordinator waits this long to end a transaction on a frozen leader, whatever the client.
    "request.timeout.ms": 4000,
    "leader.imbalance.check.interval.seconds": 5,
    "log.cleaner.backoff.ms": 5000,
}


class Trio:
    def __init__(self, folder, settings=None):
        controllers = {node: free_port() for node in (1, 2, 3)}
        voters = ",".join(f"{node}@127.0.0.1:{port}" for node, port in controllers.items())
        shared = SETTINGS | {"controller.quorum.voters": voters} | (settings or {})
        self.brokers = {
            node: Broker(folder / str(node), None, port, shared | {"node.id": node}, heap="256m")
            for node, port in controllers.items()
        }
        self.hosts = ",".join(broker.hosts for broker in self.brokers.values())

    def start(self):
        name = "--cluster-id=" + urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda broker: broker.format(name), self.brokers.values()))
        return self.revive()

    def revive(self):
        """Start those that are not running, and wait until every replica is in sync."""
        for broker in self.brokers.values():
            if broker.process is None or broker.process.poll() is not None:
                broker.launch()
            broker.thaw()
        for broker in self.brokers.values():
            broker.wait()
        admins = [self._admin(broker.hosts) for broker in self.brokers.values()]
        wait_until(lambda: all(map(_in_sync, admins)), "every replica to be in sync", seconds=180)
        return self

    def leader(self, topic, partition):
        topics = self._admin(self.hosts).list_topics(timeout=30).topics
        return self.brokers[topics[topic].partitions[partition].leader]

    def group_coordinator(self, group):
        return self.leader("__consumer_offsets", _java_hash(group) % 3)

    def transaction_coordinator(self, transactional_id):
        return self.leader("__transaction_state", _java_hash(transactional_id) % 3)

    def _admin(self, hosts):
        return AdminClient({"bootstrap.servers": hosts, "log_level": 0})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for broker in self.brokers.values():
            broker.kill()


def _in_sync(admin):
    with suppress(KafkaException):
        cluster = admin.list_topics(timeout=5)
        partitions = [one for topic in cluster.topics.values() for one in topic.partitions.values()]
        return len(cluster.brokers) == 3 and all(len(one.isrs) == 3 for one in partitions)


def _java_hash(text):
    """The absolute value of Java's, by which Kafka picks a coordinator."""
    number = 0
    for character in text:
        number = (31 * number + ord(character)) % 2**32
    return min(number, 2**32 - number)
