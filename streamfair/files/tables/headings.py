"""The headings that tools and people give their columns."""

import re

from streamfair.events.rules import ItemRules, declared
from streamfair.files.names import folded

RULES = tuple(declared(ItemRules))
ROLES = ("item", "agent", "value", "conflict", "pool", "wanted_by", *RULES)
"""What `--columns` can say of a column."""

OUR_ITEM = ("item", "item id", "item_id")
TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt(ergebnis|summe)?|total général"
    r"|total general|итого|合計|総計|合计|总计):?",
    re.I,
)
MARGIN = "All"
"""What pandas calls the last row and column of a pivot table, which hold its totals."""

_ITEMS = "item|paper|submission|manuscript|proposal|ticket|lead|case|task|job|chore|shard|partition"
_BIDDERS = "agent|reviewer|bidder|referee"
_PEOPLE = "e ?mail|user|member|pc member|person|student|worker"
_HOLDERS = "owner|holder|assignee|assigned to|node|host|server"
_SCORES = "value|score|bid|preference|pref|affinity|similarity|rating|points|utility"
_SIZES = "size|amount|cost|price|load|effort|duration|hours|minutes|bytes"
_WHICH = "( ?(id|number|no|key|name|e ?mail|address))?"

ITEM = re.compile(rf"({_ITEMS}){_WHICH}|p?id")
BIDDER = re.compile(rf"({_BIDDERS}){_WHICH}")
"""Can hardly be anything but the agent."""
PERSON = re.compile(rf"({_PEOPLE}){_WHICH}")
"""The agent, or as likely someone else, such as the customer."""
HOLDER = re.compile(rf"({_HOLDERS}){_WHICH}")
SCORE = re.compile(rf"(.* )?({_SCORES})( .*)?")
SIZE = re.compile(rf"(.* )?({_SCORES}|{_SIZES})( .*)?")
CONFLICT = re.compile(r"(is |has )?conflict(s|ed| ?type| of interest)?|coi")
STORAGE = re.compile(r"(.* )?(store|storage|disk|space)( .*)?")
"""A size only if its cells have units, since a store may as well be a shop."""

_ORDINALS = [
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
]
_CHOICES = "choice|preference|pref|wish|pick|rank"
_CHOICE = re.compile(
    rf"(?:.* )?(?:(?:{_CHOICES}) ?(?:no |number )?(\d{{1,3}})"
    rf"|(\d{{1,3}}|{'|'.join(_ORDINALS)})(?:st|nd|rd|th)? (?:\w+ )?(?:{_CHOICES}))(?: .*)?"
)
_PUNCTUATION = re.compile(r"[\W_]+")
_NO = re.compile(
    r"(no?|none|no conflicts?|n/a|nan|null|-|0([.,]0+)?|false|\u2610"
    r"|nein|non|nee|nej|falsch|faux|falso|onwaar|ложь)?\.?"
)
"""With the FALSE of spreadsheets in other languages, and an empty tick box."""
_YES = re.compile(r"y(es)?|x|1([.,]0+)?|true|[\u2611\u2713]|ja|oui|s[ií]|wahr|vrai|waar|истина")


def plain(heading: str) -> str:
    """`Paper_ID`, `paper-id` and `Paper ID:` are one heading."""
    return _PUNCTUATION.sub(" ", folded(heading)).strip()


def is_a(kind: re.Pattern[str], heading: str) -> bool:
    return bool(kind.fullmatch(plain(heading)))


def is_known(heading: str) -> bool:
    """Whether a row with this cell may be a header."""
    return is_a(ITEM, heading) or is_agent(heading) or rank_of(heading) is not None


def is_agent(heading: str) -> bool:
    return any(is_a(kind, heading) for kind in (BIDDER, PERSON, HOLDER))


def rank_of(heading: str) -> int | None:
    """2 for `choice 2`, `2nd choice` and `Second preference`; None for any other kind."""
    if not (match := _CHOICE.fullmatch(plain(heading))):
        return None
    rank = match[1] or match[2]
    return _ORDINALS.index(rank) + 1 if rank in _ORDINALS else int(rank)


def yes_or_no(cell: str) -> bool | None:
    """None for a cell that says neither plainly."""
    return True if _YES.fullmatch(folded(cell)) else None if is_ticked(cell) else False


def is_ticked(cell: str) -> bool:
    """Tools mark a conflict with anything from `x` to its reason, so all but a plain no counts."""
    return bool(cell) and not _NO.fullmatch(folded(cell))
