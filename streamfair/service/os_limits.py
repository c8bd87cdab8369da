"""What the operating system allows this process."""

import ctypes
import gc
import mmap
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path, PurePosixPath

if sys.platform != "win32":
    import resource

FILES_WANTED = (65_536, 10_240)
"""The limits on open files that we try in turn. macOS allows no more than the second."""
MAPPED_UNUSED_BYTES = 256 << 20
"""Address space that libraries and threads' stacks take beyond the memory that they use."""
STACK_BYTES = 2 << 20
_M_ARENA_MAX = -8


def raise_files_max() -> None:
    """Raise the soft limit on open files. The usual 1,024 is for programs that use select()."""
    if sys.platform == "win32":
        return
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in FILES_WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, files_max()), hard))
            return


def files_max() -> int:
    """How many files and sockets may be open at once."""
    if sys.platform == "win32":
        return 512  # the sockets that Python's select() takes there
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return FILES_WANTED[0] if soft == resource.RLIM_INFINITY else soft


def memory_max(root: Path = Path("/")) -> tuple[int, str]:
    """The most memory that this process can count on, in bytes, and what sets that."""
    limits = [(size, "its cgroup") for size in _cgroup_limits(root)]
    if sys.platform != "win32":
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append((machine * 3 // 4, "the machine"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                usable = max(size - MAPPED_UNUSED_BYTES, size // 4)
                limits.append((usable, "its limit on address space"))
    return min(limits, default=(sys.maxsize, "nothing"))


def memory_used() -> int:
    """The resident bytes that no file backs. Only Linux tells; elsewhere this is 0."""
    try:
        _, resident, shared, *_ = Path("/proc/self/statm").read_bytes().split()
    except OSError:
        return 0
    return (int(resident) - int(shared)) * mmap.PAGESIZE


def share_memory_among_threads() -> None:
    """Call this before threads start, so that their number does not decide how much we need.

    glibc gives threads heaps of their own. Each reserves 64 MiB, and what one frees is of no use
    to another, though any thread may get a pool's next batch. numpy's OpenBLAS reserves buffers
    for each core, for products of floats that we never ask for.
    """
    threading.stack_size(STACK_BYTES)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def collect_garbage_less_often() -> None:
    """Applying events makes many objects and hardly any cycles, so looking often is wasted."""
    gc.set_threshold(50_000, 20, 100)


def release_memory() -> None:
    """Free what nothing refers to, and give the system back what is free."""
    gc.collect()
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's cgroup and of its ancestors.

    In a container, the top of what is mounted is the container's own group. A limit above that,
    such as an ECS task's, shows only with cgroup v1, and there only in `memory.stat`.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if "memory" in controllers.split(","):
            mount, names = root / "sys/fs/cgroup/memory", ["memory.limit_in_bytes", "memory.stat"]
        elif not controllers:
            mount, names = root / "sys/fs/cgroup", ["memory.max", "memory.high"]
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder, name in product([own, *own.parents], names):
            with suppress(OSError, ValueError):  # it is not there, or it says "max"
                text = (mount / folder / name).read_text()
                if name == "memory.stat":
                    text = text.partition("hierarchical_memory_limit ")[2].partition("\n")[0]
                yield int(text)
