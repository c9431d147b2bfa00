"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from sdchain.system.errors import InputError

from .stored import Plane, Stored, check_shape, choose, cut_short, no_numbers, unpack

_MAX_HEADER = 10_000
_BAD_HEADER = (
    *(ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError),
    *(OverflowError, struct.error, tokenize.TokenError),
)
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, struct.error)


class _Header(NamedTuple):
    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def stored(self, source: str, file: IO[bytes], offset: int) -> Stored:
        plane = Plane.of(file, offset, self.dtype)
        return Stored(
            source=source,
            shape=tuple(map(int, self.shape)),
            dtype=plane.dtype,
            planes=(plane,),
            column_major=self.column_major,
        )


def _header(source: str, stream: IO[bytes]) -> _Header:
    try:
        first = npy.read_magic(stream) == (1, 0)
        if not first and int.from_bytes(stream.read(4), "little") > _MAX_HEADER:
            raise ValueError("it is too long")
        stream.seek(npy.MAGIC_LEN)
        with warnings.catch_warnings(action="ignore"):
            read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            return _Header(*read(stream))
    except _BAD_HEADER as error:
        reason = str(error).partition("\n")[0][:80]
        raise InputError(f"{source}: its .npy header is damaged or cut short: {reason}") from None


def _check(source: str, header: _Header, available: int, limit: int) -> None:
    if header.dtype.kind not in "iufc":
        what = "pickled objects, which are never loaded" if header.dtype.hasobject else header.dtype
        raise InputError(f"{source}: holds {what}; save an integer, float or complex array")
    check_shape(source, header.shape, limit)
    if available < header.nbytes:
        raise cut_short(source, header.nbytes, available)
    if available > header.nbytes:
        raise InputError(
            f"{source}: has {available - header.nbytes:,} bytes after its array; "
            "save one array to a file"
        )


def open_npy(path: Path, file: IO[bytes], limit: int) -> Stored:
    """The array of a .npy file, read where it lies."""
    header = _header(str(path), file)
    _check(str(path), header, path.stat().st_size - file.tell(), limit)
    return header.stored(str(path), file, file.tell())


def open_npz(path: Path, variable: str | None, limit: int, files: ExitStack) -> Stored:
    """One array of a .npz file, unpacked into a temporary file once its size is accepted."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
                raise InputError(f"{path}: is a spreadsheet or document; save it as CSV")
            numeric: dict[str, zipfile.ZipInfo | None] = {}
            for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
                name = member.filename.removesuffix(".npy")
                # The other methods unpack without a bound on memory, and NumPy writes neither.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f"{path}: is packed in a way that numpy.savez never uses")
                with archive.open(member) as stream:
                    kind = _header(f"{path}: variable {name}", stream).dtype.kind
                numeric |= {name: member} if kind in "iufcOV" else no_numbers(name)
            name, member = choose(path, numeric, variable)
            source = f"{path}: variable {name}"
            with archive.open(member) as stream:
                header = _header(source, stream)
                _check(source, header, member.file_size - stream.tell(), limit)
                return header.stored(source, unpack(source, stream, header.nbytes, files), 0)
    except _BAD_ZIP as error:
        raise InputError(f"{path}: is a damaged or cut-short .npz file: {error}") from None
