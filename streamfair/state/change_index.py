"""Where in the log a pool's changes are."""

from bisect import bisect_right
from collections.abc import Iterable
from operator import sub
from typing import NamedTuple

MARKS_MAX = 64
_RECENT = 16


class Mark(NamedTuple):
    seq: int
    cursor: int
    """Change `seq` is in the first commit at or after this place in the log."""
    moves: int
    """The pool's moves before that change."""


class ChangeIndex:
    """A bounded index: a mark for each recent commit, and evenly spread ones before those."""

    def __init__(self, marks: Iterable[Iterable[int]]) -> None:
        self.marks = [Mark(*mark) for mark in marks]

    @property
    def epoch(self) -> int:
        """Tells a pool from an earlier one of the same name, whose `seq` also began at 0."""
        return self.marks[0].cursor

    def add(self, mark: Mark) -> None:
        marks = self.marks
        marks.append(mark)
        if len(marks) > MARKS_MAX:
            older = [mark.seq for mark in marks[:-_RECENT]]
            gaps = list(map(sub, older[2:], older))
            del marks[1 + gaps.index(min(gaps))]

    def cursor_before(self, seq: int) -> int:
        """Where to start reading in order to meet change `seq`, if the log still has it."""
        at = bisect_right(self.marks, seq, key=lambda mark: mark.seq)
        return self.marks[max(at - 1, 0)].cursor
