"""Codes and overload flags as .npy, .mat and CSV files, written a block at a time.

Each file starts with a comment that holds its version and a CRC-32 of the file, by which a later
run knows an unchanged result from a file of the user's.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdchain.io.arrays import matlab
from sdchain.io.arrays.stored import CHUNK_BYTES, Plane, Span
from sdchain.io.memories.writer import VERSION, stamp
from sdchain.modulator.models import Modulated
from sdchain.records.design import Design
from sdchain.system.errors import InputError
from sdchain.system.files import staged
from sdchain.system.process import removed_if_killed

Append = Callable[[int, Modulated], None]
"""Writes a block, given the number of its first vector."""
Format = Callable[[IO[bytes], Design, int], Append]

_BLANK = "0" * 8
_CHECKSUM = re.compile(rb"sdchain-codes version=[^\n]*? crc32=([0-9a-f]{8})")
_MAX_MAT_BYTES = (1 << 31) - 256
_CSV_ROWS = 1 << 14


def _stamp(design: Design) -> str:
    return stamp("codes", levels=design.levels, design=design.fingerprint, crc32=_BLANK)


def _checksums(file: IO[bytes]) -> tuple[int, bytes, bytes] | None:
    """Where the checksum stands, what it says, and what it is."""
    file.seek(0)
    head = file.read(256)
    if not (found := _CHECKSUM.search(head)):
        return None
    crc = zlib.crc32(head[: found.start(1)] + _BLANK.encode() + head[found.end(1) :])
    while chunk := file.read(CHUNK_BYTES):
        crc = zlib.crc32(chunk, crc)
    return found.start(1), found[1], b"%08x" % crc


def is_result(path: Path) -> bool:
    """Whether a file is a result just as sdchain wrote it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        checksums = _checksums(file)
    return checksums is not None and checksums[1] == checksums[2]


@contextmanager
def result_file(path: Path, form: Format, design: Design, vectors: int) -> Iterator[Append]:
    """Write a result of `vectors` vectors, whole or not at all."""
    with staged(path) as temporary, removed_if_killed(temporary), temporary.open("rb+") as file:
        yield form(file, design, vectors)
        if checksums := _checksums(file):
            file.seek(checksums[0])
            file.write(checksums[2])


def result_format(path: Path, design: Design, vectors: int = 0) -> Format:
    """The format that a file's suffix asks for, if it can hold this many vectors."""
    form = {".npy": _npy_codes, ".mat": _mat, ".csv": _csv}.get(path.suffix.lower())
    if form is None:
        raise InputError(f"{path}: the output's name must end in .npy, .mat or .csv")
    if form is _mat and vectors > (most := _MAX_MAT_BYTES // (4 * design.array.antennas)):
        raise InputError(
            f"{path}: a .mat variable holds at most 2 GiB, which is {most:,} vectors, not "
            f"{vectors:,}; write a .npy file"
        )
    return form


def _npy(file: IO[bytes], design: Design, dtype: str, shape: tuple[int, ...]) -> None:
    header = (
        f"{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}, }} # {_stamp(design)}"
    )
    header += " " * (-(len(header) + 11) % 64) + "\n"
    file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode())


def _npy_codes(file: IO[bytes], design: Design, vectors: int) -> Append:
    _npy(file, design, "<i2", (vectors, *design.array.shape, 2))

    def append(start: int, block: Modulated) -> None:
        file.write(block.codes.astype("<i2").tobytes())

    return append


def npy_overload(file: IO[bytes], design: Design, vectors: int) -> Append:
    _npy(file, design, "|b1", (vectors, *design.array.shape))

    def append(start: int, block: Modulated) -> None:
        file.write(block.overload.tobytes())

    return append


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _mat_variable(file: IO[bytes], name: str, shape: tuple[int, ...], dtype: str) -> Plane:
    """Make room for a variable, and return the plane of its data. Type u1 is logical."""
    array_class, data_type = (
        next(number for number, known in table.items() if known == dtype)
        for table in (matlab.CLASSES, matlab.DATA_TYPES)
    )
    size = math.prod(shape) * np.dtype(dtype).itemsize
    head = (
        _element(6, struct.pack("<II", array_class | matlab.LOGICAL * (dtype == "u1"), 0))
        + _element(5, struct.pack(f"<{len(shape)}i", *shape))
        + _element(1, name.encode())
        + struct.pack("<II", data_type, size)
    )
    size += -size % 8
    file.write(struct.pack("<II", matlab.MATRIX, len(head) + size) + head)
    plane = Plane(file, file.tell(), np.dtype("<" + dtype))
    file.truncate(file.seek(plane.offset + size))
    return plane


def _mat(file: IO[bytes], design: Design, vectors: int) -> Append:
    text = f"MATLAB 5.0 MAT-file, {_stamp(design)}".encode()
    file.write(text.ljust(116) + bytes(8) + b"\x00\x01IM")
    scalars = {"levels": design.levels, "version": VERSION}
    constants = {_mat_variable(file, name, (1, 1), "f8"): value for name, value in scalars.items()}
    codes = _mat_variable(file, "codes", (vectors, *design.array.shape, 2), "i2")
    overload = _mat_variable(file, "overload", (vectors, *design.array.shape), "u1")
    for plane, value in constants.items():
        plane.write(Span(1, 1, 1, 0, 1), np.array([value]))

    def write(plane: Plane, start: int, part: NDArray[Any]) -> None:
        plane.write(Span(part[0].size, vectors, 1, start, start + len(part)), part.T)

    def append(start: int, block: Modulated) -> None:
        write(codes, start, block.codes)
        write(overload, start, block.overload)

    return append


def _csv(file: IO[bytes], design: Design, vectors: int) -> Append:
    antenna = ["antenna"] if design.array.axes == 1 else ["row", "column"]
    names = ["vector", *antenna, "code_i", "code_q", "overload"]
    file.write(f"# {_stamp(design)}\n{','.join(names)}\n".encode())
    row = b",".join([b"%d"] * len(names)) + b"\n"

    def append(start: int, block: Modulated) -> None:
        vector, *indices = np.indices(block.overload.shape)
        columns = [vector + start, *indices, *np.moveaxis(block.codes, -1, 0), block.overload]
        table = np.stack(columns, axis=-1).reshape(-1, len(names))
        for part in np.array_split(table, len(table) // _CSV_ROWS + 1):
            file.write(row * len(part) % tuple(part.ravel().tolist()))

    return append
