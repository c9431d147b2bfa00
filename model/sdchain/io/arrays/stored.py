"""Arrays that stay on disk, and are read or written a block at a time."""

import io
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdchain.system.errors import InputError

T = TypeVar("T")

MAX_VALUES = 1 << 36
CHUNK_BYTES = 1 << 20
_DATA_NAME = re.compile(r"(?i)(.*\.)?([bghx]|taps?|coef\w*|signal)")


class Span(NamedTuple):
    """The slice `[:, start:stop, :]` of a row-major array of shape (outer, length, inner)."""

    outer: int
    length: int
    inner: int
    start: int
    stop: int


@dataclass(frozen=True)
class Plane:
    """An array's elements, or just their real or imaginary parts, from byte `offset` of a file.

    Each element is `width` numbers: 2 for interleaved real and imaginary parts, or else 1.
    """

    file: IO[bytes]
    offset: int
    dtype: np.dtype[Any]
    width: int = 1

    @classmethod
    def of(cls, file: IO[bytes], offset: int, dtype: np.dtype[Any]) -> "Plane":
        """A plane of `dtype` elements. A complex element is stored as two real numbers."""
        if dtype.kind == "c":
            return cls(file, offset, np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"), 2)
        return cls(file, offset, dtype)

    def read(self, span: Span) -> NDArray[Any]:
        """The span, of shape (outer, stop - start, inner, width)."""
        block = np.empty((span.outer, span.stop - span.start, span.inner, self.width), self.dtype)
        for run in self._runs(span, block):
            if self.file.readinto(run) != len(run):  # type: ignore[attr-defined]
                raise InputError(f"{self.file.name}: is cut short")
        return block

    def write(self, span: Span, block: NDArray[Any]) -> None:
        for run in self._runs(span, np.ascontiguousarray(block, self.dtype)):
            self.file.write(run.data)

    def _runs(self, span: Span, block: NDArray[Any]) -> Iterable[NDArray[np.uint8]]:
        """Yield each part of `block` that is contiguous in the file, after seeking to it."""
        step = span.inner * self.width * self.dtype.itemsize
        runs = 1 if span.stop - span.start == span.length else span.outer
        for index, run in enumerate(block.reshape(runs, -1).view(np.uint8)):
            self.file.seek(self.offset + (index * span.length + span.start) * step)
            yield run


@dataclass(frozen=True)
class StoredArray:
    """An array of `shape`, in one plane or in separate real and imaginary planes.

    `source` names it in messages. The type `declared` by the file may be wider than the type stored
    in the planes. `kind` is "text" for values parsed from text, whose data type says nothing about
    their meaning, and "recording" for SigMF, which has its channels on the last axis.
    """

    source: str
    shape: tuple[int, ...]
    planes: Sequence[Plane]
    column_major: bool = False
    kind: Literal["array", "recording", "text"] = "array"
    declared: str | None = None

    @classmethod
    def of(cls, source: str, values: NDArray[Any], **fields: Any) -> "StoredArray":
        """An array that is already in memory."""
        plane = Plane.of(io.BytesIO(values.tobytes()), 0, values.dtype)
        return cls(source, values.shape, [plane], **fields)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of one real or imaginary part, as the file declares it."""
        return np.dtype(self.declared or self.planes[0].dtype).newbyteorder("=")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return sum(plane.width for plane in self.planes) == 2

    def read(self, span: Span) -> NDArray[Any]:
        """A span of the elements in storage order, with the one or two parts on a last axis."""
        parts = [plane.read(span) for plane in self.planes]
        return np.concatenate(parts, -1, dtype=self.dtype, casting="unsafe")

    def load(self) -> NDArray[Any]:
        """The whole array, as real or complex doubles, which must be finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = self.read(Span(1, self.size, 1, 0, self.size)).astype(float, copy=False)
        values = parts.view(complex if self.is_complex else float)
        values = values.reshape(self.shape, order="F" if self.column_major else "C")
        if not np.isfinite(values).all():
            index = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0].tolist()
            raise InputError(f"{self.source}: has NaN or infinity at index {index}, counted from 0")
        return values


def check_shape(source: str, shape: tuple[int, ...], limit: int) -> None:
    """Refuse an array whose declared shape is empty, or has more than `limit` values."""
    if min(shape, default=1) < 1:
        raise InputError(f"{source}: is empty: its shape is {shape}")
    if math.prod(shape) > limit or len(shape) > 8:
        raise InputError(
            f"{source}: declares shape {shape[:9]}; the limit is {limit:,} values on 8 axes"
        )


def non_numeric(name: str) -> dict[str, None]:
    """The entry for `choose_variable` of a variable that is text, logical or empty.

    Such a variable is ignored, unless its name suggests data, such as `taps` or `g`. It is then
    listed as unreadable, so that another variable is not silently read in its place.
    """
    return {name: None} if _DATA_NAME.fullmatch(name) else {}


def choose_variable(
    path: Path, variables: Mapping[str, T | None], requested: str | None
) -> tuple[str, T]:
    """The variable that was asked for, or the only one that could be the data.

    In `variables`, one that could be the data but cannot be read maps to None. It still counts, so
    that another variable is not silently read in its place.
    """
    names = ", ".join(repr(name) for name in list(variables)[:20])
    if len(variables) > 20:
        names += ", ..."
    if not variables:
        raise InputError(f"{path}: holds no array of numbers")
    if requested is None and len(variables) > 1:
        raise InputError(f"{path}: holds several variables ({names}); pick one with --variable")
    if requested is not None and requested not in variables:
        raise InputError(f"{path}: has no numeric variable {requested!r}; --variable takes {names}")
    name = requested or next(iter(variables))
    if (variable := variables[name]) is None:
        raise InputError(
            f"{path}: variable {name} is sparse, an object, text, empty or too deeply nested; "
            "save a plain array of numbers"
        )
    return name, variable


def scratch_file(source: str, files: ExitStack, size: int = 0) -> IO[bytes]:
    """A nameless temporary file for `size` unpacked bytes, which closes with `files`."""
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{source}: unpacks to {size:,} bytes, but {folder} has {free:,} free; "
            "set TMPDIR to a folder with more room"
        )
    return files.enter_context(tempfile.TemporaryFile())


@contextmanager
def reporting_damage(path: Path | str, kind: str, *error_types: type[Exception]) -> Iterator[None]:
    """Convert a parser's exceptions of `error_types` into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except error_types as error:
        reason = " ".join(str(error).partition("[type=")[0].split())[:200]
        raise InputError(f"{path}: is a damaged or cut-short {kind}: {reason}") from None
