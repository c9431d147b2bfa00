"""The stimulus as the driver takes it: scenarios, each a list of bursts of vectors."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sdchain import Design, Modulated
from sdchain_cosim.dut.beats import Layout, Output

Power = Literal["unknown", "zeros", "ones", "random"]
"""How the registers that have no initial value wake."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The share of cycles in which the source and the sink pause, and the clock enable is low.

    A `lazy` sink waits for valid before it is ready. With `linger`, a side that pauses at all is
    sure to pause at every beat near the end of a vector. With a `long_stall`, the clock enable and
    then the source pause for that many cycles, after `long_stall_at` beats; then the sink refuses
    output until the input has stood for as many. A burst with a `cut` ends soon after that.
    """

    gaps: float = 0.0
    stalls: float = 0.0
    disables: float = 0.0
    lazy: bool = False
    linger: bool = False
    # Replay files store these two under the names of the aliases.
    long_stall: Annotated[int, Field(alias="blackout")] = 0
    long_stall_at: Annotated[int, Field(alias="blackout_at")] = 3


FULL_RATE = Traffic()

COMMIT_PULSE = -1
"""The address that stands for the commit strobe of a bus of plain strobes."""


@dataclass(frozen=True, kw_only=True)
class ResetInputs:
    """The input's valid, both framing flags and the output's ready, in a reset's first cycle.

    With a `false_start`, another reset ended that many cycles before this one.
    """

    valid: bool
    framing: bool
    ready: bool
    false_start: int = 0


@dataclass(frozen=True, kw_only=True)
class Access:
    """One register write of `value`, or a read that must return it, or either one `refused`.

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
    `reset` unless that is false, amid random inputs unless they are given, and with a new `power`
    up if that is set. With a `span`, `last` ends each vector after that many antennas.

    `words` are always the loop's input. A block with stages around the loop has four more fields,
    which `BlockModel.drive` fills in: the `port` words that are sent, each vector's `dither`
    enable, the count of vectors since the reset at the `start`, and the words that must come `out`.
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
    power: Power | None = None
    span: int | None = None
    accesses: tuple[Access, ...] = ()
    port: NDArray[np.int64] | None = None
    dither: NDArray[np.bool_] | None = None
    start: int = 0
    out: NDArray[np.int64] | None = None

    @property
    def inputs(self) -> NDArray[np.int64]:
        """The words at the core's input port."""
        return self.words if self.port is None else self.port

    def vectors(self, first: int, end: int | None = None) -> "Burst":
        """The same burst with only these vectors."""
        arrays = {name: getattr(self, name) for name in ("words", "port", "dither", "out")}
        parts = {name: array[first:end] for name, array in arrays.items() if array is not None}
        return replace(self, start=self.start + first, **parts)

    def beat_flags(self, layout: Layout) -> NDArray[np.uint8]:
        """The flags of each beat that is sent, from bit 0: last, first and the dither's enable."""
        count = self.beats(layout)
        first, last = self.framing(layout, count)
        flags = first * np.uint8(2) + last
        if self.dither is not None:
            each = np.broadcast_to(
                self.dither[:, None, None], (len(self.words), layout.antennas, 1)
            )
            flags += self.laid_out(layout).to_beats(each)[:count, 0, 0] * np.uint8(4)
        return flags

    def expected(self, layout: Layout, modulated: Modulated) -> Output:
        """The beats that must come out, given the loop's output for the first vectors."""
        layout = self.laid_out(layout)
        beats = layout.expected(modulated)
        data = beats.data if self.out is None else layout.to_beats(self.out[: len(modulated.codes)])
        return replace(beats, data=data, last=self.framing(layout, len(beats))[1])

    @property
    def steady(self) -> bool:
        """Whether nothing ever holds the stream up, so that its timing can be judged."""
        enabled = replace(self.traffic, disables=0.0)
        return enabled == FULL_RATE and self.cut is None and not self.accesses

    def laid_out(self, layout: Layout) -> Layout:
        return replace(layout, span=self.span)

    def framing(self, layout: Layout, beats: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The `first` and `last` flags of the first `beats` beats."""
        first, last = self.laid_out(layout).framing(beats)
        return first, last | (self.closed & (np.arange(beats) == self.beats(layout) - 1))

    def beats(self, layout: Layout) -> int:
        return self.length or len(self.words) * (self.span or layout.antennas) // layout.lanes


@dataclass(frozen=True)
class Scenario:
    name: str
    bursts: tuple[Burst, ...]
