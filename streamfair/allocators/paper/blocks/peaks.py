"""The largest value in any stretch of a growing list, in logarithmic time."""

from collections.abc import Iterable

_GROUP = 16


class Peaks:
    """Level 0 holds the values. Each level above holds the largest of each full group below."""

    def __init__(self, values: Iterable[int]) -> None:
        level = list(values)
        self._levels = [level]
        while level:
            ends = range(_GROUP, len(level) + 1, _GROUP)
            level = [max(level[end - _GROUP : end]) for end in ends]
            self._levels.append(level)

    def append(self, value: int) -> None:
        for level in self._levels:
            level.append(value)
            if len(level) % _GROUP:
                break
            value = max(level[-_GROUP:])
        if self._levels[-1]:
            self._levels.append([])

    def largest(self, start: int, end: int) -> int:
        """The largest of `values[start:end]`, which must not be empty."""
        seen: list[int] = []
        for level in self._levels:
            first_group, end_group = -(-start // _GROUP), end // _GROUP
            if first_group >= end_group:
                seen += level[start:end]
                break
            seen += level[start : first_group * _GROUP] + level[end_group * _GROUP : end]
            start, end = first_group, end_group
        return max(seen)
