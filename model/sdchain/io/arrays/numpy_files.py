"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import shutil
import struct
import tokenize
import warnings
import zipfile
import zlib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sdchain.system.errors import InputError

from .stored import (
    CHUNK_BYTES,
    Plane,
    StoredArray,
    check_shape,
    choose_variable,
    non_numeric,
    reporting_damage,
    scratch_file,
)

_MAX_HEADER = 10_000
_BAD_HEADER = (
    *(ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError),
    *(OverflowError, struct.error, tokenize.TokenError),
)
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, struct.error)


def _header(source: str, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read a .npy header: the shape, whether the array is column-major, and the data type."""
    with (
        reporting_damage(source, ".npy file", *_BAD_HEADER),
        warnings.catch_warnings(action="ignore"),
    ):
        if npy.read_magic(stream) == (1, 0):
            return npy.read_array_header_1_0(stream)
        if int.from_bytes(stream.read(4), "little") > _MAX_HEADER:
            raise ValueError("its header is too long")
        stream.seek(npy.MAGIC_LEN)
        return npy.read_array_header_2_0(stream)


def open_npy(source: str, file: IO[bytes], size: int, limit: int) -> StoredArray:
    """Open the array of a .npy file of `size` bytes, to be read in place."""
    shape, column_major, dtype = _header(source, file)
    if dtype.kind not in "iufc":
        contents = "pickled objects, which are never loaded" if dtype.hasobject else dtype
        raise InputError(f"{source}: holds {contents}; save an integer, float or complex array")
    check_shape(source, shape, limit)
    needed, actual = math.prod(shape) * dtype.itemsize, size - file.tell()
    if actual < needed:
        raise InputError(f"{source}: is cut short: it declares {needed:,} bytes and has {actual:,}")
    if actual > needed:
        raise InputError(
            f"{source}: has {actual - needed:,} bytes after its array; save one array to a file"
        )
    return StoredArray(
        source, tuple(map(int, shape)), [Plane.of(file, file.tell(), dtype)], column_major
    )


def open_npz(path: Path, variable: str | None, limit: int, files: ExitStack) -> StoredArray:
    """Open one array of a .npz file. Its size is checked before it is unpacked to disk."""
    with reporting_damage(path, ".npz file", *_BAD_ZIP), zipfile.ZipFile(path) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{path}: is a spreadsheet or document; save it as CSV")
        variables: dict[str, zipfile.ZipInfo | None] = {}
        for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy")
            # bzip2 and LZMA unpack without a bound on memory, and NumPy writes neither.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{path}: is packed in a way that numpy.savez never uses")
            with archive.open(member) as stream:
                *_, dtype = _header(f"{path}: variable {name}", stream)
            variables |= {name: member} if dtype.kind in "iufcOV" else non_numeric(name)
        name, member = choose_variable(path, variables, variable)
        source = f"{path}: variable {name}"
        with archive.open(member) as stream:
            packed = open_npy(source, stream, member.file_size, limit)
            copy = scratch_file(source, files, member.file_size)
            shutil.copyfileobj(stream, copy, CHUNK_BYTES)
    return replace(packed, planes=[replace(packed.planes[0], file=copy, offset=0)])
