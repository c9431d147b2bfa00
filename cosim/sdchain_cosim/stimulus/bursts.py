"""What the bench plays: scenarios, each a few bursts that begin with a reset."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain_cosim.dut.beats import Layout


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The share of cycles in which the source and the sink pause.

    A `lazy` sink waits for valid before it is ready. With `linger`, a side that pauses at all is
    sure to pause at every beat near the end of a vector. With a `blackout`, the source pauses once
    for that many cycles; then the sink refuses output until the input has stood for as many, and
    the burst ends soon after all that the core had taken in is out.
    """

    gaps: float = 0.0
    stalls: float = 0.0
    lazy: bool = False
    linger: bool = False
    blackout: int = 0


FULL_RATE = Traffic()


@dataclass(frozen=True, kw_only=True)
class ResetInputs:
    """The input's valid, both framing flags and the output's ready, in a reset's first cycle."""

    valid: bool
    framing: bool
    ready: bool


@dataclass(frozen=True, kw_only=True)
class Access:
    """One AXI4-Lite write of `value`, or a read that must return it, or either one `refused`.

    It begins once `after_out` beats are out, and while it lasts the stream
    is held at `hold` beats. A write that `commits` brings those taps in. A read with no value
    must return the number of overloaded samples in the burst. An `eager` access goes out
    together with the one before it, without waiting for that one's response.
    """

    address: int
    value: int | None
    write: bool = False
    strobe: int = 0xF
    refused: bool = False
    after_out: int = 0
    hold: int | None = None
    commits: Design | None = None
    eager: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Burst:
    """Whole groups of input vectors, shape (T, *array shape, 2), and how they are sent.

    Only the first `length` beats are sent, if that is given; if `closed`, the last of them is
    marked last. With `cut`, the next reset comes when that many beats are in, or out if
    `cut_at_output`, and the sink has then refused output for `jam` cycles. The burst begins with a
    `reset` unless that is false, amid random inputs unless they are given.
    """

    words: NDArray[np.int64]
    traffic: Traffic = FULL_RATE
    seed: int = 0
    length: int | None = None
    cut: int | None = None
    jam: int = 0
    cut_at_output: bool = False
    closed: bool = False
    reset: bool | ResetInputs = True
    accesses: tuple[Access, ...] = ()

    @property
    def steady(self) -> bool:
        """Whether nothing ever holds the stream up, so that its timing can be judged."""
        return self.traffic == FULL_RATE and self.cut is None and not self.accesses

    def framing(self, layout: Layout, beats: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The `first` and `last` flags of the first `beats` beats."""
        first, last = layout.framing(beats)
        return first, last | (self.closed & (np.arange(beats) == self.beats(layout) - 1))

    def beats(self, layout: Layout) -> int:
        return self.length or len(self.words) * layout.antennas // layout.lanes


@dataclass(frozen=True)
class Scenario:
    name: str
    bursts: tuple[Burst, ...]
