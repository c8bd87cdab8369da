"""Finding agents and items by name."""

from collections.abc import Collection
from itertools import islice
from unicodedata import normalize

from streamfair.engine import Pool
from streamfair.errors import NotFound
from streamfair.events.rejections import near_miss

FOUND_MAX = 8


def seat_of(pool: Pool, agent: str) -> int:
    if agent in pool.board.seats:
        return pool.board.seats[agent]
    more = (
        "; it has left" if agent in pool.inventory.departed else near_miss(agent, pool.board.seats)
    )
    raise NotFound(f"pool {pool.name!r} has no agent {agent!r}{more}")


def number_of(pool: Pool, item: str) -> int:
    numbers = pool.inventory.numbers
    if item in numbers:
        return numbers[item]
    removed = item in pool.inventory.removed
    more = "; it was removed, and 'reopen' brings it back" if removed else near_miss(item, numbers)
    raise NotFound(f"pool {pool.name!r} has no item {item!r}{more}")


def search(pool: Pool, text: str) -> dict[str, list[str]]:
    """The first agents and items that have the text in their names, in any case."""
    return {"agents": _found(pool.board.seats, text), "items": _found(pool.inventory.numbers, text)}


def _found(names: Collection[str], text: str) -> list[str]:
    sought = normalize("NFKC", text.strip()).casefold()
    others = (
        name for name in names if sought in normalize("NFKC", name).casefold() and name != text
    )
    exact = [text] if text in names else []
    return [*exact, *islice(others, FOUND_MAX - len(exact))]
