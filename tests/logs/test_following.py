"""A subscriber gets every change whole, or `Gone`."""

import pytest

from streamfair.errors import Gone
from streamfair.events import changes
from streamfair.logs.following import Bookmark, Cursors
from streamfair.logs.protocol import Page


@pytest.fixture
def split(monkeypatch):
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 200)
    transfers = [{"item": f"g{number}", "from": "a", "to": "b"} for number in range(9)]
    return changes.encode({"v": 1, "pool": "p", "seq": 5, "cause": "leave", "changes": transfers})


def before_five():
    return Bookmark("p", 0, cursor=0, next_seq=5, known_seq=5, known_cursor=100, ended=False)


def test_a_split_change_may_span_pages(split):
    bookmark = before_five()
    earlier = changes.encode({"v": 1, "pool": "p", "seq": 4, "cause": "weights", "changes": []})
    assert bookmark.advance(Page(0, {"p": [*earlier, split[0]], "q": earlier}, 50)) == split[:1]
    assert bookmark.advance(Page(0, {"p": split[1:]}, 100)) == split[1:]
    assert bookmark.caught_up


def test_a_change_whose_start_has_expired_is_gone(split):
    with pytest.raises(Gone):
        before_five().advance(Page(0, {"p": split[1:]}, 100, after_gap=True))


def test_a_change_whose_middle_has_expired_is_gone(split):
    bookmark = before_five()
    bookmark.advance(Page(0, {"p": split[:1]}, 50))
    with pytest.raises(Gone):
        bookmark.advance(Page(0, {"p": split[2:]}, 100, after_gap=True))


async def test_following_all_pools_may_start_after_a_gap_but_not_cross_one():
    class Log:
        async def changes(self, spans):
            for cursor in (10, 20):
                yield Page(0, {"p": [b"{}"]}, cursor, after_gap=True)

    batches = Cursors([0]).read(Log(), follow=True)
    assert await anext(batches) == [b"{}"]
    with pytest.raises(Gone):
        await anext(batches)
