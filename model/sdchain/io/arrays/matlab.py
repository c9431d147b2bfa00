"""MATLAB's .mat files: level 5 (`-v6` and `-v7`) and HDF5 (`-v7.3`).

Level 5 is walked here because `scipy.io.loadmat` holds a whole variable in memory, and can crash
the interpreter on a damaged file.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sdchain.system.errors import InputError

from .stored import CHUNK_BYTES, Plane, Stored, check_shape, choose, scratch_file, unpack

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
DATA_TYPES |= {12: "i8", 13: "u8"}
CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
LOGICAL, _COMPLEX = 0x200, 0x800
_HDF5_CLASSES = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_MAX_CHUNK = 1 << 28


class _Inflater(io.RawIOBase):
    """The unpacked bytes of a compressed element, a little at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(1 << 14)
            data = self._zlib.decompress(packed, len(buffer))
            if not packed and not data:
                raise EOFError("a compressed variable ends early")
        buffer[: len(data)] = data
        return len(data)


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    flags: int
    data: IO[bytes]
    end: int


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """The type, size and padding of the element whose data comes next."""
    (kind,) = struct.unpack(order + "I", stream.read(4))
    if size := kind >> 16:
        return kind & 0xFFFF, size, -size % 4
    (size,) = struct.unpack(order + "I", stream.read(4))
    return kind, size, -size % 8


def _field(stream: IO[bytes], order: str) -> bytes:
    _, size, padding = _tag(stream, order)
    if size > 4096:
        raise EOFError("a variable's header is too long")
    return stream.read(size + padding)[:size]


def _numeric_variables(file: IO[bytes], order: str) -> Iterator[_Variable]:
    length, end = file.seek(0, io.SEEK_END), HEADER_BYTES
    while file.seek(end) < length:
        kind, size, _ = _tag(file, order)
        if (end := file.tell() + size) > length:
            raise EOFError(f"a variable ends at byte {end:,}, and the file at {length:,}")
        data: IO[bytes] = file
        if kind == COMPRESSED:
            data = io.BufferedReader(_Inflater(file))
            kind, _, _ = _tag(data, order)
        if kind != MATRIX:
            raise EOFError(f"an element has the unknown type {kind}")
        (flags,) = struct.unpack_from(order + "I", _field(data, order))
        if flags & 0xFF in CLASSES and not flags & LOGICAL:
            shape = tuple(n for (n,) in struct.iter_unpack(order + "i", _field(data, order)))
            if name := _field(data, order).decode("latin-1"):
                yield _Variable(name, shape, flags, data, end)


def open_level5(
    path: Path, file: IO[bytes], variable: str | None, limit: int, files: ExitStack
) -> Stored:
    """One variable, read where it lies or, if compressed, from a temporary file."""
    order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
    try:
        name = choose(path, [found.name for found in _numeric_variables(file, order)], variable)
        found = next(found for found in _numeric_variables(file, order) if found.name == name)
        source = f"{path}: variable {name}"
        check_shape(source, found.shape, limit)
        parts = 2 if found.flags & _COMPLEX else 1
        planes = tuple(_plane(source, found, file, order, files) for _ in range(parts))
        # Reading to the end is what verifies the checksum.
        if found.data is not file and found.data.read(1):
            raise EOFError("a variable is longer than its shape")
    except (EOFError, struct.error, zlib.error) as error:
        raise InputError(f"{path}: is a damaged or cut-short .mat file: {error}") from None
    dtype = np.dtype(CLASSES[found.flags & 0xFF])
    return Stored(source=source, shape=found.shape, dtype=dtype, planes=planes, column_major=True)


def _plane(source: str, found: _Variable, file: IO[bytes], order: str, files: ExitStack) -> Plane:
    kind, size, padding = _tag(found.data, order)
    if kind not in DATA_TYPES:
        raise EOFError(f"a variable's data has the unknown type {kind}")
    dtype = np.dtype(order + DATA_TYPES[kind])
    if size != math.prod(found.shape) * dtype.itemsize:
        raise EOFError(f"a variable of shape {found.shape} has {size:,} bytes")
    if dtype.kind == "f" and CLASSES[found.flags & 0xFF][0] != "f":
        raise EOFError("an integer variable holds floating-point data")
    if found.data is not file:
        plane = Plane(unpack(source, found.data, size, files), 0, dtype)
    else:
        plane = Plane(file, file.tell(), dtype)
        if file.seek(size, io.SEEK_CUR) > found.end:
            raise EOFError("a variable's data runs past its end")
    found.data.read(padding)
    return plane


def open_hdf5(path: Path, variable: str | None, limit: int, files: ExitStack) -> Stored:
    """One variable of a v7.3 file, copied into a temporary file in blocks."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            own = [n for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)]
            numeric = [n for n in own if isinstance(file[n], h5py.Dataset) and _numeric(file[n])]
            name = choose(path, numeric, variable)
            return _copy(f"{path}: variable {name}", file[name], limit, files)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{path}: is a damaged or cut-short v7.3 .mat file: {error}") from None


def _numeric(dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    return (
        (kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)) in _HDF5_CLASSES
        and (dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag"))
        and not (dataset.attrs.get("MATLAB_empty") or dataset.external or dataset.is_virtual)
    )


def _copy(source: str, dataset: Any, limit: int, files: ExitStack) -> Stored:
    shape = dataset.shape or (1,)
    check_shape(source, shape[::-1], limit)
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _MAX_CHUNK:
        raise InputError(f"{source}: is stored in chunks beyond the limit of {_MAX_CHUNK:,} bytes")
    if not dataset.id.get_storage_size():
        raise InputError(f"{source}: declares shape {shape[::-1]}, but holds no data")
    names = dataset.dtype.names
    dtype = dataset.dtype["real"] if names else dataset.dtype
    file = scratch_file(source, files, dataset.size * dataset.dtype.itemsize)
    # Blocks run along the first axis below which a slice is small.
    room = 16 * CHUNK_BYTES // dataset.dtype.itemsize
    axis = next(at for at in range(len(shape)) if math.prod(shape[at + 1 :]) <= room)
    step = room // math.prod(shape[axis + 1 :])
    for outer in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            block = dataset[(*outer, slice(start, start + step)) if dataset.shape else ...]
            parts = np.stack([block[name] for name in names], axis=-1) if names else block
            file.write(parts.astype(dtype, copy=False).tobytes())
    plane = Plane(file, 0, dtype, 2) if names else Plane.of(file, 0, dtype)
    return Stored(
        source=source, shape=shape[::-1], dtype=plane.dtype, planes=(plane,), column_major=True
    )
