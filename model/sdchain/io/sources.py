"""Detects a file's format, mainly from its content, and opens it with the matching reader."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from sdchain.system.errors import InputError
from sdchain.system.text import detect_encoding, reading

from .arrays import recordings
from .arrays.matlab import HEADER_BYTES, LEVEL4, open_level4, open_level5
from .arrays.matlab_hdf5 import open_hdf5
from .arrays.numpy_files import open_npy, open_npz
from .arrays.stored import StoredArray, choose_variable
from .memories.reader import Memory, memory_syntax
from .tables.listings import listings

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def open_source(
    path: Path, *, variable: str | None, limit: int, files: ExitStack, as_memory: bool = False
) -> StoredArray | Memory | Literal["table"]:
    """Open a file as an array of at most `limit` values, or as a memory file.

    Returns "table" for a text table, which the caller then parses. With `as_memory`, text in no
    other known format is read as a memory file of bare words instead.
    """
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file; name a file, not a folder or a pipe")
        file = files.enter_context(path.open("rb"))
        head = file.read(1 << 12)
        file.seek(0)
        if b"sdchain-codes version=" in head[:256]:
            raise InputError(f"{path}: holds the output of `sdchain modulate`, not an input")
        if path.suffix.lower() in recordings.SUFFIXES:
            return recordings.open_recording(path, variable, limit, files)
        if head.startswith(b"PK") and head[2:3] < b"\x08" and ".sigmf" not in path.suffixes:
            return open_npz(path, variable, limit, files)
        if _HDF5 in (head[:8], head[512:520]):
            return open_hdf5(path, variable, limit, files, matlab=head.startswith(b"MATLAB"))
        if head[HEADER_BYTES - 4 : HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI"):
            return open_level5(path, file, variable, limit, files)
        if LEVEL4.match(head):
            return open_level4(path, file, variable, limit)
        source: StoredArray | Memory | Literal["table"]
        if head.startswith(b"\x93NUMPY"):
            source = open_npy(str(path), file, path.stat().st_size, limit)
        else:
            source = _classify_text(path, head, as_memory)
    if source == "table" and (arrays := listings(path)):
        name, listing = choose_variable(path, arrays, variable)
        return StoredArray.of(
            f"{path}: variable {name}" if name else str(path), listing(), kind="text"
        )
    if variable is not None:
        raise InputError(f"{path}: has no variables; leave out --variable")
    return source


def _classify_text(path: Path, head: bytes, as_memory: bool) -> Memory | Literal["table"]:
    text = head.decode(detect_encoding(head), errors="replace")
    if not head:
        raise InputError(f"{path}: is empty")
    if _CONTROL.search(text) or head.startswith(b"MATLAB 5.0 MAT") or not re.search("[ -~]", text):
        raise InputError(f"{path}: {_unreadable_reason(path)}")
    syntax = memory_syntax(path, text)
    return Memory(path, syntax or "hex") if syntax or as_memory else "table"


def read_array(
    path: Path, *, variable: str | None = None, limit: int, flag: str = "--variable"
) -> tuple[NDArray[Any], str]:
    """Load a whole array of finite real or complex doubles. Also returns its name for messages.

    It may have at most `limit` values. Error messages tell the user to choose a variable with
    `flag`, which is a command-line option or a key of the spec.
    """
    with ExitStack() as files:
        try:
            source = open_source(path, variable=variable, limit=limit, files=files)
        except InputError as error:
            raise InputError(str(error).replace("--variable", flag)) from None
        if not isinstance(source, StoredArray):
            if path.suffix.lower() == ".mat":
                raise InputError(
                    f"{path}: is text, as Octave's `save` writes by default; use `save -v7`"
                )
            raise InputError(f"{path}: is text; save the array as .mat, .npy, .npz or HDF5")
        return source.load(), source.source


def _unreadable_reason(path: Path) -> str:
    if path.suffix.lower() == ".mat":
        return "is cut short, or is not a MATLAB file; save it again with save('-v7', ...)"
    if ".sigmf" in path.suffixes:
        return "is a compressed SigMF archive; unpack it, and name its .sigmf-meta file"
    return (
        "is cut short, or in a format that is not read; save it as .npy, .npz, .mat, HDF5, SigMF, "
        "a text table such as CSV, or a .hex, .coe or .mif memory file"
    )
