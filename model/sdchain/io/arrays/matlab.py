"""Reads MATLAB's .mat files of level 4 (`-v4`) and level 5 (`-v6` and `-v7`).

Level 5 is parsed here because `scipy.io.loadmat` holds a whole variable in memory, and can crash
the interpreter on a damaged file.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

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

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
DATA_TYPES |= {12: "i8", 13: "u8"}
CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
LOGICAL, _COMPLEX = 0x200, 0x800
_CELL, _STRUCT, _CHAR, _FUNCTION, _OPAQUE = 1, 2, 4, 16, 17
NON_NUMERIC_CLASSES = {"char", "logical", "string", "datetime", "function_handle"}
MAX_DEPTH, MAX_MEMBERS = 8, 1 << 16
# A level 4 header in either byte order: the type, the sizes, a flag for complex values, and the
# length of the name. Such a file has no magic number, so this pattern is what identifies it.
LEVEL4 = re.compile(rb"(?s).\0{3}.{8}[\0\1]\0{3}[^\0]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[^\0]")


def open_level4(path: Path, file: IO[bytes], variable: str | None, limit: int) -> StoredArray:
    """Load one variable of a level 4 file into memory."""
    import scipy.io

    # SciPy can raise any type of exception on a damaged file.
    with reporting_damage(path, ".mat file", Exception), warnings.catch_warnings(action="error"):
        variables: dict[str, tuple[int, ...] | None] = {}
        for name, size, kind in scipy.io.whosmat(file):
            if kind in NON_NUMERIC_CLASSES:
                variables |= non_numeric(name)
            else:
                variables[name] = None if kind == "sparse" else size
        name, shape = choose_variable(path, variables, variable)
        source = f"{path}: variable {name}"
        check_shape(source, shape, min(limit, path.stat().st_size))
        return StoredArray.of(source, scipy.io.loadmat(file, variable_names=[name])[name])


class _Matrix(NamedTuple):
    """An array's header, and the offsets in `file` of its content, which may be `compressed`."""

    flags: int
    shape: tuple[int, ...]
    file: IO[bytes]
    start: int
    end: int
    compressed: bool = False


