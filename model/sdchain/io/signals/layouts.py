"""Works out which axes of a stored array are time, the antennas, and I and Q."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from sdchain.io.arrays.stored import Span, StoredArray
from sdchain.records.array import Array
from sdchain.system.errors import InputError

AntennaAxis = Literal["first", "last"]
Iq = Literal["pairs", "halves", "none"]

# A layout template has one letter for each index: t for time, r and c for the array's rows and
# columns, and p for the part, I or Q. Spaces separate the stored axes. Letters that share an axis
# are written together, with the fastest index last.
_ORDER = "trcp"
_MATRIX_TEMPLATES: dict[AntennaAxis, tuple[str, ...]] = {
    "last": ("t r c", "t rc"),
    "first": ("r c t", "rc t"),
}
_FLAT_TEMPLATES: dict[AntennaAxis, str] = {"last": "trc", "first": "rct"}
_MEANINGS = {
    "last": "the antenna index runs along a row, or fastest",
    "first": "the antenna index runs down a column, or slowest",
    "pairs": "each I is followed by its Q",
    "halves": "the I values come before the Q values",
    "none": "every value is an I, and Q is zero",
}


@dataclass(frozen=True)
class SignalLayout:
    """One way to read an array as a signal.

    `indices` has the template's letters in storage order, each with its size.
    """

    antenna_axis: AntennaAxis
    iq: Iq | None
    indices: tuple[tuple[str, int], ...]

    @property
    def vectors(self) -> int:
        return dict(self.indices)["t"]

    def read(self, stored: StoredArray, start: int, stop: int) -> NDArray[Any]:
        """Vectors `start` to `stop`, of shape (vectors, rows, columns, one or two parts)."""
        letters, sizes = (list(column) for column in zip(*self.indices, strict=True))
        time = letters.index("t")
        outer, inner = math.prod(sizes[:time]), math.prod(sizes[time + 1 :])
        block = stored.read(Span(outer, self.vectors, inner, start, stop))
        sizes[time] = stop - start
        if "p" not in letters:
            letters, sizes = [*letters, "p"], [*sizes, -1]
        return block.reshape(sizes).transpose([letters.index(letter) for letter in _ORDER])


def _templates(is_complex: bool) -> Iterator[tuple[AntennaAxis, Iq | None, str]]:
    for antenna_axis, samples in _MATRIX_TEMPLATES.items():
        for template in (*samples, _FLAT_TEMPLATES[antenna_axis]):
            yield antenna_axis, None if is_complex else "none", template
            if not is_complex:
                yield antenna_axis, "pairs", f"{template} p"
                yield antenna_axis, "halves", f"p {template}"
        if not is_complex:
            yield antenna_axis, "pairs", samples[1].replace("rc", "rcp")
            yield antenna_axis, "halves", samples[1].replace("rc", "prc")
            yield antenna_axis, "pairs", f"{_FLAT_TEMPLATES[antenna_axis]}p"
            yield antenna_axis, "halves", f"p{_FLAT_TEMPLATES[antenna_axis]}"


def _matching_layouts(stored: StoredArray, array: Array) -> Iterator[SignalLayout]:
    shape = [size for size in stored.shape if size > 1]
    for antenna_axis, iq, template in _templates(stored.is_complex):
        vectors, remainder = divmod(stored.size, array.antennas * (2 if "p" in template else 1))
        sizes = dict(zip(_ORDER, (vectors, *array.grid, 2), strict=True))
        axes = template.split()
        lengths = [math.prod(sizes[letter] for letter in axis) for axis in axes]
        if not remainder and [length for length in lengths if length > 1] == shape:
            letters = "".join(reversed(axes) if stored.column_major else axes)
            indices = tuple((letter, sizes[letter]) for letter in letters)
            yield SignalLayout(antenna_axis, iq, indices)


def find_layout(
    stored: StoredArray, array: Array, antenna_axis: AntennaAxis | None, iq: Iq | None
) -> SignalLayout:
    """The only layout that fits the shape and the flags, or an error that names the flags."""
    if stored.is_complex and iq:
        raise InputError(f"{stored.source}: already holds complex values; leave out --iq")
    fitting = [
        layout
        for layout in _matching_layouts(stored, array)
        if antenna_axis in (None, layout.antenna_axis) and iq in (None, layout.iq)
    ]
    # Layouts that differ only in axes of length 1 read the same samples, so they count as one.
    distinct: dict[tuple[tuple[str, int], ...], SignalLayout] = {}
    for layout in fitting:
        distinct.setdefault(tuple(index for index in layout.indices if index[1] > 1), layout)
    if not distinct:
        flags = " and the flags given" if antenna_axis or iq else ""
        shape = ", ".join(map(str, array.shape))
        raise InputError(
            f"{stored.source}: shape {stored.shape} does not fit the design's {array.antennas:,} "
            f"antennas{flags}; a signal is complex of shape (T, {shape}), or has I and Q in "
            f"shape (T, {shape}, 2)"
        )
    if len(distinct) > 1:
        raise InputError(_ambiguity_message(stored, list(distinct.values())))
    return next(iter(distinct.values()))


def _ambiguity_message(stored: StoredArray, layouts: list[SignalLayout]) -> str:
    flags = ["antenna_axis", "iq"]
    flags = [flag for flag in flags if len({getattr(layout, flag) for layout in layouts}) > 1]
    opening = f"{stored.source}: shape {stored.shape} can be read in more than one way"
    if not flags:
        return f"{opening}; save it as a complex array, or with I and Q on a last axis"
    lines = [f"{opening}; pass"]
    for layout in layouts:
        values = {flag: getattr(layout, flag) for flag in flags}
        options = " ".join(f"--{flag.replace('_', '-')} {v}" for flag, v in values.items())
        meaning = ", and ".join(_MEANINGS[value] for value in values.values())
        lines.append(f"  {options}  if {meaning} (T = {layout.vectors:,})")
    return "\n".join(lines)
