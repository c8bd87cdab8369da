"""The bytes of a file or of standard input, unzipped, as soon as they are there."""

import gzip
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import cast

from streamfair.errors import BadInput

_CHUNK_BYTES = 1 << 18
ZIP_START = b"PK\x03\x04"
_SHEET = re.compile(r"(.+?\.xls[xm])#(.+)", re.IGNORECASE)
_GZIP_START = b"\x1f"
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain .xlsx or as CSV",
    b"PAR1\x15": "a Parquet file; export it as CSV or JSON Lines",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
}


def with_sheet(path: str) -> tuple[str, str | None]:
    """The file and the sheet of `book.xlsx#Bids`."""
    match = _SHEET.fullmatch(path)
    return (match[1], match[2]) if match and size_of(path) is None else (path, None)


def name_of(path: str) -> str:
    return "standard input" if path == "-" else path


def size_of(path: str) -> int | None:
    """The size in bytes, or None for a pipe, whose next line may be long in coming."""
    try:
        return Path(path).stat().st_size if path != "-" and Path(path).is_file() else None
    except OSError:
        return None


def chunks(path: str, on_progress: Callable[[int], None] | None) -> Iterator[bytes]:
    """`on_progress` is told how many bytes have been read so far."""
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            stream = _unpacked(cast(BufferedReader, file), name_of(path))
            count = 0
            while chunk := stream.read1(_CHUNK_BYTES):
                count += len(chunk)
                if on_progress:
                    on_progress(file.tell() if file.seekable() else count)
                yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"{name_of(path)} is a damaged or unfinished gzip file: {error}") from None
    except OSError as error:
        raise BadInput(f"cannot read {name_of(path)}: {error.strerror or error}") from None


def _unpacked(file: BufferedReader, name: str) -> BufferedIOBase:
    start = file.peek()
    for signature, what in _NOT_TEXT.items():
        if start.startswith(signature):
            raise BadInput(f"{name} is {what}")
    return gzip.GzipFile(fileobj=file) if start.startswith(_GZIP_START) else file
