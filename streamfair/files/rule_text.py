"""A rule's value as a person types it, in a cell or after an option.

Which rules there are, and the type of each, is taken from `streamfair.events.rules`. So a new rule
of a known type can be a column or an option without a change here.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, get_args, get_origin, get_type_hints

import orjson

from streamfair.allocators.protocol import Traits
from streamfair.allocators.registry import ALLOCATORS, DEFAULT_ALLOCATOR, NotRegistered
from streamfair.events.rule_forms import DURATION, SIZE, TIME_LIMIT
from streamfair.events.rules import STEPS, AgentRules, ItemRules, PoolRules, Rule, Rules, declared
from streamfair.files.grid import Duration
from streamfair.files.names import folded, split
from streamfair.files.numbers import readings, size_in_bytes, whole

_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_NO_LIMIT = ("none", "unlimited")
_CLOCK = re.compile(r"(\d{1,5}):([0-5]\d):([0-5]\d)", re.ASCII)
_BY_NAME = re.compile(r"(.+?)\s*=\s*([^=]+)")


def value_of(subject: type[Rules], key: str, text: str) -> Any:
    """As an event would say it. Text that makes no sense stays, for the rule's reader to reject."""
    return _READERS[subject][key](text)


def is_numeric(subject: type[Rules], key: str) -> bool:
    return _READERS[subject][key] is _amount


def is_duration(subject: type[Rules], key: str) -> bool:
    return _READERS[subject][key] in (_duration, _time_limit)


def takes(allocator: str, rule: Rule, value: object) -> bool:
    """Whether a pool with this allocator can have the rule."""
    traits = traits_of(allocator)
    return rule.suits(allocator, value) and (traits is None or traits.rules)


def takes_only_sizes(allocator: str | None) -> bool:
    """Whether an item has one `value` on this allocator, and never `values`."""
    traits = traits_of(allocator)
    return traits is not None and not traits.takes_values


def takes_negatives(allocator: str | None) -> bool:
    """Whether the allocator takes negative values without the rule `chores`."""
    traits = traits_of(allocator)
    needs_rule = (allocator or DEFAULT_ALLOCATOR) in declared(PoolRules)["chores"].allocators
    return traits is not None and traits.values == "mixed" and not needs_rule


def traits_of(allocator: str | None) -> Traits | None:
    """None for one that is not installed here, though the service may have it."""
    try:
        traits: Traits = ALLOCATORS.load(allocator or DEFAULT_ALLOCATOR).traits
    except NotRegistered:
        return None
    return traits


def _readers_of(subject: type[Rules]) -> dict[str, Callable[[str], Any]]:
    hints = get_type_hints(subject)
    by_form = {SIZE: _size, DURATION: _duration, TIME_LIMIT: _time_limit, STEPS: _json}
    return {
        key: by_form.get(rule.form) or _reader_of(hints[rule.field])
        for key, rule in declared(subject).items()
    }


def _reader_of(hint: Any) -> Callable[[str], Any]:
    types = list(_types_in(hint))
    nesting = types.count(tuple) + types.count(frozenset)
    if int in types:
        return _amount
    if bool in types:
        return _flag_or_names
    return (str, split, _tiers)[nesting]


def _types_in(hint: Any) -> Iterator[Any]:
    yield get_origin(hint) or hint
    for argument in get_args(hint):
        yield from _types_in(argument)


def _amount(text: str) -> Any:
    """A number, `none` for no limit, or a number for each name, as in `chat=2,mail=5`."""
    entries = [_BY_NAME.fullmatch(entry) for entry in split(text)]
    by_name = {entry[1]: _number(entry[2]) for entry in entries if entry}
    return by_name if by_name and len(by_name) == len(entries) else _number(text)


def _number(text: str) -> object:
    if folded(text) in _NO_LIMIT:
        return None
    if (number := whole(text)) is not None:
        return number
    found = set(readings(text).values())
    return found.pop() if len(found) == 1 else str(text)


def _size(text: str) -> object:
    """A number, or a size with a unit, as in `2tb`."""
    size = size_in_bytes(text)
    return _number(text) if size is None else size


def _duration(text: str) -> object:
    """Seconds, a workbook's duration, `1:30:00`, or text such as `90m`."""
    if isinstance(text, Duration):
        return text.seconds
    if clock := _CLOCK.fullmatch(text):
        return f"{clock[1]}h{clock[2]}m{clock[3]}s"
    return _number(text)


def _time_limit(text: str) -> object:
    return False if folded(text) in ("false", "no", "never", *_NO_LIMIT) else _duration(text)


def _json(text: str) -> object:
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    return text


def _flag_or_names(text: str) -> bool | list[str]:
    return _FLAGS[text.lower()] if text.lower() in _FLAGS else split(text)


def _tiers(text: str) -> Any:
    """`ana > bo;cy` puts ana first, and then bo and cy alike. The JSON of the rule works too."""
    if text.startswith("["):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(text)
    tiers = filter(None, map(split, text.split(">")))
    return [tier[0] if len(tier) == 1 else tier for tier in tiers]


_READERS: dict[type, dict[str, Callable[[str], Any]]] = {
    ItemRules: _readers_of(ItemRules),
    AgentRules: _readers_of(AgentRules),
    PoolRules: _readers_of(PoolRules),
}
