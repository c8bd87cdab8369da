"""What a reader is told that the file does not say, and how it speaks of the file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import orjson

from streamfair.errors import BadInput

Numbered = tuple[int, bytes]
"""The line on which an event starts, and the event as one line of UTF-8 JSON."""
Mark = Literal[".", ","]
Negative = Literal["zero", "except", "chore", "stop"]


@dataclass(frozen=True)
class ReadOptions:
    pool: str | None = None
    """The pool of events that name none."""
    agents: tuple[str, ...] = ()
    """The agents of a pool that has no `open`. For a table that names its agents: those to keep."""
    allocator: str | None = None
    """The allocator of a pool that names none."""
    encoding: str | None = None
    """The encoding of a file that has no byte-order mark, if it is not UTF-8."""
    decimal: Mark | None = None
    """Settles whether 1.234 and 1,234 in a table are near one or above a thousand."""
    opened_elsewhere: bool = False
    """Whether an `item,value` table may come without agents, and so without an `open`."""
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    """What a table's columns are, by heading or by number from 1: `{"item": "paper"}`."""
    words: Mapping[str, str] = field(default_factory=dict, hash=False)
    """What a table's cells mean: a number, or `except`. The word `blank` stands for no answer."""
    negative: Negative | None = None
    """What a negative value in a table means. With none, the engine judges it."""
    chores: bool = False
    """Whether a table's values are burdens, and so to be negated."""
    copies: int | None = None
    """Of each item that does not say."""
    capacity: int | None = None
    """Of each agent that does not say."""
    agents_file: str | None = None
    """The path of a table of the agents, with their weights, capacities and skills."""
    except_file: str | None = None
    """The path of a table of items, each with an agent that may not hold it."""
    from_file: str | None = None
    """The path of a table of items, each with an agent that holds it already."""
    mend: bool = True
    """Whether the events of `from_file` end with an `improve` that mends envy."""
    keep: bool = False
    """Whether every pair of `from_file` that the rules allow stays, and only gaps are filled."""
    pool_rules: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For each pool that does not say, as they are typed: `{"per_group": "chat=2,mail=5"}`."""

    @property
    def has_chores(self) -> bool:
        return self.chores or self.negative == "chore"

    @property
    def adds_rules(self) -> bool:
        files = self.agents_file, self.except_file, self.from_file
        has_option = any(x is not None for x in (self.copies, self.capacity, *files))
        return has_option or self.has_chores or bool(self.pool_rules)

    def opening(self, pool: str | None, agents: tuple[str, ...]) -> bytes:
        event = {"type": "open", "pool": pool, "agents": agents, "allocator": self.allocator}
        return orjson.dumps({name: value for name, value in event.items() if value is not None})


@dataclass(frozen=True)
class Remarks:
    """Words errors and notes so that each names the file and the line."""

    file: str
    on_note: Callable[[str], None]

    def error(self, line: int, cause: str) -> BadInput:
        return BadInput(f"{self.file}, line {line}: {cause}")

    def note(self, line: int, text: str) -> None:
        """Tell of something that was left out or not applied. Reading goes on."""
        self.on_note(f"{self.file}, line {line}: {text}")


def option_of(rule: str) -> str:
    """The command line's option for a rule of the pool."""
    return "--" + rule.replace("_", "-")
