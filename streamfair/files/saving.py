"""Replacing a file whole or not at all, since it may be the only copy of a pool or assignment."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def replace_file(path: str | os.PathLike[str], parts: Iterable[bytes]) -> None:
    """Write a temporary file beside the target, and rename it. Raises `OSError`.

    An existing file keeps its permissions, and its owner and group where we may set those. A
    symbolic link stays a link. A device or a pipe, such as /dev/stdout, is simply written to.
    """
    target = Path(path)
    earlier = target.stat() if target.exists() else None
    if earlier and not stat.S_ISREG(earlier.st_mode):
        with target.open("wb") as device:
            device.writelines(parts)
        return
    target = target.resolve()
    temporary = target.with_name(f".streamfair-{os.urandom(6).hex()}")
    try:
        # Nobody must be able to open it before it has the permissions of the earlier file.
        temporary.touch(0o600 if earlier else 0o666, exist_ok=False)
        with temporary.open("wb") as file:
            if earlier:
                _copy_access(earlier, temporary)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_access(earlier: os.stat_result, file: Path) -> None:
    if hasattr(os, "chown"):
        for owner, group in (-1, earlier.st_gid), (earlier.st_uid, -1):
            with suppress(OSError):
                os.chown(file, owner, group)
    file.chmod(stat.S_IMODE(earlier.st_mode))
