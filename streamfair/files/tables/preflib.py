"""PrefLib's ranked choices: .soc, .soi, .toc and .toi, with the header of today or of before 2022.

Each row is a count of voters and their order, in which braces set off a tie. Voters have no names
there, so they become `voter 1`, `voter 2` and so on.

PrefLib makes a complete order from an incomplete one by adding what the voter did not rank as one
last tie, and calls such a file "imbued". That tie is no choice, so it is left out again.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from streamfair.events.changes import to_json
from streamfair.events.rejections import quoted
from streamfair.files.options import Numbered, ReadOptions, Remarks
from streamfair.files.tables.rankings import Choices, Ranking
from streamfair.words import counted, listed

_VOTERS_MAX = 1_000_000
_ORDINAL = ("soc", "soi", "toc", "toi")
_SETTING = re.compile(r"#\s*([A-Z ]+?)\s*(\d{1,9})?\s*:\s*(.*)")
_IMBUED = re.compile(r"#\s*MODIFICATION TYPE\s*:\s*imbued", re.IGNORECASE)
_OLD_NAME = re.compile(r"(\d{1,9})\s*,\s*(.*)")
_OLD_COUNTS = re.compile(r"\d+\s*,\s*(\d{1,12})\s*,\s*\d+")
_TIER = r"\s*(?:\d{1,9}|\{[\d\s,]*\})\s*"
_ORDER = re.compile(rf"(\d{{1,12}})\s*(?:[:,]((?:{_TIER},)*(?:{_TIER})?))?", re.ASCII)
_TIERS = re.compile(r"\d+|\{[^}]*\}")

Line = tuple[int, str]


@dataclass(frozen=True)
class Votes:
    alternatives: list[str]
    rankings: list[Ranking]
    remarks: Remarks

    @property
    def _places(self) -> int:
        return max(len(ranking.tiers) for ranking in self.rankings)

    def events(self, options: ReadOptions) -> Iterator[Numbered]:
        choices = Choices(self.rankings, options.agents, self.remarks, self.alternatives)
        yield self.rankings[0].line, options.opening(options.pool, choices.agents)
        pool, places = {"pool": options.pool} if options.pool else {}, self._places
        for ranking in self.rankings:
            fields, rules = choices.item(ranking, places)
            yield ranking.line, to_json({**pool, **fields, "rules": rules})

    def summary(self) -> str:
        return (
            f"read {self.remarks.file} as PrefLib's ranked choices, "
            f"the first worth {self._places:,}: "
            f"{counted(len(self.rankings), 'voter')} as the items, and "
            f"{counted(len(self.alternatives), 'alternative')} ({listed(self.alternatives)})"
        )


def read(text: list[str], remarks: Remarks) -> Votes:
    lines = [(number, line.strip()) for number, line in enumerate(text, start=1) if line.strip()]
    is_old = lines[0][1].isdecimal()
    names, voters, orders = _old_header(lines, remarks) if is_old else _header(lines, remarks)
    if len(set(names.values())) < len(names):
        names = {number: f"{name} ({number})" for number, name in names.items()}
    rankings: list[Ranking] = []
    is_imbued = any(_IMBUED.fullmatch(text) for _, text in lines)
    has_noted = False
    for line, order in orders:
        count, tiers = _order(line, order, names, remarks)
        if is_imbued and sum(map(len, tiers)) == len(names) and tiers and len(tiers[-1]) > 1:
            tiers.pop()
            if not has_noted:
                remarks.note(line, "the header says imbued, so a last tie is read as not ranked")
                has_noted = True
        if len(rankings) + count > _VOTERS_MAX:
            raise remarks.error(line, f"there are more than {_VOTERS_MAX:,} voters")
        first = len(rankings) + 1
        rankings += (Ranking(line, f"voter {at}", tiers) for at in range(first, first + count))
    if voters is not None and voters != len(rankings):
        cause = f"the header counts {voters:,} voters, but the rows have {len(rankings):,}"
        raise remarks.error(lines[-1][0], f"{cause}; is the file cut off?")
    if not rankings:
        raise remarks.error(lines[-1][0], "the file has a header and no voters")
    return Votes(list(names.values()), rankings, remarks)


def _header(lines: list[Line], remarks: Remarks) -> tuple[dict[int, str], int | None, list[Line]]:
    """The alternatives' names by number, the count of voters if it is given, and the rows."""
    names, voters = {}, None
    for line, text in lines:
        if not (setting := _SETTING.fullmatch(text)):
            continue
        key, number, value = setting.groups()
        if key == "ALTERNATIVE NAME" and number:
            names[int(number)] = value or number
        elif key == "NUMBER VOTERS" and re.fullmatch("[0-9]{1,12}", value):
            voters = int(value)
        elif key == "DATA TYPE" and value.lower() not in ("", *_ORDINAL):
            kinds = ", ".join(_ORDINAL)
            raise remarks.error(line, f"of PrefLib's types, {kinds} are read; not {quoted(value)}")
    return names, voters, [(line, text) for line, text in lines if not text.startswith("#")]


def _old_header(lines: list[Line], remarks: Remarks) -> tuple[dict[int, str], int, list[Line]]:
    """The count of alternatives, a row for each, and then the counts of voters and of orders."""
    size, names = int(lines[0][1]), {}
    for line, text in lines[1 : size + 1]:
        if not (named := _OLD_NAME.fullmatch(text)):
            raise remarks.error(line, f"expected an alternative's number and name: {quoted(text)}")
        names[int(named[1])] = named[2] or named[1]
    line, text = lines[min(size + 1, len(lines) - 1)]
    if not (counts := _OLD_COUNTS.fullmatch(text)):
        raise remarks.error(line, f"expected three counts after the {size:,} alternatives")
    return names, int(counts[1]), lines[size + 2 :]


def _order(
    line: int, text: str, names: dict[int, str], remarks: Remarks
) -> tuple[int, list[list[str]]]:
    if not (order := _ORDER.fullmatch(text)):
        raise remarks.error(
            line, f"expected a count and an order like 2: 3,{{1,4}}; {quoted(text)}"
        )
    tiers = [re.findall(r"\d{1,9}", tier) for tier in _TIERS.findall(order[2] or "")]
    try:
        return int(order[1]), [[names[int(one)] for one in tier] for tier in tiers if tier]
    except KeyError as error:
        raise remarks.error(line, f"the header names no alternative {error}") from None
