"""How much memory this instance's pools may take, and how much each partition's do.

A pool is charged its footprint as last measured, plus the most that each event since can have
added. Measuring goes through the whole pool, so it is given only a small part of the time.

As the budget fills, new pools are refused first. After that a pool may not grow once what is left
is under a sixteenth of its own size. So the large pools stop, and the small ones go on.
A pool that has stopped still takes events such as pauses, and their keys come out of a reserve.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

import structlog

from streamfair.engine import Code, Pool, Rejected
from streamfair.events.rejections import NoRoom
from streamfair.service import os_limits
from streamfair.state.store import JOURNAL_BYTES_MIN, Store

PROGRAM_BYTES = 160 << 20
"""The memory that is set aside for Python, the libraries and the batches under way."""
PAUSE_PER_MEASURING = 50
"""The pause after measuring, as a multiple of the time it took. It is four times as long while
memory is ample."""
KEY_RESERVE_SHARE = 64
"""The reserve for keys is the limit divided by this. It lies outside the budget."""
RESTORE_WAIT_SECONDS = 120
POLL_SECONDS = 0.1
WARNING_SECONDS = 60

logger = structlog.get_logger()


class Undetermined(Exception):
    """Whether there is room cannot be told while partitions come or go. Ask again."""


class Budget:
    """Each partition's thread writes only to its own account, and reads the others."""

    def __init__(self, limit: int = 1 << 62) -> None:
        self.limit = limit
        """The most memory that the whole process may take."""
        self.homes = 1
        """How many partitions have pools, on all instances together."""
        self.previews: dict[object, int] = {}
        """The bytes that each preview under way is charged for its copy of a pool."""
        self.stopping: Callable[[], bool] = lambda: False
        self._accounts: dict[int, Account] = {}
        self._garbage = 0
        self._overrun = False
        self._poll_at = self._warn_at = 0.0

    @classmethod
    def of_system(cls, limit: int | None = None) -> "Budget":
        """A budget within what the system allows this process, or within the operator's limit."""
        allowed, source = os_limits.memory_max()
        if limit and limit > allowed:
            logger.warning(f"--memory-mb is more than {source} allows", allowed_mb=allowed >> 20)
        budget, source = (cls(limit), "--memory-mb") if limit else (cls(allowed), source)
        sizes = {"limit_mb": budget.limit >> 20, "budget_mb": budget.size >> 20}
        logger.info("memory", **sizes, set_by=source)
        return budget

    @contextmanager
    def account(self, partition: int) -> Iterator["Account"]:
        """A partition's account, which lasts through restores for as long as we have it."""
        self._accounts[partition] = account = Account(self)
        try:
            yield account
        finally:
            del self._accounts[partition]
            account.clear()

    @property
    def size(self) -> int:
        """The bytes that pools may take.

        With several instances, each keeps room for the partitions that it gets if another fails.
        """
        whole = max(self.limit * 7 // 8 - PROGRAM_BYTES, self.limit // 8)
        own = sum(partition < self.homes for partition in list(self._accounts))
        others = self.homes - own
        if not (own and others):
            return whole
        inherited = min(others, -(-own * own // others))
        return whole * own // (own + inherited)

    @property
    def used(self) -> int:
        pools = sum(account.used for account in list(self._accounts.values()))
        return pools + sum(list(self.previews.values()))

    @property
    def tight(self) -> bool:
        return self.used > self.size * 3 // 4

    def restoring(self) -> "Account | None":
        """The account of a partition that is still being restored, unless that takes too long."""
        return next((one for one in list(self._accounts.values()) if one.awaited), None)

    def overrun(self) -> bool:
        """Whether the process is nearly out of memory, whatever the footprints say."""
        if (now := monotonic()) >= self._poll_at:
            if os_limits.memory_used() > self.limit * 7 // 8:
                os_limits.release_memory()
            self._overrun = os_limits.memory_used() > self.limit * 7 // 8
            self._poll_at = monotonic() + max(POLL_SECONDS, 10 * (monotonic() - now))
        return self._overrun

    def discard(self, size: int) -> None:
        self._garbage += size

    def collect(self) -> None:
        """Collect garbage once enough pools were discarded. They have reference cycles, and
        Python's collector is set to run seldom.
        """
        if self._garbage > self.limit // 32:
            self._garbage = 0
            os_limits.release_memory()

    def refusal(self) -> Rejected:
        if monotonic() >= self._warn_at:
            self._warn_at = monotonic() + WARNING_SECONDS
            sizes = {"used": self.used, "budget": self.size, "resident": os_limits.memory_used()}
            in_mb = {f"{name}_mb": size >> 20 for name, size in sizes.items()}
            logger.warning("out of memory for pools: rejecting events that need more", **in_mb)
        return NoRoom(
            Code.LIMIT_EXCEEDED,
            f"the memory budget of {self.size >> 20:,} MB has no room for this; close pools, or "
            "give the service more memory (--memory-mb), and then send the event again",
        )


@dataclass(slots=True)
class _Charge:
    size: int = 0
    seq: int = -1
    """The pool's `seq` when it was last measured."""
    closed: int = 0
    """Equal to `size` if the pool was closed then, and else 0."""


class Account:
    """What the pools of one partition are charged."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.used = 0
        self.refusals = 0
        self._charges: dict[str, _Charge] = {}
        self._closed_size = 0
        self._borrowed: dict[str, int] = {}
        """By pool, what its keys have taken of the reserve since it last had room."""
        self._borrowed_size = 0
        self._changed: dict[str, Pool] = {}
        self._store: Store | None = None
        self._estimated = 0
        """The bytes charged for events since the last measuring."""
        self._opening = 0
        """The bytes charged for this batch's new pools, until they are measured."""
        self._ceiling = 0
        """`used` may grow to this without a check against the other accounts."""
        self._restore_ceiling: int | None = None
        """How far `used` may grow while another partition's size is unknown."""
        self._measure_at = 0.0
        self._known = threading.Event()
        self._awaited_until = monotonic() + RESTORE_WAIT_SECONDS

    @property
    def awaited(self) -> bool:
        return not self._known.is_set() and monotonic() < self._awaited_until

    @property
    def holds_too_many_closed(self) -> bool:
        """Whether closed pools take more than their small share of the budget."""
        return self._closed_size > self.budget.size // 32 // self.budget.homes

    def clear(self) -> None:
        """Let go of the pools. They stay charged, since a restore will bring them back."""
        self.budget.discard(self.used)
        self._charges, self._changed, self._store = {}, {}, None

    def restored(self, store: Store, pools: Iterable[Pool]) -> None:
        """Charge what a restore has brought, however much that is."""
        self._store = store
        for pool in pools:
            self._charges[pool.name] = self._charge_now(pool)
        charges = self._charges.values()
        self._closed_size = sum(charge.closed for charge in charges)
        self._estimated = self._opening = self._ceiling = 0
        self.used = sum(charge.size for charge in charges)
        self._known.set()

    def room(self, pool: Pool | None, size: int) -> None:
        """Charge `size` bytes for an event, or raise `Rejected` or `Undetermined`.

        The engine calls this before it applies the event, with no pool if the event opens one.
        """
        if self.used + size > self._ceiling:
            self._check(pool, size)
        self.used += size
        self._estimated += size
        if pool is None:
            self._opening += size
        else:
            self._changed[pool.name] = pool
            self._charge(pool.name).size += size

    def allows(self, pool: Pool, size: int) -> bool:
        """Whether the reserve has room for a key. No pool may take more of it than it leaves."""
        left = self.budget.limit // KEY_RESERVE_SHARE // self.budget.homes - self._borrowed_size
        return self._borrowed.get(pool.name, 0) + size <= left - size

    def take(self, pool: Pool, size: int) -> None:
        """Note that an event was accepted after all, with `size` bytes of the reserve."""
        self.refusals -= 1
        self._borrowed[pool.name] = self._borrowed.get(pool.name, 0) + size
        self._borrowed_size += size

    def settle(self, changed: Iterable[Pool]) -> None:
        """Call this after each batch, with the pools that it changed, to correct their charges."""
        for pool in changed:
            charge = self._charge(pool.name)
            if charge.seq < 0 or charge.closed:  # it has just opened or closed
                self.measure(pool)
            else:
                self._changed[pool.name] = pool
        self.used -= self._opening
        self._opening = self._ceiling = 0
        self._measure_changed()
        self.budget.collect()

    def measure(self, pool: Pool) -> None:
        if pool.closed:
            self.budget.discard(self._charge(pool.name).size)
        self._replace(pool.name, self._charge_now(pool))

    def forget(self, name: str) -> None:
        self._replace(name, _Charge())
        del self._charges[name]
        self._repay(name)

    def _repay(self, name: str) -> None:
        self._borrowed_size -= self._borrowed.pop(name, 0)

    def _charge_now(self, pool: Pool) -> _Charge:
        """A footprint allows for a journal in proportion, but a small pool's can be far longer."""
        stored = self._store.pools.get(pool.name) if self._store else None
        size = pool.footprint + (2 * min(stored.journal_bytes, JOURNAL_BYTES_MIN) if stored else 0)
        return _Charge(size, pool.seq, size if pool.closed else 0)

    def _replace(self, name: str, new: _Charge) -> None:
        old, self._charges[name] = self._charge(name), new
        self._changed.pop(name, None)
        self._closed_size += new.closed - old.closed
        self.used += new.size - old.size

    def _charge(self, name: str) -> _Charge:
        return self._charges.get(name) or self._charges.setdefault(name, _Charge())

    def _check(self, pool: Pool | None, size: int) -> None:
        budget = self.budget
        if not self._fits(pool, size) and not self._fits_once_measured(pool, size):
            if budget.stopping():  # the budget shrinks as the other partitions go
                raise Undetermined
            self.refusals += 1
            raise budget.refusal()
        if self._borrowed and not budget.tight:
            self._borrowed, self._borrowed_size = {}, 0
        elif pool:  # Its charge has those keys in it by now, and fits.
            self._repay(pool.name)
        if other := budget.restoring():
            allowance = budget.size // 16 // budget.homes
            self._restore_ceiling = self._restore_ceiling or self.used + allowance
            if self.used + size > self._restore_ceiling:
                other._known.wait(POLL_SECONDS)
                raise Undetermined
        else:
            self._restore_ceiling = None
            self._ceiling = self.used + (0 if budget.tight else budget.size // 256)

    def _fits_once_measured(self, pool: Pool | None, size: int) -> bool:
        if pool and pool.seq != self._charge(pool.name).seq:
            self._changed[pool.name] = pool
        return self._measure_changed() and self._fits(pool, size)

    def _fits(self, pool: Pool | None, size: int) -> bool:
        budget = self.budget
        spared = budget.size // 8 if pool is None else self._charge(pool.name).size // 16
        return budget.used + size + spared <= budget.size and not budget.overrun()

    def _measure_changed(self) -> bool:
        """Measure the pools that have changed, if it is time or their charges may be far too high.

        Returns whether it did.
        """
        started = monotonic()
        if not self._changed or (
            started < self._measure_at and self._estimated < self.budget.size // 32
        ):
            return False
        for pool in list(self._changed.values()):
            self.measure(pool)
        self._estimated = 0
        rest = PAUSE_PER_MEASURING * (1 if self.budget.tight else 4)
        self._measure_at = started + rest * (monotonic() - started)
        return True
