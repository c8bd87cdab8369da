"""Lots that follow from a seed and the names alone, and so are the same on every platform."""

from collections.abc import Sequence
from hashlib import blake2b

from streamfair.board import Board

_LOTS = 1 << 30


def lots(seed: str, kind: str, names: Sequence[str | None]) -> list[int]:
    """A different number for each name, in the order of the names. A blank name gets 0."""
    key = blake2b(f"{kind} {seed}".encode()).digest()
    drawn: dict[str | None, int] = {}
    taken = {0}
    for name in sorted(filter(None, names)):
        digest = blake2b(name.encode(), key=key, digest_size=4).digest()
        lot = int.from_bytes(digest, "big") % _LOTS
        while lot in taken:
            lot += 1
        taken.add(drawn.setdefault(name, lot))
    return [drawn.get(name, 0) for name in names]


def deal(board: Board, alike: Sequence[int]) -> dict[int, list[int]]:
    """Share out the holders of interchangeable items anew: the earlier the item, the better."""

    def worth(holders: tuple[int, ...]) -> tuple[int, int, list[str]]:
        score = sum(board.value(alike[0], agent) for agent in holders)
        return len(holders), score, sorted(board.agents[agent] or "" for agent in holders)

    best_first = sorted((board.holders[item] or () for item in alike), key=worth, reverse=True)
    return dict(zip(alike, map(list, best_first), strict=True))
