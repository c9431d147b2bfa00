"""Reads a user's signal from any supported file, as blocks of input words or real values."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from sdchain.io.arrays.stored import CHUNK_BYTES, MAX_VALUES, Span, StoredArray
from sdchain.io.memories.reader import Memory
from sdchain.io.sources import open_source
from sdchain.io.tables.dialects import Decimal
from sdchain.modulator.words import InputWords, round_to_words
from sdchain.records.design import Design
from sdchain.records.schema import Model, Real, between
from sdchain.system import text
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath

from .layouts import AntennaAxis, Iq, SignalLayout, find_layout
from .text import memory_signal, table_signal

Units = Literal["real", "raw"]

_BLOCK_SAMPLES = 1 << 18
_EXACT_INTEGERS = 2**53


class Reading(Model):
    """Options for reading an ambiguous signal file. Each field is the flag of the same name.

    `variable` picks one of a file's arrays. `units` is "real" for values on the scale of the
    levels, which are multiplied by `scale`, or "raw" for input words. `antenna_axis` is "last" for
    shape (T, antennas) and "first" for (antennas, T). `iq` says how a real array holds I and Q: in
    "pairs", in two "halves", or "none" for a real signal. `decimal` is a text file's decimal mark.
    """

    variable: str | None = None
    units: Units | None = None
    scale: Annotated[Real, between(1e-30, 1e30)] | None = None
    antenna_axis: AntennaAxis | None = None
    iq: Iq | None = None
    decimal: Decimal | None = None


@dataclass(frozen=True)
class Signal:
    """An open signal of `vectors` vectors, which can be iterated over any number of times."""

    design: Design
    stored: StoredArray
    layout: SignalLayout
    units: Units
    scale: float

    @property
    def vectors(self) -> int:
        return self.layout.vectors

    @property
    def description(self) -> str:
        """A line that says how the file was interpreted."""
        if self.units == "raw":
            units = f"raw {self.design.port_word} words"
        else:
            units = "real values" + (f" times {self.scale:g}" if self.scale != 1 else "")
        iq = {None: "complex", "none": "Q = 0"}.get(self.layout.iq, f"I and Q in {self.layout.iq}")
        return (
            f"{self.stored.source}, shape {self.stored.shape}, read as {units} "
            f"({iq}, antenna axis {self.layout.antenna_axis})"
        )

    def values(self) -> Iterator[NDArray[np.complex128]]:
        """Blocks of complex values on the scale of the levels, of shape (t, *array shape)."""
        for block in self._blocks():
            if self.units == "raw":
                block = np.ldexp(block, -self.design.port_word.frac)
            yield block.view(np.complex128)[..., 0]

    def words(self) -> Iterator[InputWords]:
        """Blocks of input words, of shape (t, *array shape, 2), with their saturation counted."""
        if self.units == "raw":
            return (InputWords(block, self.design.port_word, 0) for block in self._blocks())
        return (round_to_words(block, self.design.port_word) for block in self.values())

    def _blocks(self) -> Iterator[NDArray[Any]]:
        array = self.design.array
        step = max(_BLOCK_SAMPLES // array.antennas, 1)
        for start in range(0, self.vectors, step):
            parts = self.layout.read(self.stored, start, min(start + step, self.vectors))
            parts = parts.reshape(len(parts), *array.shape, -1)
            block = np.zeros((*parts.shape[:-1], 2), np.int64 if self.units == "raw" else float)
            with np.errstate(over="ignore", invalid="ignore"):
                self._refuse_invalid(~np.isfinite(parts), parts, start, "values must be finite")
                if self.units == "raw":
                    self._check_words(parts, start)
                block[..., : parts.shape[-1]] = parts
                if self.units == "real":
                    block *= self.scale
                    self._refuse_invalid(~np.isfinite(block), block, start, "the value overflows")
            yield block

    def _check_words(self, parts: NDArray[Any], start: int) -> None:
        word = self.design.port_word
        if parts.dtype.kind == "f":
            parts = parts.astype(float)
            self._refuse_invalid(
                parts != np.rint(parts), parts, start, "raw words are whole numbers"
            )
            inexact = f"words from {_EXACT_INTEGERS:,} on need an integer array or a hex file"
            self._refuse_invalid(np.abs(parts) >= _EXACT_INTEGERS, parts, start, inexact)
        rule = f"raw {word} words run from {word.min} to {word.max}"
        self._refuse_invalid((parts < word.min) | (parts > word.max), parts, start, rule)

    def _refuse_invalid(
        self, invalid: NDArray[np.bool_], parts: NDArray[Any], start: int, rule: str
    ) -> None:
        if invalid.any():
            index = np.unravel_index(invalid.argmax(), invalid.shape)
            vector, *antenna, part = map(int, index)
            value = "NaN" if np.isnan(parts[index]) else parts[index]
            raise InputError(
                f"{self.stored.source}: {'IQ'[part]} of vector {start + vector}, antenna "
                f"{', '.join(map(str, antenna))} (counted from 0) is {value}; {rule}"
            )


@contextmanager
def open_signal(path: StrPath, design: Design, reading: Reading | None = None) -> Iterator[Signal]:
    """Open a signal for `design`, to be read in blocks and in bounded memory.

    If the file is ambiguous and `reading` does not resolve it, the `InputError` names the flag to
    pass. A NaN or a word out of range is also an `InputError`, raised at the latest when its block
    is read.
    """
    path, reading = Path(path), reading or Reading()
    units, antenna_axis, iq = reading.units, reading.antenna_axis, reading.iq
    if reading.scale is not None:
        if units == "raw":
            raise InputError("--scale applies to real values; leave it out with --units raw")
        units = "real"
    with ExitStack() as files:
        source = open_source(path, variable=reading.variable, limit=MAX_VALUES, files=files)
        if isinstance(source, Memory):
            if units == "real" or antenna_axis == "first":
                raise InputError(
                    f"{path}: a memory file holds raw words, the antenna index fastest"
                )
            _require_fixed_point(path, design)
            with text.reading(path):
                stored, units, antenna_axis = memory_signal(source, design, files), "raw", "last"
        elif isinstance(source, StoredArray):
            stored = source
            if stored.kind == "recording":
                antenna_axis = antenna_axis or "last"
            elif (
                _is_raw_word_array(stored, design)
                and antenna_axis != "first"
                and iq in (None, "pairs")
            ):
                units, antenna_axis, iq = units or "raw", "last", "pairs"
        else:
            with text.reading(path):
                stored, header_axis = table_signal(
                    path, design.array.antennas, reading.decimal, files
                )
            antenna_axis = antenna_axis or header_axis
        layout = find_layout(stored, design.array, antenna_axis, iq)
        if units is None:
            complex_floats = (
                stored.kind != "text" and stored.is_complex and stored.dtype.kind == "f"
            )
            if not complex_floats and may_be_words(stored, design):
                raise InputError(
                    f"{stored.source}: holds only whole numbers, which may be raw input words or "
                    "real values; pass --units raw or --units real (and --scale, if they need it)"
                )
            units = "real"
        if units == "raw":
            _require_fixed_point(path, design)
        yield Signal(design, stored, layout, units, reading.scale or 1.0)


def _is_raw_word_array(stored: StoredArray, design: Design) -> bool:
    """Whether the array has the integer type and the shape that `modulate_fixed` takes."""
    integers = stored.dtype.kind in "iu" and not stored.is_complex
    return integers and stored.shape[1:] == (*design.array.shape, 2)


def _require_fixed_point(path: Path, design: Design) -> None:
    if design.fixed is None:
        raise InputError(
            f"{path}: holds raw words, but the design has no fixed-point form to give them a "
            "value; make one with `sdchain fix`"
        )


def may_be_words(stored: StoredArray, design: Design) -> bool:
    """Whether all values are whole numbers, and reading them as raw words would change them."""
    if design.fixed and design.fixed.data_frac == 0:
        return False
    nonzero, step = False, CHUNK_BYTES // 16
    for start in range(0, stored.size, step):
        block = stored.read(Span(1, stored.size, 1, start, min(start + step, stored.size)))
        if not np.isfinite(block).all() or (block.dtype.kind == "f" and (block % 1).any()):
            return False
        nonzero |= bool(block.any())
    return nonzero


def read_signal(path: StrPath, design: Design, reading: Reading | None = None) -> InputWords:
    """A whole signal as input words: `.raw` is what `modulate_fixed` takes.

    For a design with a front end they are baseband words, which `front_end` takes.
    """
    word = design.port_word
    with open_signal(path, design, reading) as signal:
        blocks = list(signal.words())
    raw = np.concatenate([block.raw for block in blocks])
    return InputWords(raw, word, sum(block.saturated for block in blocks))
