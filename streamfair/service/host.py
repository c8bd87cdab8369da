"""What the operating system allows this process."""

import sys
from contextlib import suppress

if sys.platform != "win32":
    import resource

FILES_WANTED = (65_536, 10_240)
"""The second is as far as macOS goes."""


def raise_files_max() -> None:
    """The usual soft limit of 1,024 protects programs that call select(), which we do not."""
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