@dataclass(frozen=True)
class _Level5Reader:
    """Parses the elements of a level 5 file. Any damage is raised as an `EOFError`."""

    path: Path
    byte_order: str
    files: ExitStack

    def tag(self, file: IO[bytes]) -> tuple[int, int, int]:
        """Read the next element's tag: its type, its size and its padding in bytes."""
        (kind,) = struct.unpack(self.byte_order + "I", file.read(4))
        if size := kind >> 16:  # a small element has its size and type in one word
            return kind & 0xFFFF, size, -size % 4
        (size,) = struct.unpack(self.byte_order + "I", file.read(4))
        return kind, size, -size % 8

    def field(self, file: IO[bytes]) -> bytes:
        _, size, padding = self.tag(file)
        if size > CHUNK_BYTES:
            raise EOFError("a variable's header is too long")
        return file.read(size + padding)[:size]

    def integers(self, file: IO[bytes]) -> tuple[int, ...]:
        return tuple(n for (n,) in struct.iter_unpack(self.byte_order + "i", self.field(file)))

    def elements(self, file: IO[bytes], start: int, stop: int) -> Iterator[tuple[str, _Matrix]]:
        """The named arrays between two offsets. Only their headers are decompressed."""
        while file.seek(start) < stop:
            kind, size, _ = self.tag(file)
            begin, end, head = file.tell(), file.tell() + size, file
            if end > stop:
                raise EOFError(f"a variable ends at byte {end:,}, beyond {stop:,}")
            if compressed := kind == COMPRESSED:
                head = io.BytesIO(zlib.decompressobj().decompress(file.read(1 << 13), 1 << 12))
                kind, _, _ = self.tag(head)
            if kind != MATRIX:
                raise EOFError(f"an element has the unknown type {kind}")
            name, flags, shape = self.array_header(head) if size else (b"", _CHAR, (1,))
            content = begin if compressed else head.tell()
            yield name.decode("latin-1"), _Matrix(flags, shape, file, content, end, compressed)
            start = end

    def array_header(self, file: IO[bytes]) -> tuple[bytes, int, tuple[int, ...]]:
        """Read an array's name, flags and shape. An object such as a string counts as text."""
        flags = self.integers(file)[0]
        if flags & 0xFF != _OPAQUE:
            shape = self.integers(file)
            return self.field(file), flags, shape
        name, _, class_name = (self.field(file) for _ in range(3))
        return name, _CHAR if class_name.decode("latin-1") in NON_NUMERIC_CLASSES else flags, (1,)

    def decompress_matrix(self, matrix: _Matrix) -> _Matrix:
        """Decompress an array into a seekable temporary file, and verify its checksum."""
        if not matrix.compressed:
            return matrix
        inflater, file = zlib.decompressobj(), matrix.file
        file.seek(matrix.start)
        head = inflater.decompress(file.read(CHUNK_BYTES), 8)
        length = 8 + self.tag(io.BytesIO(head))[1]
        copy = scratch_file(str(self.path), self.files, length)
        copy.write(head)
        while not inflater.eof and copy.tell() <= length:
            chunk = inflater.unconsumed_tail or file.read(1 << 16)
            if not copy.write(inflater.decompress(chunk, CHUNK_BYTES)) and not chunk:
                break
        if not inflater.eof or copy.tell() != length:
            raise EOFError("a compressed variable is not as long as it declares")
        return next(self.elements(copy, 0, length))[1]

    def variables(self, name: str, matrix: _Matrix, depth: int) -> dict[str, _Matrix | None]:
        """The variables in an array that could be data, named as in MATLAB: g, s(2).g or c{2}.

        Structs and cells are searched recursively. A variable that cannot be read maps to None.
        """
        kind, count = matrix.flags & 0xFF, math.prod(matrix.shape)
        if kind in (_CHAR, _FUNCTION) or matrix.flags & LOGICAL or not count:
            return {**non_numeric(name)}
        if kind not in (_CELL, _STRUCT) or depth == MAX_DEPTH or count > MAX_MEMBERS:
            return {name: matrix if kind in CLASSES else None}
        _, _, file, start, end, _ = self.decompress_matrix(matrix)
        file.seek(start)
        names = (f"{name}{{{index + 1}}}" for index in range(count))
        if kind == _STRUCT:
            (step,), text = self.integers(file), self.field(file).decode("latin-1")
            fields = [text[n : n + step].partition("\0")[0] for n in range(0, len(text), step)]
            subscripts = ((f"({index + 1})" if count > 1 else "") for index in range(count))
            names = (f"{name}{subscript}.{field}" for subscript in subscripts for field in fields)
        variables: dict[str, _Matrix | None] = {}
        members = self.elements(file, file.tell(), end)
        for member_name, (_, member) in zip(names, members, strict=True):
            variables |= self.variables(member_name, member, depth + 1)
        return variables

    def planes(self, matrix: _Matrix) -> Iterator[Plane]:
        """Locate an array's real parts and, if it is complex, its imaginary parts."""
        flags, shape, file, start, end, _ = self.decompress_matrix(matrix)
        for _ in range(2 if flags & _COMPLEX else 1):
            file.seek(start)
            kind, size, padding = self.tag(file)
            if kind not in DATA_TYPES:
                raise EOFError(f"a variable's data has the unknown type {kind}")
            dtype = np.dtype(self.byte_order + DATA_TYPES[kind])
            if size != math.prod(shape) * dtype.itemsize or file.tell() + size > end:
                raise EOFError(f"a variable of shape {shape} has {size:,} bytes")
            if dtype.kind == "f" and CLASSES[flags & 0xFF][0] != "f":
                raise EOFError("an integer variable holds floating-point data")
            start = file.tell() + size + padding
            yield Plane(file, file.tell(), dtype)


def open_level5(
    path: Path, file: IO[bytes], variable: str | None, limit: int, files: ExitStack
) -> StoredArray:
    """Open one variable, to be read in place or, if compressed, from a temporary file."""
    reader = _Level5Reader(path, "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">", files)
    with reporting_damage(
        path, ".mat file", EOFError, ValueError, IndexError, struct.error, zlib.error
    ):
        variables: dict[str, _Matrix | None] = {}
        for name, matrix in reader.elements(file, HEADER_BYTES, path.stat().st_size):
            if name:  # the unnamed array holds MATLAB's internal data for objects
                variables |= reader.variables(name, matrix, 0)
        name, matrix = choose_variable(path, variables, variable)
        source = f"{path}: variable {name}"
        check_shape(source, matrix.shape, limit)
        planes, declared = list(reader.planes(matrix)), CLASSES[matrix.flags & 0xFF]
    return StoredArray(source, matrix.shape, planes, column_major=True, declared=declared)
