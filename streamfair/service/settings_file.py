"""The operator's TOML files of webhooks and of tokens. Every error names its line."""

import fnmatch
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from streamfair.errors import BadInput
from streamfair.words import joined

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@-]{0,63}")
NAME_RULE = "has up to 64 letters, digits and . _ @ -, and starts with a letter or a digit"


def is_name(text: str) -> bool:
    """Whether it can name a webhook or a token, and so stand in a log, a metric and a key."""
    return bool(_NAME.fullmatch(text))


@dataclass(frozen=True)
class PoolPatterns:
    """The pools whose whole name fits one of some shell patterns, such as `desk*`."""

    patterns: tuple[str, ...] = ("*",)

    @property
    def all(self) -> bool:
        return "*" in self.patterns

    def __contains__(self, pool: str | None) -> bool:
        """None is a pool that could not be told, and might be any."""
        return self.all or (pool is not None and bool(self._regex.match(pool)))

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        return re.compile("|".join(map(fnmatch.translate, self.patterns)))


@dataclass
class Entry:
    """One `[[table]]` of a file. Errors never quote a value, which may be a misplaced secret."""

    path: Path
    kind: str
    fields: dict[str, Any]
    lines: dict[str | None, int]
    """The line of each field, and under None that of the heading."""

    @property
    def name(self) -> str:
        if not is_name(name := self.text("name")):
            raise self.error("name", NAME_RULE)
        return name

    def text(self, field: str) -> str:
        if not isinstance(value := self._required(field), str) or not value:
            raise self.error(field, "takes text, in quotes")
        return value

    def file(self, field: str) -> Path:
        """A relative path starts at the folder of this file."""
        return self.path.parent / self.text(field)

    def whole_number(self, field: str, most: int) -> int | None:
        value = self.fields.get(field)
        if value is None or (type(value) is int and 1 <= value <= most):
            return value
        raise self.error(field, f"takes a whole number from 1 to {most:,}")

    def pools(self) -> PoolPatterns:
        value = self._required("pools")
        if not (value and type(value) is list and all(one and type(one) is str for one in value)):
            raise self.error("pools", 'takes a list such as ["desk*", "leads"], or ["*"] for all')
        return PoolPatterns(tuple(value))

    def error(self, field: str, problem: str) -> BadInput:
        line = self.lines.get(field, self.lines[None])
        return BadInput(f"{self.path}, line {line}: {field!r} {problem}")

    def _required(self, field: str) -> Any:
        if field not in self.fields:
            raise self.error(field, f"is missing from this [[{self.kind}]]")
        return self.fields[field]


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot read {path}: {getattr(error, 'strerror', 'not UTF-8')}") from None


def entries(path: Path, text: str, kind: str, fields: Collection[str]) -> list[Entry]:
    """The `[[kind]]` tables in the text of a file. Each has a name of its own."""
    lines = text.split("\n")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        line = found[1] if (found := re.match(r"line (\d+)", place)) else len(lines)
        raise BadInput(f"{path}, line {line}: this is not TOML: {problem}") from None
    for key, tables in document.items():
        if key != kind or type(tables) is not list or not all(type(one) is dict for one in tables):
            raise BadInput(
                f"{path}, line {_line_of(key, lines) or 1}: each entry begins with [[{kind}]]"
            )
    by_name: dict[str, Entry] = {}
    heading = re.compile(rf"""\s*\[\[\s*["']?{kind}["']?\s*]]""")
    starts = iter([at for at, line in enumerate(lines) if heading.match(line)])
    for table in document.get(kind, []):
        start = next(starts, 0)  # inline tables have no heading
        entry = Entry(path, kind, table, {None: start + 1})
        entry.lines |= {key: at for key in table if (at := _line_of(key, lines, start))}
        for key in table:
            if key not in fields:
                close = get_close_matches(key, fields, 1)
                advice = f"did you mean {close[0]!r}?" if close else f"use {joined([*fields])}"
                raise entry.error(key, f"is unknown; {advice}")
        if by_name.setdefault(entry.name, entry) is not entry:
            raise entry.error("name", f"is that of an earlier [[{kind}]]")
    return list(by_name.values())


def _line_of(key: str, lines: list[str], start: int = 0) -> int | None:
    """tomllib does not tell where a key stands, so look for the first line that begins with it."""
    begins = re.compile(rf"""[\s\["']*{re.escape(key)}["'\s]*[=.\]]""")
    return next((at + 1 for at in range(start, len(lines)) if begins.match(lines[at])), None)
