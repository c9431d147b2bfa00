"""Reads HDF5 files: plain ones, Octave's, and MATLAB's `-v7.3`."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sdchain.system.errors import InputError

from .matlab import MAX_DEPTH, MAX_MEMBERS, NON_NUMERIC_CLASSES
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

_CLASSES = {"", "struct", "cell", "double", "single"}
_CLASSES |= {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_MAX_CHUNK = 1 << 28
_H5PY_ERRORS = OSError, KeyError, RuntimeError, ValueError, TypeError


def open_hdf5(
    path: Path, variable: str | None, limit: int, files: ExitStack, *, matlab: bool
) -> StoredArray:
    """Open one variable, by copying it block by block into a temporary file."""
    import h5py

    with (
        reporting_damage(path, "v7.3 .mat file" if matlab else "HDF5 file", *_H5PY_ERRORS),
        h5py.File(path, "r", locking=False) as file,
    ):
        variables: dict[str, Any] = {}
        for name, node in _members(file):
            variables.update(_variables(name, node, 0))
        name, dataset = choose_variable(path, variables, variable)
        # MATLAB and Octave store their axes in reverse.
        reverse = matlab or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
        return _copy(f"{path}: variable {name}", dataset, limit, files, reverse=reverse)


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """A group's members. MATLAB's internals are skipped, as are links, which may open any file."""
    import h5py

    names = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return ((name, group[name]) for name in names if not name.startswith("#"))


def _variables(name: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield the name and dataset of each variable under `node`; None if it cannot be read."""
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if kind in NON_NUMERIC_CLASSES or node.attrs.get("MATLAB_empty") or _is_text(node):
        yield from non_numeric(name).items()
    elif depth > MAX_DEPTH or kind not in _CLASSES or "MATLAB_sparse" in node.attrs:
        yield name, None
    elif not hasattr(node, "dtype"):
        for field, member in _members(node):
            yield from _variables(f"{name}.{field}", member, depth + 1)
    elif node.dtype.kind == "O" and node.size <= MAX_MEMBERS:
        # References are the members of a cell, or one field of each struct in an array.
        parent, _, field = name.rpartition(".")
        for index, reference in enumerate(np.ravel(node[()]), 1):
            member = f"{name}{{{index}}}" if kind else f"{parent}({index}).{field}"
            yield from _variables(member, node.file[reference], depth + 1)
    else:
        numeric = node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")
        yield name, node if numeric and not (node.external or node.is_virtual) else None


def _is_text(node: Any) -> bool:
    import h5py

    return hasattr(node, "dtype") and h5py.check_string_dtype(node.dtype) is not None


def _copy(source: str, dataset: Any, limit: int, files: ExitStack, *, reverse: bool) -> StoredArray:
    """Copy a dataset to a temporary file, a block at a time."""
    shape = dataset.shape or (1,)
    logical_shape = shape[::-1] if reverse else shape
    check_shape(source, logical_shape, limit)
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _MAX_CHUNK:
        raise InputError(f"{source}: is stored in chunks beyond the limit of {_MAX_CHUNK:,} bytes")
    if not dataset.id.get_storage_size():
        raise InputError(f"{source}: declares shape {logical_shape}, but holds no data")
    names = dataset.dtype.names
    dtype = dataset.dtype["real"] if names else dataset.dtype
    file = scratch_file(source, files, dataset.size * dataset.dtype.itemsize)
    # Split along the first axis for which one slice fits in a block.
    block_values = 16 * CHUNK_BYTES // dataset.dtype.itemsize
    axis = next(n for n in range(len(shape)) if math.prod(shape[n + 1 :]) <= block_values)
    step = block_values // math.prod(shape[axis + 1 :])
    for outer in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            block = dataset[(*outer, slice(start, start + step)) if dataset.shape else ...]
            parts = np.stack([block[name] for name in names], axis=-1) if names else block
            file.write(parts.astype(dtype, copy=False).tobytes())
    plane = Plane(file, 0, dtype, 2) if names else Plane.of(file, 0, dtype)
    return StoredArray(source, logical_shape, [plane], column_major=reverse)
