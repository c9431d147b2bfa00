"""Reads SigMF recordings, from a pair of files or from an archive.

The `sigmf` package is not used: it reads only an archive's first recording, treats a capture's
header bytes as samples, and refuses some valid offsets and digests.
"""

import hashlib
import re
import tarfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Annotated

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, ValidationError

from sdchain.system.errors import InputError, InputWarning
from sdchain.system.text import detect_encoding

from .stored import (
    CHUNK_BYTES,
    Plane,
    StoredArray,
    check_shape,
    choose_variable,
    reporting_damage,
    scratch_file,
)

_META, _DATA = ".sigmf-meta", ".sigmf-data"
SUFFIXES = (".sigmf", _META, _DATA)
_MAX_METADATA = 64 << 20
_DATATYPE = re.compile(r"([cr])(?:(f32|f64|i16|i32)_([lb]e)|(i8)(?:_[lb]e)?)")


class _Core(BaseModel, alias_generator="core:{}".format):
    """The base of the metadata objects, whose JSON keys have the prefix `core:`."""


class _Extension(BaseModel):
    name: str = ""
    optional: bool = True


class _Global(_Core):
    datatype: str
    num_channels: PositiveInt = 1
    offset: NonNegativeInt = 0
    trailing_bytes: NonNegativeInt = 0
    dataset: str = ""
    sha512: str = ""
    extensions: list[_Extension] | dict[str, object] = []  # a mapping before SigMF 1.0


class _Segment(_Core):
    sample_start: NonNegativeInt = 0
    sample_count: NonNegativeInt = 0
    header_bytes: NonNegativeInt = 0


class _Metadata(BaseModel):
    core: Annotated[_Global, Field(alias="global")]
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


def open_recording(path: Path, variable: str | None, limit: int, files: ExitStack) -> StoredArray:
    """Open the samples as an array of shape (samples, channels), without any scaling."""
    with reporting_damage(path, "SigMF recording", ValidationError, tarfile.TarError):
        source, metadata, file, extent = _locate(path, variable, files)
    core = metadata.core
    for extension in core.extensions:
        if isinstance(extension, _Extension) and not extension.optional:
            name = extension.name[:40]
            message = f"{source}: requires the extension {name!r}, which is not applied"
            warnings.warn(message, InputWarning, stacklevel=1)
    if not (datatype := _DATATYPE.fullmatch(core.datatype)):
        raise InputError(f"{source}: has {core.datatype[:20]!r} samples; save float or signed ones")
    name = datatype[2] or datatype[4]
    dtype = np.dtype(f"{'>' if datatype[3] == 'be' else '<'}{name[0]}{int(name[1:]) // 8}")
    parts = 2 if datatype[1] == "c" else 1
    sample_bytes = dtype.itemsize * parts * core.num_channels
    ranges = _sample_ranges(metadata, extent, sample_bytes)
    count, leftover = divmod(sum(map(len, ranges)), sample_bytes)
    segments = metadata.annotations + metadata.captures
    ends = [segment.sample_start + segment.sample_count for segment in segments]
    if leftover or max(ends, default=0) > core.offset + count:
        raise InputError(f"{source}: is not a whole SigMF recording: its data is cut short")
    check_shape(source, (count, core.num_channels), limit)
    if core.sha512:
        digest = hashlib.sha512()
        for chunk in _chunks(file, extent):
            digest.update(chunk)
        if digest.hexdigest() != core.sha512.lower():
            raise InputError(f"{source}: its data does not have the hash in core:sha512")
    plane = Plane(file, ranges[0].start, dtype, parts)
    if len(ranges) > 1:
        plane = Plane(scratch_file(source, files, count * sample_bytes), 0, dtype, parts)
        for byte_range in ranges:
            plane.file.writelines(_chunks(file, byte_range))
    return StoredArray(source, (count, core.num_channels), [plane], kind="recording")


def _locate(
    path: Path, variable: str | None, files: ExitStack
) -> tuple[str, _Metadata, IO[bytes], range]:
    """A recording's name, its metadata, the file with its dataset and the dataset's byte range."""
    if path.suffix.lower() != ".sigmf":
        if variable is not None:
            raise InputError(f"{path}: is one recording; --variable picks one of an archive")
        if not (meta := _sibling(path, _META)).is_file():
            raise InputError(f"{path}: has no {_META} file beside it")
        with meta.open("rb") as text:
            metadata = _read_metadata(text, _MAX_METADATA)
        data = path.parent / (Path(metadata.core.dataset).name or _sibling(path, _DATA).name)
        if not data.is_file():
            raise InputError(f"{path}: has no {_DATA} file beside it: {data.name} is missing")
        return str(path), metadata, files.enter_context(data.open("rb")), range(data.stat().st_size)
    file = files.enter_context(path.open("rb"))
    with tarfile.open(fileobj=file, mode="r:") as archive:
        members = {Path(member.name): member for member in archive if member.isfile()}
    # macOS adds a file ._NAME for each file that has attributes.
    metas = [name for name in members if name.suffix == _META and not name.name.startswith("._")]
    stems_collide = len({name.stem for name in metas}) < len(metas)
    names = {str(name.with_suffix("")) if stems_collide else name.stem: name for name in metas}
    name, meta = choose_variable(path, names, variable)
    file.seek(members[meta].offset_data)
    metadata = _read_metadata(file, min(members[meta].size, _MAX_METADATA))
    dataset = members.get(meta.parent / (metadata.core.dataset or meta.stem + _DATA))
    if dataset is None or dataset.issparse():
        raise InputError(f"{path}: recording {name} has no plain {_DATA} file beside it")
    extent = range(dataset.offset_data, dataset.offset_data + dataset.size)
    return f"{path}: recording {name}", metadata, file, extent


def _sibling(path: Path, suffix: str) -> Path:
    candidates = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next(filter(Path.exists, candidates), path.with_suffix(suffix))


def _read_metadata(file: IO[bytes], size: int) -> _Metadata:
    text = file.read(size)
    return _Metadata.model_validate_json(text.decode(detect_encoding(text), errors="replace"))


def _sample_ranges(metadata: _Metadata, extent: range, sample_bytes: int) -> list[range]:
    """The byte ranges of the samples, which lie between the captures' headers."""
    captures, first = metadata.captures, metadata.core.offset
    # Some writers count samples from the start of the dataset rather than from core:offset.
    if captures and captures[0].sample_start < first:
        first = 0
    rest, ranges = extent[: max(len(extent) - metadata.core.trailing_bytes, 0)], []
    for capture in (capture for capture in captures if capture.header_bytes):
        length = max(capture.sample_start - first, 0) * sample_bytes
        ranges.append(rest[:length])
        rest, first = rest[length + capture.header_bytes :], capture.sample_start
    return [byte_range for byte_range in ranges if byte_range] + [rest]


def _chunks(file: IO[bytes], extent: range) -> Iterator[bytes]:
    for start in extent[::CHUNK_BYTES]:
        file.seek(start)
        yield file.read(min(CHUNK_BYTES, extent.stop - start))
