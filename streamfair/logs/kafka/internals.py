"""aiokafka's private parts, but for its client, which `brokers.py` replaces.

pyproject.toml holds it to the version that these fit.
"""

import asyncio
import logging
from typing import Any

from aiokafka import errors
from aiokafka.producer import sender

from streamfair.logs.kafka.brokers import Brokers

# A transaction that follows another at once is told to wait for the first one's markers. They take
# a millisecond or two, and aiokafka would sleep for twenty.
sender.BACKOFF_OVERRIDE = 0.002


class _Pending(set[Any]):
    """aiokafka removes a batch from here twice if it fails between two tries."""

    remove = set.discard


def connect(producer: Any, brokers: Brokers) -> None:
    """Make a producer that has not started use these connections."""
    brokers.cluster = producer.client.cluster
    producer.client = producer._sender.client = brokers
    producer._message_accumulator._pending_batches = _Pending()


async def discard(producer: Any) -> None:
    """`stop()` would wait for a broker that is down. Whatever is unsent has failed."""
    producer._closed = True
    producer._message_accumulator.fail_all(errors.ProducerClosed())
    await producer.client.close()
    if task := producer._sender.sender_task:
        while task.cancel():  # it catches a cancellation in order to wait for its own subtasks
            await asyncio.sleep(0)


def _is_news(record: logging.LogRecord) -> bool:
    """A failure also reaches futures that only aiokafka holds, and asyncio would report each."""
    return not (record.exc_info and isinstance(record.exc_info[1], errors.KafkaError))


logging.getLogger("asyncio").addFilter(_is_news)
