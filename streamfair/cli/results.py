"""What several commands do with their results: save them, and pass on the engine's notes."""

import re
import sys
from collections import defaultdict
from pathlib import Path

from streamfair.cli.terminal import tell
from streamfair.errors import StreamfairError
from streamfair.files.writing import replace_file
from streamfair.words import counted

_ALIKE_MAX = 10
_KINDS_MAX = 100
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|\d+""")


def write_result(path: Path | None, content: bytes) -> None:
    """To standard output if there is no path, or it is `-`."""
    if path is None or path == Path("-"):
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    try:
        replace_file(path, [content])
    except OSError as error:
        raise StreamfairError(f"cannot write {path}: {error.strerror}") from None


class EventNotes:
    """Picks the notes worth showing, so that a note on every event hides no other.

    Each text is shown once. Of texts that differ only in their names and numbers, a few are.
    """

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._by_kind: dict[str, int] = defaultdict(int)
        self._left_out = 0

    def is_news(self, note: str) -> bool:
        if note not in self._shown and len(self._by_kind) < _KINDS_MAX:
            kind = _PARTICULARS.sub("", note)
            if self._by_kind[kind] < _ALIKE_MAX:
                self._by_kind[kind] += 1
                self._shown.add(note)
                return True
        self._left_out += 1
        return False

    def finish(self) -> None:
        if self._left_out:
            tell(
                f"note: {counted(self._left_out, 'more event')} had a note like one of those above"
            )
