"""Ways in which aiokafka loses or hangs, each tried on a real broker through our log."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from streamfair.errors import StreamfairError, Unavailable
from streamfair.logs.kafka import batches
from streamfair.logs.kafka.log import KafkaLog
from streamfair.logs.protocol import Commit
from tests.support.kafka.topics import OwnTopics
from tests.support.streams import arrivals, chunks


@asynccontextmanager
async def opened(kafka):
    log = KafkaLog(kafka.cluster, partitions=1)
    await log.open()
    try:
        yield log
    finally:
        await log.close()


def commit(text, change=b"{}"):
    return Commit(0, state={"0/key": text}, changes={"p": [change]})


def open_transaction(kafka, transactional_id, key):
    producer = kafka.producer(**{"transactional.id": transactional_id})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(kafka.name("state"), b"not committed", key)
    producer.flush(30)
    return producer


async def stored(log):
    async with log.claim(0) as claim:
        return await claim.load()


async def test_a_failed_send_fails_the_whole_commit(kafka):
    async with opened(kafka) as log:
        async with log.claim(0) as claim:
            await claim.commit(commit(b"first"))
            with pytest.raises(Unavailable, match="MessageSizeTooLarge"):
                await claim.commit(commit(b"second", change=b"x" * (2 << 20)))
        assert await stored(log) == {"0/key": b"first"}


async def test_a_commit_larger_than_a_request_goes_in_bounded_batches(kafka):
    async with opened(kafka) as log, log.claim(0) as claim:
        await claim.commit(Commit(0, changes={"p": [b"x" * 1000] * 5000}))
        assert claim.cursor == len(kafka.read("changes")) == 5000


async def test_a_new_claim_fences_the_old_one_however_often_it_tries(kafka):
    async with opened(kafka) as log:
        async with log.claim(0) as stale:
            await stale.commit(commit(b"first"))
            async with log.claim(0) as owner:
                await owner.commit(commit(b"second"))
                for _ in range(3):
                    with pytest.raises(Unavailable):
                        await stale.commit(commit(b"stale"))
        assert await stored(log) == {"0/key": b"second"}
    assert len(kafka.read("changes")) == 2


async def test_a_restore_ends_though_the_last_records_are_aborted(kafka):
    async with opened(kafka) as log:
        async with log.claim(0) as claim:
            await claim.commit(commit(b"first"))
        open_transaction(kafka, f"{kafka.cluster.group}-0", "0/key")

        assert await stored(log) == {"0/key": b"first"}


async def test_a_restore_waits_for_what_lies_behind_an_open_transaction(kafka):
    async with opened(kafka) as log:
        other = open_transaction(kafka, kafka.prefix, "7/key")
        async with log.claim(0) as claim:
            await claim.commit(commit(b"behind it"))

        restoring = asyncio.create_task(stored(log))
        await asyncio.sleep(1)
        other.commit_transaction(30)

        assert await restoring == {"0/key": b"behind it"}


async def test_an_unanswered_commit_ends_at_a_deadline_and_so_does_the_producer(
    own_broker, monkeypatch
):
    kafka = OwnTopics(own_broker.start().hosts)
    async with opened(kafka) as log:
        async with log.claim(0) as claim:
            await claim.commit(commit(b"first"))
            own_broker.process.send_signal(signal.SIGSTOP)
            with monkeypatch.context() as patch:
                patch.setattr("streamfair.logs.kafka.claim.TRANSACTION_SECONDS", 1)
                with pytest.raises(Unavailable, match="did not answer"):
                    await claim.commit(commit(b"second"))
        own_broker.process.send_signal(signal.SIGCONT)

        assert await stored(log) == {"0/key": b"first"}


async def test_the_broker_is_told_the_commit_deadline(kafka, monkeypatch):
    """The proof is that it refuses one above its limit of 15 minutes."""
    monkeypatch.setattr("streamfair.logs.kafka.claim.TRANSACTION_SECONDS", 901)
    async with opened(kafka) as log:
        with pytest.raises(StreamfairError, match=r"transaction\.max\.timeout\.ms to 901000"):
            await stored(log)


def test_recovery_after_the_cleaner_has_removed_records_and_markers(on_kafka, kafka, monkeypatch):
    eager = {"segment.ms": 100, "delete.retention.ms": 1, "min.cleanable.dirty.ratio": 0}
    kafka.create("events", 1)
    kafka.create("state", 1, **{"cleanup.policy": "compact", **eager})
    first, *rest = chunks(arrivals("p", 1200), 4)
    service, sent, emptied = on_kafka.serve(), first, []
    is_abort = batches._is_abort

    def spy(control):
        if not (markers := list(control)):
            emptied.append(control)
        return is_abort(markers)

    async def peek():
        async with opened(kafka) as log:
            await log.peek(0)

    def write_and_look():
        """Each commit rolls a segment, so that the cleaner has another go."""
        sent.extend(portion := rest.pop(0))
        service.ask(*portion)
        asyncio.run(peek())
        return emptied

    monkeypatch.setattr(batches, "_is_abort", spy)
    service.ask(*first)
    # The cleaner keeps the shell of a marker that is all there is left of its producer.
    open_transaction(kafka, kafka.prefix, "7/key")
    kafka.producer(**{"transactional.id": kafka.prefix}).init_transactions(30)
    service.wait(write_and_look, "a control batch without its marker")

    positions = [one for one in kafka.read("state") if one.key() == b"0/position"]
    assert len(positions) < len(sent) // 4, "each portion was a commit; some must be compacted away"
    service.kill().start().ready().ask(*rest[0])
    on_kafka.assert_as_replayed(service, sent + rest[0])
