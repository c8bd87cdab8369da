"""Output. On a terminal, users' text must not act as control codes."""

import sys
from collections.abc import Sequence


def shown(text: object) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def tell(message: str) -> None:
    """One line on standard error."""
    print(f"streamfair: {shown(message)}", file=sys.stderr)


def write_lines(lines: Sequence[bytes]) -> None:
    """Data on standard output, at once."""
    sys.stdout.buffer.write(b"\n".join([*lines, b""]))
    sys.stdout.buffer.flush()
