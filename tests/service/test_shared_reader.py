"""Many readers of the changes share few readers of the log, and each still gets them all."""

import asyncio
from contextlib import aclosing

import pytest

from streamfair.errors import Gone, Unavailable
from streamfair.logs.kafka import log as kafka_log
from streamfair.logs.protocol import Page
from streamfair.service.http import shared_reader


class Log:
    """Two partitions. The change at each cursor is that number, and pages hold up to three."""

    def __init__(self, end):
        self.end, self.readers, self.readers_most, self.broken = end, 0, 0, False

    async def changes_ends(self):
        return {0: self.end, 1: self.end}

    async def changes(self, spans):
        self.readers += 1
        self.readers_most = max(self.readers, self.readers_most)
        rest = dict(spans)
        try:
            while rest := {at: span for at, span in rest.items() if span[0] != span[1]}:
                for at, (start, end) in rest.items():
                    await asyncio.sleep(0)
                    if self.broken:
                        raise Unavailable("the log is down")
                    reached = min(start + 3, end or self.end)
                    rest[at] = (reached, end)
                    yield Page(at, {"p": [b"%d" % n for n in range(start, reached)]}, reached)
        finally:
            self.readers -= 1


async def numbers(pages, end):
    got = {0: [], 1: []}
    async with aclosing(pages):
        async for page in pages:
            got[page.partition] += map(int, page.changes.get("p", ()))
            if all(held[-1:] == [end - 1] for held in got.values()):
                break
    return got


@pytest.mark.parametrize("pages_kept", [0, 3, 1000])
async def test_followers_from_any_place_get_each_change_once(monkeypatch, pages_kept):
    monkeypatch.setattr(shared_reader, "RECENT_PAGES_MAX", pages_kept)
    log, followers = Log(10), {}
    shared = shared_reader.SharedReader(log)
    while log.end < 80:
        start = log.end * 7 % 11 + log.end - 10
        pages = shared.changes({0: (start, None), 1: (start, None)})
        followers[asyncio.create_task(numbers(pages, 80))] = list(range(start, 80))
        log.end += 2
        for _ in range(log.end % 7):
            await asyncio.sleep(0)

    for follower, expected in followers.items():
        assert await follower == {0: expected, 1: expected}
    while log.readers:
        await asyncio.sleep(0)


async def test_followers_that_keep_up_share_one_reader_and_hear_of_its_failure():
    log = Log(5)
    shared = shared_reader.SharedReader(log)
    followers = [shared.changes({0: (5, None), 1: (5, None)}) for _ in range(20)]
    await asyncio.gather(*map(anext, followers))
    log.end = 6
    assert [(await anext(pages)).changes for pages in followers] == [{"p": [b"5"]}] * 20
    assert log.readers_most == 1

    log.broken = True
    for pages in followers:
        with pytest.raises(Unavailable, match="the log is down"):
            await numbers(pages, 99)


async def test_a_follower_from_past_the_end_is_told_and_skips_nothing():
    with pytest.raises(Gone):
        await anext(shared_reader.SharedReader(Log(5)).changes({0: (5, None), 1: (6, None)}))


async def test_long_readings_take_turns_and_let_a_short_one_by(monkeypatch):
    monkeypatch.setattr(kafka_log, "TURN_SECONDS", 0)
    log, queue = Log(90), kafka_log.ReaderSlots()

    def reading(end):
        pages = queue.read(log.changes, {0: (0, end), 1: (0, end)})
        return asyncio.create_task(numbers(pages, end))

    long = [reading(90) for _ in range(2 * kafka_log.READERS_MAX)]
    assert await reading(2) == {0: [0, 1], 1: [0, 1]}
    assert not any(task.done() for task in long)
    for got in await asyncio.gather(*long):
        assert got == {0: list(range(90)), 1: list(range(90))}
    assert log.readers_most == kafka_log.READERS_MAX
