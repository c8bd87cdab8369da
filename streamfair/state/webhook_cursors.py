"""How far each webhook has come in one partition's changes.

Each has a key of its own, which versions that have no webhooks neither read nor delete. The key of
a webhook that we were not given stays too, since another instance may have a newer file.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from heapq import nsmallest
from typing import Any

from streamfair.state import parts
from streamfair.state.parts import State, Writes

STORED_BACKLOGS_MAX = 200


@dataclass(slots=True)
class Backlog:
    """One pool's changes between two cursors, of which the first few have been delivered."""

    start: int
    end: int
    delivered: int = 0


@dataclass
class WebhookCursor:
    """Every change before `cursor` has been delivered, unless it is in one of the `backlogs`."""

    salt: str
    """Goes into each id, so that the ids of another partition or log are different."""
    cursor: int
    backlogs: dict[str, Backlog] = field(default_factory=dict)
    behind_since: int | None = None
    """When the oldest change that is not delivered was made, in Unix seconds."""

    @property
    def oldest(self) -> int:
        return min((one.start for one in self.backlogs.values()), default=self.cursor)

    def stored(self) -> dict[str, Any]:
        """With too many backlogs the cursor is set back instead, so a restore repeats more."""
        oldest = nsmallest(
            STORED_BACKLOGS_MAX + 1, self.backlogs.items(), key=lambda pair: pair[1].start
        )
        cursor = oldest.pop()[1].start if len(oldest) > STORED_BACKLOGS_MAX else self.cursor
        backlogs = {
            pool: [one.start, min(one.end, cursor), one.delivered]
            for pool, one in oldest
            if one.start < cursor
        }
        return vars(self) | {"cursor": cursor, "backlogs": backlogs}


class WebhookCursors:
    """A webhook that has no stored cursor starts at `end`, where the changes end now."""

    def __init__(
        self, partition: int, state: State, names: Iterable[str], end: int, new_salt: str
    ) -> None:
        self.by_name: dict[str, WebhookCursor] = {}
        self._prefix = f"{partition}/webhook/"
        self._new_salt = new_salt
        self._stored: Writes = {}
        for name in names:
            key = self._prefix + name
            self._stored[key] = state.get(key)
            found = parts.read_sealed(key, state, _read) or WebhookCursor(new_salt, end)
            if found.cursor > end:  # the changes were emptied while this webhook was not in use
                found = WebhookCursor(new_salt, 0)
            elif found.cursor == end - 1:
                # Only Kafka's commit marker follows. If that has expired, no change was lost.
                found.cursor = end
            self.by_name[name] = found

    def forget_changes(self) -> None:
        """The changes have been emptied and begin anew."""
        self.by_name = {name: WebhookCursor(self._new_salt, 0) for name in self.by_name}

    @property
    def dirty(self) -> bool:
        return bool(self._changed())

    def take_writes(self) -> Writes:
        self._stored |= (writes := self._changed())
        return writes

    def _changed(self) -> Writes:
        now = {self._prefix + name: parts.seal(one.stored()) for name, one in self.by_name.items()}
        return {key: sealed for key, sealed in now.items() if sealed != self._stored[key]}


def _read(fields: dict[str, Any]) -> WebhookCursor:
    backlogs = {pool: Backlog(*stored) for pool, stored in fields["backlogs"].items()}
    return WebhookCursor(fields["salt"], fields["cursor"], backlogs, fields["behind_since"])
