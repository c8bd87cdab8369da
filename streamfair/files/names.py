"""Names as people type them: in another case, with other spacing, or in another Unicode form."""

import re
import unicodedata
from collections.abc import Iterable

from streamfair.events.rejections import quoted
from streamfair.files.options import Remarks
from streamfair.files.writing import as_text

_LIST_SEPARATOR = re.compile(r"[,;|\n]")


def folded(name: str) -> str:
    """A name without the differences that a person does not see as one."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split(cell: str) -> list[str]:
    """The names in a cell that lists several."""
    return list(filter(None, map(str.strip, _LIST_SEPARATOR.split(cell))))


def loosely(name: str) -> str:
    """What near misses share. That includes a name and the way `write_csv` writes it."""
    return "".join(as_text(folded(name)).split()).rstrip(".,;:")


class Names:
    """Known names, and which of them another spelling means."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._exact: set[str] = set()
        self._loose: dict[str, list[str]] = {}
        for name in names:
            self.add(name)

    def __contains__(self, name: object) -> bool:
        return name in self._exact

    def add(self, name: str) -> None:
        if name not in self._exact:
            self._exact.add(name)
            self._loose.setdefault(loosely(name), []).append(name)

    def first_spelling(self, name: str, line: int, remarks: Remarks) -> str:
        """For names that people type. A near miss is the earlier name; any other is added."""
        known = (self.meant(name) or [name])[-1]
        if known != name:
            remarks.note(line, f"{quoted(name)} is taken to be {quoted(known)}")
        self.add(known)
        return known

    def meant(self, name: str) -> list[str]:
        """The name itself if it is known, else its near misses."""
        return [name] if name in self._exact else self._loose.get(loosely(name), [])
