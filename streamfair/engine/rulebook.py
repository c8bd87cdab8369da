"""Reading a `rules` object. Every key must be known, since a mistyped one must not be dropped.

Null gives a rule its default, which is how an `update` lifts one.
"""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from streamfair.board import PoolRules
from streamfair.engine.typed import RuleChanges
from streamfair.events.parsing import (
    AGENTS_MAX,
    WHOLE_MAX,
    flag,
    identifiers,
    mapping,
    whole_number,
)
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.scale import WEIGHT_SCALE

COPIES_MAX = 1000
SKILLS_MAX = 1000
SLACK_MAX = 1000

Reader = Callable[[Any, str], object]


def _names(value: object, key: str, most: int) -> list[str]:
    if value is not None and type(value) is not list:
        raise Rejected(
            Code.INVALID_EVENT, f'{key!r} takes a list like ["a","b"], not {quoted(value)}'
        )
    names = identifiers(value or [], key)
    if len(names) > most:
        raise Rejected(Code.LIMIT_EXCEEDED, f"{key!r} takes at most {most:,} names; list fewer")
    return names


def _agents(value: object, key: str) -> frozenset[str]:
    return frozenset(_names(value, key, AGENTS_MAX))


def _only(value: object, key: str) -> frozenset[str] | None:
    return None if value is None else _agents(value, key)


def _skills(value: object, key: str) -> frozenset[str]:
    return frozenset(_names(value, key, SKILLS_MAX))


def _holders(value: object, key: str) -> tuple[str, ...]:
    names = _names(value, key, COPIES_MAX)
    if len(set(names)) < len(names):
        raise Rejected(Code.INVALID_EVENT, f"{key!r} lists an agent twice; name each one once")
    return tuple(names)


def _pinned(value: object, key: str) -> bool | tuple[str, ...]:
    if value is None or isinstance(value, bool):
        return bool(value)
    if type(value) is not list:
        raise Rejected(
            Code.INVALID_EVENT, f"'pinned' is true, false or a list of agents, not {quoted(value)}"
        )
    return _holders(value, key) or False


def _copies(value: object, key: str) -> int:
    return 1 if value is None else whole_number(value, key, 1, COPIES_MAX)


def _priority(value: object, key: str) -> int:
    return 0 if value is None else whole_number(value, key, -WHOLE_MAX)


def _limit(value: object, key: str) -> int | None:
    return None if value is None else whole_number(value, key)


def _slack(value: object, key: str) -> int:
    if value is None:
        return PoolRules().slack
    advice = f"'slack' is a number from 0 to {SLACK_MAX:,}, not {quoted(value)}"
    try:
        slack = WEIGHT_SCALE.units(value)
    except Rejected:
        raise Rejected(Code.INVALID_VALUE, advice) from None
    if not 0 <= slack <= SLACK_MAX * WEIGHT_SCALE.one:
        raise Rejected(Code.INVALID_VALUE if slack < 0 else Code.LIMIT_EXCEEDED, advice)
    return slack


def _by_agent(value: object, key: str) -> dict[str, RuleChanges]:
    if value is not None and type(value) is not dict:
        raise Rejected(
            Code.INVALID_EVENT,
            f"""the rule 'agents' takes an object like {{"ana":{{"capacity":3}}}}, """
            f"not {quoted(value)}",
        )
    return {agent: of_agent(rules) for agent, rules in mapping(value, key).items()}


_ITEM: dict[str, Reader] = {
    "only": _only,
    "except": _agents,
    "needs": _skills,
    "copies": _copies,
    "priority": _priority,
    "pinned": _pinned,
}
_ARRIVAL: dict[str, Reader] = {**_ITEM, "held_by": _holders}
_AGENT: dict[str, Reader] = {"capacity": _limit, "skills": _skills, "paused": flag}
_POOL: dict[str, Reader] = {
    "capacity": _limit,
    "agents": _by_agent,
    "chores": flag,
    "moves_max": _limit,
    "slack": _slack,
}
_HOMES = {
    **dict.fromkeys(_POOL, "a pool, in its 'open'"),
    **dict.fromkeys(_AGENT, "an agent, in 'join', 'update' or under 'agents' in 'open'"),
    **dict.fromkeys(_ARRIVAL, "an item as it arrives"),
    **dict.fromkeys(_ITEM, "an item"),
}
_MISHEARD = {"copy": "copies", "pin": "pinned", "exclude": "except", "max_moves": "moves_max"}


def is_ours(rules: object) -> bool:
    """A producer may have had a `rules` of its own before there were any. That one is ignored."""
    return type(rules) is dict and any(key in _HOMES or _resembled(key) for key in rules)


def of_item(rules: object, arriving: bool) -> RuleChanges:
    listed = _read(rules, _ARRIVAL if arriving else _ITEM, "an item")
    if "except" in listed:
        listed["barred"] = listed.pop("except")
    if listed.get("only") and listed["only"] <= listed.get("barred", frozenset()):
        raise Rejected(
            Code.INVALID_EVENT, "'except' bars every agent that 'only' allows; change one of them"
        )
    return listed


def of_agent(rules: object) -> RuleChanges:
    return _read(rules, _AGENT, "an agent")


def of_pool(rules: object) -> RuleChanges:
    return _read(rules, _POOL, "a pool")


def _read(rules: object, readers: Mapping[str, Reader], subject: str) -> RuleChanges:
    if type(rules) is not dict:
        raise Rejected(
            Code.INVALID_EVENT,
            f"the rules of {subject} are an object with some of {', '.join(readers)}, "
            f"not {quoted(rules)}",
        )
    for key in rules:
        if key not in readers:
            raise Rejected(Code.INVALID_EVENT, _unknown(key, readers, subject))
    return {key: readers[key](value, key) for key, value in rules.items()}


def _unknown(key: str, readers: Mapping[str, Reader], subject: str) -> str:
    choices = f"{subject} takes {', '.join(readers)}"
    if key in _HOMES:
        return f"{key!r} is a rule of {_HOMES[key]}; here {choices}"
    meant = _resembled(key)
    if meant not in readers:
        meant = get_close_matches(key[:40], readers, n=1, cutoff=0)[0]
    return f"unknown rule {quoted(key)}; did you mean {meant!r}? ({choices})"


def _resembled(key: str) -> str | None:
    """The rule that a key would be but for its case, a slip, or letters in the wrong order."""
    word = key[:40].strip().casefold().replace("-", "_").replace(" ", "_")
    if word in _MISHEARD:
        return _MISHEARD[word]
    jumbled = (known for known in _HOMES if sorted(known) == sorted(word))
    return next(jumbled, None) or next(iter(get_close_matches(word, _HOMES, 1, 0.8)), None)
