"""A bare transactional copy on aiokafka: no parsing, no state, one transaction for each fetch.

It builds whole batches, which is aiokafka's fastest way. It has streamfair's sizes, and its shorter
waits before a retry.
"""

import asyncio
import sys

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.producer import sender

sender.BACKOFF_OVERRIDE = 0.002


async def copy(producer, topic, partition, records):
    sent, batch = [], producer.create_batch()
    for record in records:
        while batch.append(timestamp=None, key=record.key, value=record.value) is None:
            sent.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
    return [*sent, await producer.send_batch(batch, topic, partition=partition)]


async def main(hosts, source, target):
    consumer = AIOKafkaConsumer(
        source,
        bootstrap_servers=hosts,
        group_id=source,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        max_partition_fetch_bytes=2 << 20,
    )
    producer = AIOKafkaProducer(
        bootstrap_servers=hosts,
        transactional_id=source,
        max_batch_size=900_000,
        retry_backoff_ms=10,
    )
    async with consumer, producer:
        while True:
            if fetched := await consumer.getmany(timeout_ms=500):
                async with producer.transaction():
                    sent = []
                    for place, some in fetched.items():
                        sent += await copy(producer, target, place.partition, some)
                    for future in sent:
                        await future
                    offsets = {place: some[-1].offset + 1 for place, some in fetched.items()}
                    await producer.send_offsets_to_transaction(offsets, source)


asyncio.run(main(*sys.argv[1:]))
