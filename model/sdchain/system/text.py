"""Reads text files in any common encoding and with any line endings."""

import codecs
import errno
import io
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError
from .limits import MAX_DOCUMENT_BYTES

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK_CHARACTERS = 1 << 17
_MAX_LINE = 16 << 20  # characters; a row of 65,536 complex values needs a quarter of it
_DOS_END_OF_FILE = "\x1a"


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with `head`.

    Only comments and titles hold anything but ASCII, so any legacy code page can be read as
    Windows-1252 without changing a value.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read into an `InputError` that names the file."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"{path}: there is no room to unpack it; set TMPDIR to a folder with more"
            ) from None
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None


def read_document(path: Path) -> str:
    """Read a whole small text file, and convert its line endings to LF."""
    with reading(path), path.open("rb") as file:
        data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    text = data.decode(detect_encoding(data), errors="replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix(_DOS_END_OF_FILE)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a small TOML file. A syntax error becomes an `InputError` that names the file."""
    # Text pasted from a web page has no-break spaces and typeset minus signs, which TOML rejects.
    text = read_document(path).replace("\u00a0", " ").replace("\u2212", "-")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines of a file of any length, numbered from 1, without their line ends."""
    for first, lines in read_line_blocks(path):
        yield from enumerate(lines, first)


def read_line_blocks(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Like `read_lines`, in blocks: yields the number of a block's first line, and its lines."""
    with reading(path), path.open("rb") as file:
        encoding, number = detect_encoding(file.read(1 << 16)), 1
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while block := text.read(_BLOCK_CHARACTERS):
                if not block.endswith("\n"):
                    block += text.readline(_MAX_LINE)
                lines = block.removesuffix("\n").split("\n")
                if len(lines[-1]) >= _MAX_LINE:
                    raise InputError(
                        f"{path}: line {number + len(lines) - 1}: is longer than the limit of "
                        f"{_MAX_LINE:,} characters"
                    )
                if _DOS_END_OF_FILE in block or "\ufeff" in block:
                    lines = [line.rstrip(_DOS_END_OF_FILE).lstrip("\ufeff") for line in lines]
                yield number, lines
                number += len(lines)


def counted(count: int, noun: str) -> str:
    """A number and a noun with a regular plural: "1 tap", "1,024 taps"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
