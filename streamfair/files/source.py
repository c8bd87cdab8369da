"""From a file or standard input to UTF-8 lines: unzipped, decoded, and passed on as they come."""

import codecs
import gzip
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedIOBase, BufferedReader
from itertools import chain
from pathlib import Path
from typing import cast

from streamfair.errors import BadInput
from streamfair.files.options import Remarks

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

_MARKS = {  # UTF-32 first, because its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DEBRIS = re.compile("[\0\x1a\ufeff]")
"""Padding of fixed-width exports, the end mark of MS-DOS, and the mark where files were joined."""
_AGREED = b"[%b]{1,2}" % "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü".encode("cp1252")
"""Letters that the Western, Central European and Turkish code pages all store alike."""
_AGREED_IN_WORD = re.compile(b"(?<=[A-Za-z])%b|%b(?=[A-Za-z]{2})" % (_AGREED, _AGREED))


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


def peek(chunks: Iterator[bytes], enough: Callable[[bytes], bool]) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the start to judge by, or all that there is; and the chunks, with that start."""
    start = b""
    while not enough(start) and (chunk := next(chunks, None)) is not None:
        start += chunk
    return start, chain([start], chunks)


def as_utf8(chunks: Iterator[bytes], encoding: str | None, remarks: Remarks) -> Iterator[bytes]:
    """A byte-order mark outranks `encoding`. What claims to be UTF-8 is passed on unchecked."""
    start, chunks = peek(chunks, lambda start: len(start) >= 4)
    mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
    given = _codec(encoding) if encoding else None
    if given in (None, "utf-16"):
        given = _unmarked_utf16(start) or given
    found = _MARKS.get(mark) or given or "utf-8"
    whole = chain([next(chunks).removeprefix(mark)], chunks)
    return whole if found in ("utf-8", "utf-8-sig") else _recoded(whole, found, remarks)


def with_newlines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn CR LF, and CR alone, into LF."""
    after_return = False
    for chunk in filter(None, chunks):
        rest = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The lines, without their LF."""
    return chain.from_iterable(_lines_by_chunk(chunks))


def decoded(lines: Iterator[bytes], first: int, remarks: Remarks) -> Iterator[str]:
    """A table's lines as text, with each accented letter in its one composed form."""
    noted = False
    for number, line in enumerate(lines, start=first):
        try:
            text = line.decode()
        except UnicodeDecodeError as error:
            text = line.decode("cp1252", "replace")
            sample = text[max(error.start - 12, 0) : error.start + 12]
            if not _AGREED_IN_WORD.sub(b"", line).isascii():
                raise remarks.error(
                    number,
                    "this is not UTF-8, and code pages differ on what it says. "
                    f"If {sample!r} looks right, pass --encoding cp1252; else name yours",
                ) from None
            if not noted:
                remarks.note(number, f"not UTF-8, so read as Windows text: {sample!r}")
            noted = True
        yield (text if text.isascii() and text.isprintable() else cleaned(text)) + "\n"


def cleaned(text: str) -> str:
    return unicodedata.normalize("NFC", _DEBRIS.sub("", text))


def _lines_by_chunk(chunks: Iterator[bytes]) -> Iterator[list[bytes]]:
    unfinished: list[bytes] = []
    for chunk in chunks:
        finished = chunk.split(b"\n")
        rest = finished.pop()
        if finished:
            finished[0] = b"".join([*unfinished, finished[0]])
            unfinished.clear()
            yield finished
        unfinished.append(rest)
    if last := b"".join(unfinished):
        yield [last]


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise BadInput(
            f"unknown encoding {encoding!r}; try cp1252, cp1251, shift_jis, gbk or utf-16"
        ) from None
    return codecs.lookup(encoding).name


def _unmarked_utf16(start: bytes) -> str | None:
    """Text in any other encoding has no zero bytes; in UTF-16 each ASCII character has one."""
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def _recoded(chunks: Iterator[bytes], encoding: str, remarks: Remarks) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in with_end(chunks):
            text = decoder.decode(chunk, final=not chunk)
            line += text.count("\n")
            yield text.encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise remarks.error(line, f"this is not {encoding} text; check --encoding") from None


def with_end(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The chunks that hold anything, then an empty one."""
    return chain(filter(None, chunks), [b""])
