"""Writes codes and overload flags to .npy, .mat and CSV files, a block at a time.

Each file starts with a comment that holds its version and a CRC-32 of the file. A later run uses
the CRC to tell an unchanged result, which it may overwrite, from a user's file.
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
from sdchain.io.memories.writer import VERSION, header_comment
from sdchain.modulator.models import Modulated
from sdchain.records.design import Design
from sdchain.system.errors import InputError
from sdchain.system.files import staged
from sdchain.system.process import removed_if_killed

Append = Callable[[int, Modulated], None]
"""Writes a block, given the number of its first vector."""
Format = Callable[[IO[bytes], Design, int], Append]
"""Starts a result file for a design and a number of vectors, and returns its `Append`."""

_CRC_PLACEHOLDER = "0" * 8
_CHECKSUM = re.compile(rb"sdchain-codes version=[^\n]*? crc32=([0-9a-f]{8})")
_MAX_MAT_BYTES = (1 << 31) - 256
_CSV_ROWS = 1 << 14


def _header_comment(design: Design) -> str:
    return header_comment(
        "codes", levels=design.levels, design=design.fingerprint, crc32=_CRC_PLACEHOLDER
    )


def _checksums(file: IO[bytes]) -> tuple[int, bytes, bytes] | None:
    """The offset of the CRC in the file, the stored CRC and the computed CRC; None if absent."""
    file.seek(0)
    head = file.read(256)
    if not (match := _CHECKSUM.search(head)):
        return None
    crc = zlib.crc32(head[: match.start(1)] + _CRC_PLACEHOLDER.encode() + head[match.end(1) :])
    while chunk := file.read(CHUNK_BYTES):
        crc = zlib.crc32(chunk, crc)
    return match.start(1), match[1], b"%08x" % crc


def is_result(path: Path) -> bool:
    """Whether a file is a result that sdchain wrote and that has not been changed since."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        checksums = _checksums(file)
    return checksums is not None and checksums[1] == checksums[2]


@contextmanager
def result_file(path: Path, file_format: Format, design: Design, vectors: int) -> Iterator[Append]:
    """Write a result file of `vectors` vectors atomically."""
    with staged(path) as temporary, removed_if_killed(temporary), temporary.open("rb+") as file:
        yield file_format(file, design, vectors)
        if checksums := _checksums(file):
            file.seek(checksums[0])
            file.write(checksums[2])


def result_format(path: Path, design: Design, vectors: int = 0) -> Format:
    """The format for a file's suffix. Refuses a format that cannot hold this many vectors."""
    formats = {".npy": _start_npy_codes, ".mat": _start_mat, ".csv": _start_csv}
    file_format = formats.get(path.suffix.lower())
    if file_format is None:
        raise InputError(f"{path}: the output's name must end in .npy, .mat or .csv")
    max_vectors = _MAX_MAT_BYTES // (4 * design.array.antennas)
    if file_format is _start_mat and vectors > max_vectors:
        raise InputError(
            f"{path}: a .mat variable holds at most 2 GiB, which is {max_vectors:,} vectors, not "
            f"{vectors:,}; write a .npy file"
        )
    return file_format


def _write_npy_header(file: IO[bytes], design: Design, dtype: str, shape: tuple[int, ...]) -> None:
    comment = _header_comment(design)
    header = f"{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}, }} # {comment}"
    header += " " * (-(len(header) + 11) % 64) + "\n"
    file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode())


def _start_npy_codes(file: IO[bytes], design: Design, vectors: int) -> Append:
    _write_npy_header(file, design, "<i2", (vectors, *design.array.shape, 2))

    def append(start: int, block: Modulated) -> None:
        file.write(block.codes.astype("<i2").tobytes())

    return append


def start_npy_overload(file: IO[bytes], design: Design, vectors: int) -> Append:
    _write_npy_header(file, design, "|b1", (vectors, *design.array.shape))

    def append(start: int, block: Modulated) -> None:
        file.write(block.overload.tobytes())

    return append


def _mat_element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _mat_variable(file: IO[bytes], name: str, shape: tuple[int, ...], dtype: str) -> Plane:
    """Write a variable's header, and return the space reserved for its data. "u1" is logical."""
    array_class, data_type = (
        next(number for number, known in table.items() if known == dtype)
        for table in (matlab.CLASSES, matlab.DATA_TYPES)
    )
    size = math.prod(shape) * np.dtype(dtype).itemsize
    flags = array_class | matlab.LOGICAL if dtype == "u1" else array_class
    head = (  # the array flags, the dimensions, the name, and the tag of the data
        _mat_element(6, struct.pack("<II", flags, 0))
        + _mat_element(5, struct.pack(f"<{len(shape)}i", *shape))
        + _mat_element(1, name.encode())
        + struct.pack("<II", data_type, size)
    )
    size += -size % 8
    file.write(struct.pack("<II", matlab.MATRIX, len(head) + size) + head)
    plane = Plane(file, file.tell(), np.dtype("<" + dtype))
    file.truncate(file.seek(plane.offset + size))
    return plane


def _start_mat(file: IO[bytes], design: Design, vectors: int) -> Append:
    text = f"MATLAB 5.0 MAT-file, {_header_comment(design)}".encode()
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


def _start_csv(file: IO[bytes], design: Design, vectors: int) -> Append:
    antenna = ["antenna"] if design.array.axes == 1 else ["row", "column"]
    names = ["vector", *antenna, "code_i", "code_q", "overload"]
    file.write(f"# {_header_comment(design)}\n{','.join(names)}\n".encode())
    row = b",".join([b"%d"] * len(names)) + b"\n"

    def append(start: int, block: Modulated) -> None:
        vector, *indices = np.indices(block.overload.shape)
        columns = [vector + start, *indices, *np.moveaxis(block.codes, -1, 0), block.overload]
        table = np.stack(columns, axis=-1).reshape(-1, len(names))
        for part in np.array_split(table, len(table) // _CSV_ROWS + 1):
            file.write(row * len(part) % tuple(part.ravel().tolist()))

    return append
