"""One test's topics, through confluent-kafka, so that our own code does not judge itself."""

import json
import uuid
from functools import cached_property

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
)

from streamfair import Cluster, Topics
from tests.support.processes import wait_until
from tests.support.streams import encoded


class OwnTopics:
    def __init__(self, hosts, session_seconds=3):
        self.hosts = hosts
        self.prefix = f"test-{uuid.uuid4().hex[:8]}"
        self.cluster = Cluster(hosts, Topics.named(self.prefix))
        self.arguments = ["--kafka", hosts, "--prefix", self.prefix]
        self.serve_arguments = ["--partitions", 3, "--session-seconds", session_seconds]
        self.settings = {"bootstrap.servers": hosts, "log_level": 0}
        self.admin = AdminClient(self.settings)
        self._places = {}

    def name(self, role):
        return f"{self.prefix}.{role}"

    def producer(self, **settings):
        """Keys hash as in Java, unless `partitioner` says otherwise."""
        ours = {"enable.idempotence": True, "partitioner": "murmur2_random"}
        return Producer(self.settings | ours | settings)

    def produce(self, events, producer=None, **fields):
        producer = self.producer() if producer is None else producer
        failures = []
        for event, value in zip(events, encoded(events), strict=True):
            key = event.get("pool") if isinstance(event, dict) else None
            producer.produce(
                self.name("events"),
                value,
                **{"key": key, **fields},
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert (producer.flush(60), failures) == (0, [])

    def put(self, role, partition, key, value):
        self._putter.produce(self.name(role), value, key, partition=partition)
        assert self._putter.flush(60) == 0

    @cached_property
    def _putter(self):
        return self.producer()

    def partitions(self, role):
        topic = self.admin.list_topics(timeout=30).topics.get(self.name(role))
        return sorted(topic.partitions) if topic else []

    def consumer(self, **settings):
        own = {"group.id": uuid.uuid4().hex, "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return Consumer(self.settings | own | settings)

    def read(self, role, isolation="read_committed"):
        consumer = self.consumer(**{"isolation.level": isolation, "enable.partition.eof": True})
        unfinished = set(self.partitions(role))
        consumer.assign(
            [TopicPartition(self.name(role), at, OFFSET_BEGINNING) for at in unfinished]
        )
        records = []

        def finished():
            while fetched := consumer.consume(10_000, 0.02):
                for record in fetched:
                    if record.error() is None:
                        records.append(record)
                    elif record.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(record.partition())
            return not unfinished

        wait_until(finished, f"the end of {role}")
        consumer.close()
        return records

    def end(self, role, isolation):
        """The sum of the partitions' end offsets."""
        if role not in self._places:
            self._places[role] = [
                TopicPartition(self.name(role), at) for at in self.partitions(role)
            ]
        latest = {place: OffsetSpec.latest() for place in self._places[role]}
        answers = self.admin.list_offsets(latest, isolation_level=isolation)
        return sum(answer.result(30).offset for answer in answers.values())

    def open_transactions(self, role):
        """Whether the topic has records that are neither committed nor aborted."""
        written = self.end(role, IsolationLevel.READ_UNCOMMITTED)
        return written > self.end(role, IsolationLevel.READ_COMMITTED)

    def group_offsets(self):
        """The sum of the offsets that the service has reported to its consumer group."""
        group = ConsumerGroupTopicPartitions(self.cluster.group)
        (answer,) = self.admin.list_consumer_group_offsets([group]).values()
        return sum(max(0, place.offset) for place in answer.result(30).topic_partitions)

    def members(self):
        (group,) = self.admin.describe_consumer_groups([self.cluster.group]).values()
        return [member.member_id for member in group.result(30).members]

    def rejections(self):
        return [json.loads(record.value()) for record in self.read("rejects")]

    def create(self, role, partitions, **configs):
        topic = NewTopic(self.name(role), partitions, config=configs)
        self.admin.create_topics([topic])[self.name(role)].result(30)
        wait_until(lambda: self.partitions(role), "the topic")

    def delete(self, role):
        self.admin.delete_topics([self.name(role)])[self.name(role)].result(30)
        wait_until(lambda: not self.partitions(role), "the topic to go")

    def grow(self, role, partitions):
        self.admin.create_partitions([NewPartitions(self.name(role), partitions)])[
            self.name(role)
        ].result(30)
        wait_until(lambda: len(self.partitions(role)) == partitions, "the partitions")

    def configure(self, topic, **configs):
        entries = [
            ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
            for key, value in configs.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result(30)

        def applied():
            (found,) = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
            return all(found.result(30)[key].value == str(configs[key]) for key in configs)

        wait_until(applied, "the topic's settings")

    def expire(self, role):
        """Delete every record, as retention would in time."""
        places = [TopicPartition(self.name(role), at, -1) for at in self.partitions(role)]
        for deleted in self.admin.delete_records(places).values():
            deleted.result(30)
