"""From ranked choices to items.

The chooser is the item, and what it chooses among, such as projects, are the agents. With `places`
ranks to give, a first choice is worth `places` and a last one 1. What is not listed is barred.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.files.names import Names
from streamfair.files.options import Remarks
from streamfair.files.tables import agent_columns
from streamfair.words import listed

_NO_CHOICE = re.compile(
    r"[-\u2013\u2014/.]*|n/?a|nan|none|null|no (choice|preference)", re.IGNORECASE
)
_WHOLE_AS_FLOAT = re.compile(r"\d+\.0")


@dataclass(frozen=True)
class Ranking:
    line: int
    chooser: str
    tiers: Sequence[Sequence[str]]
    """Best first. The choices in one tier are tied, and an empty tier is a rank left blank."""


def tier_of(cell: str, agents: Sequence[str]) -> list[str]:
    """The choice in a form's cell, if any. pandas writes 3 as 3.0 in a column that has blanks."""
    if cell in agents:
        return [cell]
    if _NO_CHOICE.fullmatch(cell):
        return []
    return [cell.removesuffix(".0") if _WHOLE_AS_FLOAT.fullmatch(cell) else cell]


class Choices:
    """The agents of a set of rankings: those `asked` for, or else all that are offered or named.

    `offered` is everything that could be chosen, if the file lists it.
    """

    def __init__(
        self,
        rankings: Sequence[Ranking],
        asked: Sequence[str],
        remarks: Remarks,
        offered: Sequence[str] = (),
    ) -> None:
        self._remarks = remarks
        lines = dict.fromkeys(offered, rankings[0].line)
        for ranking in rankings:
            for tier in ranking.tiers:
                for name in tier:
                    lines.setdefault(name, ranking.line)
        if not lines:
            raise remarks.error(rankings[0].line, "nobody has made a choice")
        if not asked or agent_columns.is_count(asked, list(lines)):
            named = self._distinct(lines, offered)
            if len(asked) > len(named):
                cause = f"--agents asks for {len(asked):,} agents, but there are {len(named):,}"
                raise remarks.error(rankings[0].line, cause)
            asked = named[: len(asked) or None]
        self.agents = tuple(asked)
        self._agent_of = agent_columns.spelt_as(asked, list(lines))
        self._check_known([name for name in lines if name not in self._agent_of], lines)

    def item(self, ranking: Ranking, places: int) -> tuple[Event, Event]:
        """The fields of the chooser's event, and its rules."""
        values: dict[str, int] = {}
        chooser = quoted(ranking.chooser)
        for rank, tier in enumerate(ranking.tiers):
            for agent in filter(None, map(self._agent_of.get, tier)):
                if agent in values:
                    text = f"{chooser} lists {quoted(agent)} twice; the higher choice counts"
                    self._remarks.note(ranking.line, text)
                values.setdefault(agent, places - rank)
        if not values:
            self._remarks.note(ranking.line, f"{chooser} lists none of the agents, and so waits")
        return {"item": ranking.chooser, "values": values}, {"only": list(values)}

    def _distinct(self, lines: dict[str, int], offered: Iterable[str]) -> list[str]:
        """Each name in its first spelling, since the choosers may have typed them."""
        known = Names(offered)
        spelt = (known.first_spelling(name, line, self._remarks) for name, line in lines.items())
        return list(dict.fromkeys(spelt))

    def _check_known(self, unknown: Sequence[str], lines: dict[str, int]) -> None:
        if not unknown:
            return
        line, names = lines[unknown[0]], listed(list(map(quoted, unknown)))
        if not self._agent_of:
            raise self._remarks.error(line, f"none of the choices is among the agents: {names}")
        self._remarks.note(line, f"left out, as not among the agents: {names}")
