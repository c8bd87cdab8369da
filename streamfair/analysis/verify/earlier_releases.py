"""Release 1 knew no rules, and a log does not say which release wrote it. So the user must.

To guess would excuse every broken rule as one that was ignored.
"""

from collections.abc import Mapping

from streamfair.analysis.verify.change_log import ChangeLog
from streamfair.engine import Code, Rejected
from streamfair.engine.compatibility import counts
from streamfair.events.parsing import Event

_LATER_TYPES = ("update", "reopen", "cancel", "improve")
_LATER_WORDS = {*_LATER_TYPES, "rota", "waiting", "unfair", "copies", "priority", "paused"}


class Release1:
    def __init__(self, throughout: bool, until: Mapping[str, int]) -> None:
        self._throughout, self._until = throughout, until
        self._upgraded: set[str] = set()
        self._matters = False
        """Whether an event has been read otherwise than release 1 would have."""

    def adapt(self, event: Event, pool: str, seq: int) -> bool:
        """Whether rules count for the event that would take this `seq`. If not, it loses them."""
        later = event.get("type") in _LATER_TYPES
        if pool in self._until and seq >= self._until[pool]:
            self._upgraded.add(pool)  # for good, though a `close` starts `seq` again
        if pool in self._upgraded or not (self._throughout or pool in self._until):
            self._matters = self._matters or later or counts(event.get("rules"), 2)
            return True
        if later:
            raise Rejected(Code.INVALID_EVENT, "release 1 has no such type")
        event.pop("rules", None)
        return False

    def advice(self, log: ChangeLog) -> str:
        """To follow a violation, if release 1 may be the reason for it."""
        if self._matters and not self._upgraded and _LATER_WORDS.isdisjoint(log.words):
            return ". If release 1 wrote this log, pass --ignore-rules"
        return ""
