"""What an allocator tells people about its pools.

`explain`, `show`, the page and the summary of `assign` say for themselves what is true of any pool:
who holds what, the rules, and what waits. All that depends on what "fair" means they ask of a
`Report`, so a new allocator brings one and edits none of them. An allocator that names no report
gets the one on envy, `views.envy_report`.

A report only reads, and it lives no longer than its `PoolView`. Amounts are integers in the pool's
units, except in fields for JSON, where they are exact decimal strings.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from streamfair.board import NO_RULES, Board, Obstacle
from streamfair.board.view import PoolView
from streamfair.words import brief, counted, rounded, span

Fields = dict[str, Any]

_OBSTACLES_NAMED_MAX = 4


class Explained(NamedTuple):
    """What a report adds to the explanation of an agent or an item."""

    fields: Fields
    sentences: Sequence[str]


class Description(NamedTuple):
    """What a report adds to the allocation, which `show` prints."""

    fields: Fields
    columns: dict[str, list[str]]
    """For the table: by heading, a cell for each agent."""
    notes: Sequence[str]
    """Lines to go under the table."""


@dataclass(frozen=True)
class Bar:
    """The page scales all the bars of one column alike, so any unit will do."""

    length: float
    tick: float | None
    """Where the bar ought to end, if that can be said."""
    text: str


@dataclass(frozen=True)
class AgentRow:
    """One agent on the page."""

    seat: int
    rank: float
    """The lowest is the worst off."""
    fields: Fields
    """The figures behind the bars, for programs. Each is a field of `explain` too."""
    bars: Sequence[Bar]
    caption: str
    warning: str | None = None


@dataclass(frozen=True)
class Entry:
    name: str
    figure: str
    note: str = ""


@dataclass(frozen=True)
class Listing:
    """A card of the page that holds a short list."""

    title: str
    note: str
    kind: Literal["agent", "item"] | None
    """What the entries name, if it is something that `explain` knows."""
    entries: Sequence[Entry]


@dataclass(frozen=True)
class Page:
    """The words and lists that the page shows around the agents' rows."""

    title: str
    note: str
    columns: Sequence[str] = ()
    """A heading for each bar, if a row has several."""
    facts: Sequence[str] = ()
    """Short phrases for the line under the pool's name."""
    listings: Sequence[Listing] = ()
    shows_empty_queue: bool = False
    fields: Fields = field(default_factory=dict)
    """What the overview route gives besides."""


class Report:
    item_noun: ClassVar[str] = "item"
    """What to call an item that is in the pool."""

    def __init__(self, view: PoolView) -> None:
        self.view = view

    def value(self, seat: int) -> int:
        """What the agent's bundle is worth."""
        return sum(self.view.value(item, seat) for item in self.view.bundles[seat])

    # For `explain`

    def explain_agent(self, seat: int) -> Explained:
        """The fields must include `share` and `fair_share`."""
        raise NotImplementedError

    def explain_item(self, item: int) -> Explained:
        return Explained({}, [])

    @staticmethod
    def about_unfairness(unfair: Mapping[str, str]) -> str:
        """The `unfair` of a change as a clause. It needs no pool, so a client can say it too."""
        agent, envied, amount = unfair["agent"], unfair["envies"], unfair["by"]
        return f"{agent} envies {envied} by {amount} even without one item"

    def why_unfair(self, unfair: Mapping[str, str]) -> str | None:
        """What stands in the way of mending what the latest change has called `unfair`."""
        return None

    # For the page

    def page(self, seats: Sequence[int]) -> Page:
        """`seats` are the first agents, as many as a chart can show."""
        raise NotImplementedError

    def rows(self, seats: Sequence[int]) -> list[AgentRow]:
        """It is called after `page`."""
        raise NotImplementedError

    def transferred(self, item: int, giver: int, taker: int) -> None:
        """The page keeps its report, and passes on `Pool.on_transfer` for any running totals."""

    # For `show` and `assign`

    def describe(self) -> Description:
        return Description({}, {}, [])

    def amounts(self) -> dict[str, list[int]]:
        """More columns for what `assign` writes: by heading, an amount for each agent."""
        return {}

    def summary(self) -> Iterable[str]:
        """What `assign` says after the loads, in a pool that has agents."""
        return self.describe().notes

    def about_tie(self) -> str | None:
        """A line for the summary, if the order of the rows has decided between items."""
        return None

    def verdict(self) -> str | None:
        """The last line of the summary, for a pool that is not `unfair`."""
        return None

    # For subclasses

    @property
    def board(self) -> Board:
        """For calling the allocator's own code. It must not be changed."""
        assert isinstance(self.view.internals, Board)
        return self.view.internals

    def rounded(self, units: int) -> str:
        return rounded(self.view.scale.text(units))

    def brief(self, units: int) -> str:
        return brief(self.view.scale.text(units))

    def total(self, what: str, amounts: Sequence[int]) -> str:
        """As in "total value 30, 9 to 11 each"."""
        each = span(self.rounded(min(amounts)), self.rounded(max(amounts)))
        return f"{what} {self.rounded(sum(amounts))}, {each} each"

    def load(self, seat: int) -> str:
        """As in "3 items", or with a capacity "3 of 5 items"."""
        held, capacity = len(self.view.bundles[seat]), self.view.agent_rules[seat].capacity
        if capacity is None:
            return counted(held, "item")
        return f"{held:,} of {counted(capacity, 'item')}"

    def in_the_way(self, *wanted: tuple[Sequence[int], int, int]) -> str:
        """Each rule that hinders some wanted moves, given as items, their giver and their taker."""
        reasons = [reason for moves in wanted for reason in self._obstacles(*moves)]
        if (most := self.view.rules.moves_max) is not None:
            reasons.append(f"'moves_max' allows {counted(most, 'move')} an event")
        return "; ".join(reasons) or "no move was found that lessens it, though 'improve' may"

    def _obstacles(self, items: Sequence[int], giver: int, taker: int) -> Iterator[str]:
        view = self.view
        theirs = f"of {view.name(giver)}'s {counted(len(view.bundles[giver]), 'item')}"
        if pinned := sum(not view.may_move(item, giver) for item in items):
            yield f"{pinned:,} {theirs} {'is' if pinned == 1 else 'are'} pinned"
        obstacles = {item: view.obstacle(item, taker, giver) for item in items}
        clauses = Counter(
            obstacle.clause(view.rules_of(item), plural=False)
            for item, obstacle in obstacles.items()
            if obstacle and obstacle is not Obstacle.FULL
        )
        for clause, count in clauses.most_common(_OBSTACLES_NAMED_MAX):
            yield f"for {count:,} {theirs}, {view.name(taker)} {clause}"
        if Obstacle.FULL in obstacles.values():
            yield f"{view.name(taker)} {Obstacle.FULL.clause(NO_RULES, plural=False)}"
