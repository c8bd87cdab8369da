"""How much memory this instance's pools may take, and how much each partition's do."""

from collections.abc import Iterator
from contextlib import contextmanager


class Budget:
    def __init__(self) -> None:
        self._accounts: dict[int, Account] = {}

    @contextmanager
    def account(self, partition: int) -> Iterator["Account"]:
        """For as long as the partition is this instance's, through any number of restores."""
        self._accounts[partition] = account = Account(self)
        try:
            yield account
        finally:
            del self._accounts[partition]


class Account:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
