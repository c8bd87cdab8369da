"""A producer may have a field of its own called `rules`. This is when one is ignored.

Most such fields resemble no rule, and `compatibility.counts` tells so. But version 1.1 also ignored
a `rules` with only keys that came later, such as `group`. An item with such a field keeps being
accepted, for as long as nothing shows that its sender means our rules.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

from streamfair.engine.compatibility import FORMAT, counts
from streamfair.engine.pool import Pool
from streamfair.events import rules
from streamfair.events.parsing import Event, Imprecise
from streamfair.events.rejections import Code, NoRoom, Rejected, quoted
from streamfair.events.rules import AgentRules, ItemRules, PoolRules, Rule

Result = TypeVar("Result")

_RULES_BY_CAUSE = {
    "open": rules.declared(PoolRules),
    "item": rules.declared(ItemRules),
    "reopen": rules.declared(ItemRules),
    "join": rules.declared(AgentRules),
}


def without_rules(
    event: Event, rejected: Rejected, apply: Callable[[int], Result], pool: Pool | None = None
) -> Result:
    """Apply a rejected event in format version 2, which ignores its `rules`; or else raise again.

    Pass the `pool` for a new event. Without it, any `rules` that format 2 ignores is excused, which
    is right for a journal, since its events were all accepted. Recovery must come to the same
    result as the service did, so a rejection that depends on the moment always stands.
    """
    given = event.get("rules")
    passing = isinstance(rejected, NoRoom) or rejected.code is Code.ALLOCATOR_FAILED
    if passing or not counts(given, FORMAT) or counts(given, 2):
        raise rejected
    if pool is not None and not _is_excused(event, pool):
        raise rejected
    try:
        return apply(2)
    except NoRoom:
        raise
    except Rejected:
        raise rejected from None


def note_on(event: Event) -> str | None:
    """What to tell the sender of an accepted event, if it has a `rules` that does not count."""
    given = event.get("rules")
    if not given or counts(given, FORMAT):
        return None
    first_key = next(iter(given))[:80] if type(given) is dict else None
    return _why_ignored(first_key, event.get("type") or "item")


@lru_cache(256)
def _why_ignored(key: str | None, cause: str) -> str:
    if cause not in _RULES_BY_CAUSE:
        return f"'rules' was ignored, since {cause!r} takes none"
    if key is None:
        return "'rules' was ignored, since it is not an object"
    known = ", ".join(_RULES_BY_CAUSE[cause])
    return f"'rules' was ignored, since {quoted(key)} is no rule; use {known}"


def _is_excused(event: Event, pool: Pool) -> bool:
    if pool.inventory.format >= 3:
        return False
    if _has_come_before(event, pool):  # without its rules it can only be a repeat or a conflict
        return True
    if event.get("type") not in (None, "item", "reopen"):
        return False
    known = rules.declared(ItemRules)
    listed = ((known[key], given) for key, given in event["rules"].items() if key in known)
    return not any(_is_meant(rule, given, pool) for rule, given in listed)


def _has_come_before(event: Event, pool: Pool) -> bool:
    kind, inventory = event.get("type"), pool.inventory
    if kind in (None, "item"):
        name = str(event.get("item"))
        return name in inventory.numbers or name in inventory.removed
    return kind == "open" or (kind == "join" and str(event.get("agent")) in inventory.members)


def _is_meant(rule: Rule, given: object, pool: Pool) -> bool:
    """Whether the rule is valid, or is one of the newest and made for this pool's allocator."""
    if rule.format > 3 and pool.terms.allocator in rule.allocators:
        return True
    try:
        value = None if given is None else rule.form.read(given, rule.key)
        pool.inventory.check_named(rule.form.agents_in(value))
    except (Rejected, Imprecise):
        return False
    return value is not None
