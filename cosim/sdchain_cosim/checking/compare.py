"""Compares a core's output with the model's."""

from dataclasses import dataclass

import numpy as np

from sdchain import Design
from sdchain_cosim.dut.beats import Layout, Output

FLAGS = "overload", "last", "first"


@dataclass(frozen=True, kw_only=True)
class Sample:
    """One output sample, as codes or as levels. A flag that the core lacks is `None`."""

    i: int
    q: int
    overload: bool | None = None
    last: bool | None = None
    first: bool | None = None

    def __str__(self) -> str:
        flags = {name: getattr(self, name) for name in FLAGS}
        texts = [f"{name}={flag:d}" for name, flag in flags.items() if flag is not None]
        return " ".join([f"I={self.i} Q={self.q}", *texts])


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """The first sample that differs from the model. `antenna` has one index for each array axis."""

    beat: int
    vector: int
    antenna: tuple[int, ...]
    expected: Sample
    actual: Sample

    def __str__(self) -> str:
        antenna = self.antenna[0] if len(self.antenna) == 1 else list(self.antenna)
        place = f"vector {self.vector}, antenna {antenna}"
        return f"{place}: expected {self.expected}, got {self.actual}"


def first_mismatch(
    design: Design, layout: Layout, expected: Output, actual: Output, start: int = 0
) -> Mismatch | None:
    """The first sample of `actual` that differs from `expected`, or None.

    `actual` begins at beat `start` of `expected`. Flags that `actual` lacks are not compared. The
    caller must check for missing or surplus beats.
    """
    expected = expected[start:]
    beats = min(len(expected), len(actual))
    wrong = (expected.data[:beats] != actual.data[:beats]).any(axis=-1)
    flags = [name for name in FLAGS if getattr(actual, name) is not None]
    for name in flags:
        differs = getattr(expected, name)[:beats] != getattr(actual, name)[:beats]
        # `wrong` and `overload` are (beats, lanes). `first` and `last` have one value for a beat.
        wrong |= differs if differs.ndim == 2 else differs[:, None]
    if not wrong.any():
        return None
    beat, lane = divmod(int(wrong.argmax()), layout.lanes)

    def sample(output: Output) -> Sample:
        i, q = output.data[beat, lane].tolist()
        rows = {name: np.broadcast_to(getattr(output, name)[beat], layout.lanes) for name in flags}
        return Sample(i=i, q=q, **{name: bool(row[lane]) for name, row in rows.items()})

    vector, index = layout.locate(start + beat, lane)
    antenna = tuple(map(int, np.unravel_index(index, design.array.shape)))
    return Mismatch(
        beat=start + beat,
        vector=vector,
        antenna=antenna,
        expected=sample(expected),
        actual=sample(actual),
    )
