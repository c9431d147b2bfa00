"""The data types of the stimulus: a scenario is a list of bursts, and a burst holds vectors."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sdchain import Design, Modulated
from sdchain_cosim.dut.beats import Framing, Layout, Output

Power = Literal["unknown", "zeros", "ones", "random"]
"""The power-up value of the registers that have no initial value."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The pattern of idle cycles and back-pressure during a burst.

    Attributes:
        gaps: The fraction of cycles in which the source is idle.
        stalls: The fraction of cycles in which the sink is not ready.
        disables: The fraction of cycles in which the clock enable is low.
        lazy: The sink raises ready only after it has seen valid.
        linger: A source with `gaps`, or a sink with `stalls`, also pauses at every beat near the
            end of a vector.
        long_stall: The length, in cycles, of three long pauses in a row: the clock enable is low,
            then the source is idle, then the sink is not ready. The third pause counts only cycles
            in which no beat goes in, so that every buffer fills. A burst with a `cut` ends soon
            after the pauses.
        long_stall_at: The number of input beats before the long pauses.
        script: The exact traffic of the first clocks after the reset, with a letter for each: "v"
            for valid alone, "r" for ready alone, "b" for both, "-" for neither, and "d" for a low
            clock enable.
    """

    gaps: float = 0.0
    stalls: float = 0.0
    disables: float = 0.0
    lazy: bool = False
    linger: bool = False
    # The aliases are the keys in replay files.
    long_stall: Annotated[int, Field(alias="blackout")] = 0
    long_stall_at: Annotated[int, Field(alias="blackout_at")] = 3
    script: Annotated[str, Field(pattern="^[-vrbd]*$")] = ""


FULL_RATE = Traffic()

COMMIT_PULSE = -1
"""A pseudo-address. Writing to it pulses the commit port of the user's core."""


@dataclass(frozen=True, kw_only=True)
class ResetInputs:
    """The values of the core's inputs in the first cycle of a reset.

    Attributes:
        valid: The input's valid.
        framing: The input's first and last flags.
        ready: The output's ready.
        false_start: If not 0, the core is reset twice, with this many cycles between the resets.
    """

    valid: bool
    framing: bool
    ready: bool
    false_start: int = 0


@dataclass(frozen=True, kw_only=True)
class Access:
    """One register write or read.

    Attributes:
        value: The value to write, or that a read must return. With None, a read must return the
            number of overloaded samples in the burst.
        refused: The core must answer with an error response.
        after_out: The access waits until this many beats have come out.
        hold: The source sends no more than this many beats until the access is complete.
        commits: The design whose taps this write makes active.
        eager: The access is issued without waiting for the response to the previous access.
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
    """Input vectors that are sent in one go, with their traffic, reset and register accesses.

    Attributes:
        words: The loop's input, in whole interleaved groups, shape (T, *array shape, 2).
        length: If set, only this many beats are sent.
        cut: If set, the burst is abandoned once this many beats have gone in, so that the next
            reset finds the core busy.
        stall_after_cut: Cycles of back-pressure between the `cut` and the end of the burst.
        cut_at_output: `cut` counts output beats instead of input beats.
        ends_with_last: The final beat has `last` set, even if it is in mid-vector.
        reset: Whether the burst begins with a reset. The core's inputs are random during the
            reset, unless this is a `ResetInputs`.
        power: If set, the core is powered up again before the burst.
        span: If set, `last` ends each vector after this many antennas.
        port: The words at the input port, if a stage lies before the loop.
        dither: The dither enable of each vector, for a core with a front end.
        start: The number of vectors between the last reset and this burst.
        out: The expected output words, if a stage lies after the loop.

    `BlockModel.drive` fills in `port`, `dither`, `start` and `out`.
    """

    words: NDArray[np.int64]
    traffic: Traffic = FULL_RATE
    seed: int = 0
    length: int | None = None
    cut: int | None = None
    stall_after_cut: int = 0
    cut_at_output: bool = False
    ends_with_last: bool = False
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
        """A copy of the burst with only the vectors from `first` up to `end`."""
        arrays = {name: getattr(self, name) for name in ("words", "port", "dither", "out")}
        parts = {name: array[first:end] for name, array in arrays.items() if array is not None}
        return replace(self, start=self.start + first, **parts)

    def beat_flags(self, layout: Layout) -> NDArray[np.uint8]:
        """Each sent beat's flags: `last` in bit 0, `first` in bit 1, dither enable in bit 2."""
        count = self.beats(layout)
        first, last = self.framing(layout, count)
        flags = first * np.uint8(2) + last
        if self.dither is not None:
            shape = len(self.words), layout.antennas, 1
            per_sample = np.broadcast_to(self.dither[:, None, None], shape)
            flags += self.laid_out(layout).to_beats(per_sample)[:count, 0, 0] * np.uint8(4)
        return flags

    def expected(self, layout: Layout, modulated: Modulated) -> Output:
        """The beats that must come out, given the loop's output for the first vectors."""
        layout = self.laid_out(layout)
        beats = layout.expected(modulated)
        data = beats.data if self.out is None else layout.to_beats(self.out[: len(modulated.codes)])
        return replace(beats, data=data, last=self.framing(layout, len(beats)).last)

    @property
    def steady(self) -> bool:
        """Whether the burst runs at full rate, so that latency and throughput can be checked."""
        # The core does not see cycles with the clock enable low, so they do not count as pauses.
        pauses = replace(self.traffic, disables=0.0)
        return pauses == FULL_RATE and self.cut is None and not self.accesses

    @property
    def ends_vectors_early(self) -> bool:
        """Whether `last` ends some vector before the array's last antenna."""
        return bool(self.span) or self.ends_with_last

    @property
    def is_plain(self) -> bool:
        """Whether whole vectors are sent to the burst's end, with no register access."""
        return not (self.cut or self.length or self.span or self.accesses)

    def laid_out(self, layout: Layout) -> Layout:
        """`layout`, with the vector length of this burst."""
        return replace(layout, span=self.span)

    def framing(self, layout: Layout, beats: int) -> Framing:
        """The `first` and `last` flags of the first `beats` beats."""
        first, last = self.laid_out(layout).framing(beats)
        if self.ends_with_last:
            last = last | (np.arange(beats) == self.beats(layout) - 1)
        return Framing(first, last)

    def beats(self, layout: Layout) -> int:
        """The number of beats to send, ignoring any `cut`."""
        return self.length or len(self.words) * (self.span or layout.antennas) // layout.lanes


@dataclass(frozen=True)
class Scenario:
    name: str
    bursts: tuple[Burst, ...]
