"""One pool under audit: pairs each event that the engine accepts with the pool's next change."""

import orjson

from streamfair.analysis.verify.change_log import ChangeLog, Fault, Located, Violation, shown
from streamfair.analysis.verify.check_level import LevelCheck
from streamfair.analysis.verify.check_match import MatchCheck
from streamfair.analysis.verify.check_paper import BlocksAndEf1Check, PaperCheck
from streamfair.analysis.verify.check_rota import RotaCheck
from streamfair.analysis.verify.check_rules import Check
from streamfair.analysis.verify.check_steady import SteadyCheck
from streamfair.engine import Pool
from streamfair.engine.event_types import type_of
from streamfair.engine.reading import Typed
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted

CHECKS: dict[str, type[Check]] = {
    "steady": SteadyCheck,
    "rota": RotaCheck,
    "match": MatchCheck,
    "level": LevelCheck,
}
"""By allocator. Any other is checked for the guarantee that its traits declare."""

_HEAD = ("v", "cause", "item", "agent", "agents", "allocator", "weight", "weights")


class Unrecorded(Exception):
    """The event is valid, but its pool's next change is not about it. The pool is as it was."""

    def __init__(self, pool: str, seq: int, event: Event, instead: Located | None) -> None:
        kind = event.get("type") or "item"
        field = type_of(event).subject(event)
        super().__init__(f"{kind} {quoted(event[field])}" if field else kind)
        self.pool, self.seq, self.instead = pool, seq, instead


class PoolAudit:
    """The engine's pool only follows the log, so that it can tell repeats and rejections."""

    def __init__(self, name: str, terms: Terms, log: ChangeLog, event: Event) -> None:
        """Check the pool's first change, which `event` brought about."""
        self.pool = Pool(name, terms)
        self._log = log
        opening = self.pool.opening()
        self._check_empty(self._change_for({**event, "type": "open"}, seq=0))
        self._check_head(located := log.take(name), opening)
        self.check = _check_for(terms)(event, terms)
        try:
            self.check.check_opening(located[1])
        except Fault as fault:
            raise Violation.of(located, str(fault)) from None

    def apply(self, event: Event, typed: Typed) -> bool:
        """Whether the event took a `seq`. Raises `Rejected`, `Unrecorded` or `Violation`."""
        pool = self.pool
        if event.get("type") == "close":
            self._check_empty(self._change_for(event, pool.seq + 1))
        records = pool.follow(typed, lambda: self._checked(event))
        if records:
            self._check_head(self._log.take(pool.name), records)
        else:
            self._check_repeat(event)
        return bool(records)

    def _check_repeat(self, event: Event) -> None:
        try:
            self.check.check_repeat(event)
        except Fault as fault:
            raise Violation(
                f"pool {quoted(self.pool.name)}, after seq {self.pool.seq}: {fault}"
            ) from None

    def _checked(self, event: Event) -> Change:
        """Called for an accepted event, so the engine never sees a change that is at fault."""
        located = self._change_for(event, self.pool.seq + 1)
        try:
            self.check.follow(event, located[1])
        except Fault as fault:
            raise Violation.of(located, str(fault)) from None
        return located[1]

    def _change_for(self, event: Event, seq: int) -> Located:
        located = self._log.peek(self.pool.name)
        if located and located[1]["seq"] != seq:
            fault = "a gap" if located[1]["seq"] > seq else "a repeat, or out of order"
            raise Violation.of(located, f"{fault}: the next seq should be {seq}")
        kind = event.get("type") or "item"
        field = type_of(event).subject(event)
        if (
            located is None
            or located[1].get("cause") != kind
            or (field and located[1].get(field) != str(event[field]))
        ):
            raise Unrecorded(self.pool.name, seq, event, located)
        return located

    @staticmethod
    def _check_empty(located: Located) -> None:
        if located[1]["changes"]:
            raise Violation.of(located, f"a change for {located[1]['cause']!r} moves no items")

    @staticmethod
    def _check_head(located: Located, records: list[bytes]) -> None:
        found: Change = located[1]
        due = orjson.loads(records[0])
        for field in _HEAD:
            if found.get(field) != due.get(field):
                raise Violation.of(
                    located,
                    f"{field!r} is {shown(found.get(field))}, "
                    f"but its event makes it {shown(due.get(field))}",
                )


def _check_for(terms: Terms) -> type[Check]:
    if terms.allocator in CHECKS:
        return CHECKS[terms.allocator]
    if terms.additive and terms.traits.guarantee == "EF1":
        return BlocksAndEf1Check if terms.traits.contiguous else SteadyCheck
    return PaperCheck
