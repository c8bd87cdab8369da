"""The forms that a rule's value can have: how each is read from an event, and stored."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from streamfair.events import schedules
from streamfair.events.parsing import (
    AGENTS_MAX,
    WHOLE_MAX,
    flag,
    identifier,
    identifiers,
    whole_number,
)
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.scale import WEIGHT_SCALE
from streamfair.events.times import read_duration

COPIES_MAX = 1000
SKILLS_MAX = 1000
GROUPS_MAX = 10_000

GroupLimits = int | dict[str, int]
"""One limit for every group or zone, or a limit for each one that has one."""
Tiers = tuple[tuple[str, ...], ...]


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Form:
    """How one type of value is read and stored. None of its functions is ever given None."""

    read: Callable[[Any, str], Any]
    """Takes what an event says, and the rule's key. Raises `Rejected`."""
    stored: Callable[[Any], Any] = _same
    """To JSON data that is the same for equal values."""
    restored: Callable[[Any], Any] = _same
    names: Callable[[Any], Collection[str]] | None = None
    """The strings in a value, which are what it costs in memory."""
    agents: Callable[[Any], Collection[str]] | None = None
    """The agents that a value names, which the pool must know."""

    def agents_in(self, value: Any) -> list[str]:
        return sorted(self.agents(value)) if self.agents and value else []


def _names(value: object, key: str, most: int) -> list[str]:
    if type(value) is not list:
        raise invalid(f'{key!r} takes a list like ["a","b"], not {quoted(value)}')
    if len(value) > most:
        raise Rejected(Code.LIMIT_EXCEEDED, f"{key!r} takes at most {most:,} names; list fewer")
    return identifiers(value, key)


def _set_of(most: int, of_agents: bool) -> Form:
    def read(value: object, key: str) -> frozenset[str]:
        return frozenset(_names(value, key, most))

    return Form(read, sorted, frozenset, _same, _same if of_agents else None)


def whole(least: int, most: int = WHOLE_MAX) -> Form:
    return Form(lambda value, key: whole_number(value, key, least, most))


def billionths(most: int) -> Form:
    def read(value: object, key: str) -> int:
        advice = f"{key!r} is a number from 0 to {most:,}, not {quoted(value)}"
        try:
            units = WEIGHT_SCALE.units(value)
        except Rejected:
            raise Rejected(Code.INVALID_VALUE, advice) from None
        if not 0 <= units <= most * WEIGHT_SCALE.one:
            raise Rejected(Code.INVALID_VALUE if units < 0 else Code.LIMIT_EXCEEDED, advice)
        return units

    return Form(read)


def _size(value: object, key: str) -> int:
    """In billionths, whatever the pool's precision."""
    try:
        if (units := WEIGHT_SCALE.units(value)) >= 0:
            return units
    except Rejected:
        pass
    advice = f"{key!r} is a number of 0 or more, in the unit of the items' values"
    raise Rejected(Code.INVALID_VALUE, f"{advice}; not {quoted(value)}")


def _holders(value: object, key: str) -> tuple[str, ...]:
    names = _names(value, key, COPIES_MAX)
    if len(set(names)) < len(names):
        raise invalid(f"{key!r} lists an agent twice; name each one once")
    return tuple(names)


def _pins(value: object, key: str) -> bool | tuple[str, ...]:
    if not isinstance(value, bool | list):
        raise invalid(f"{key!r} is true, false or a list of agents, not {quoted(value)}")
    return value if isinstance(value, bool) else _holders(value, key) or False


def agents_in_pins(pins: bool | tuple[str, ...]) -> tuple[str, ...]:
    return () if isinstance(pins, bool) else pins


def _group_limits(value: object, key: str) -> GroupLimits:
    if isinstance(value, list | str | bool):
        example = '{"chat":2}'
        raise invalid(f"{key!r} is a number, or an object like {example}, not {quoted(value)}")
    if not isinstance(value, dict):
        return whole_number(value, key)
    groups = (group for group in _names(list(value), key, GROUPS_MAX) if value[group] is not None)
    return {group: whole_number(value[group], key) for group in sorted(groups)}


def _tiers(value: object, key: str) -> Tiers:
    if type(value) is not list:
        example = '["ana",["bo","cy"]]'
        raise invalid(
            f"{key!r} takes a list of agents or tiers like {example}, not {quoted(value)}"
        )
    tiers = [tier if type(tier) is list else [tier] for tier in value]
    _names([agent for tier in tiers for agent in tier], key, AGENTS_MAX)
    return tuple(tuple(sorted(set(identifiers(tier, key)))) for tier in tiers if tier)


def _agents_in_tiers(tiers: Tiers) -> list[str]:
    return [agent for tier in tiers for agent in tier]


def one_of(*words: str) -> Form:
    def read(value: object, key: str) -> object:
        if value not in words:
            raise invalid(f"{key!r} is {' or '.join(map(repr, words))}, not {quoted(value)}")
        return value

    return Form(read)


def _time_limit(value: object, key: str) -> int:
    """False is stored as 0, and lifts the pool's limit for one item."""
    return 0 if value is False else read_duration(value, key)


def invalid(reason: str) -> Rejected:
    return Rejected(Code.INVALID_EVENT, reason)


FLAG = Form(flag)
COUNT = whole(0)
AGENTS = _set_of(AGENTS_MAX, of_agents=True)
SKILLS = _set_of(SKILLS_MAX, of_agents=False)
NAME = Form(identifier, names=lambda name: (name,))
GROUP_LIMITS = Form(_group_limits, names=lambda limits: () if isinstance(limits, int) else limits)
SIZE = Form(_size, stored=str, restored=int)
TIME_LIMIT = Form(_time_limit)
DURATION = Form(lambda value, key: read_duration(value, key, least=0))
HOURS = Form(schedules.read_hours, names=lambda hours: (hours,))
AWAY = Form(schedules.read_away, sorted, frozenset, _same)
ZONE_NAME = Form(schedules.read_zone_name, names=lambda name: (name,))
PERIOD_LIMITS = Form(schedules.read_period_limits, names=_same)
TIERS = Form(
    _tiers,
    restored=lambda tiers: tuple(map(tuple, tiers)),
    names=_agents_in_tiers,
    agents=_agents_in_tiers,
)
PINS = Form(
    _pins,
    restored=lambda pins: pins if isinstance(pins, bool) else tuple(pins),
    names=agents_in_pins,
    agents=agents_in_pins,
)


HOLDERS = Form(_holders, names=_same, agents=_same)
