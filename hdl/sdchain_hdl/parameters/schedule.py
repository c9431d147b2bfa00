"""Pipeline schedules: the depth of the adder trees, and where their registers go.

Logic depth is counted in *levels*. One level is about the delay of one carry chain, and an adder's
level is one more than that of its later operand. The *load* of a sum is Σ 2^level over its terms. A
tree of least depth finishes that sum at level ⌈log2(load)⌉.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sdchain import Design
from sdchain.records.array import Delay, as_planar

STREAM_LATENCY = 3
QUEUE_LATENCY = 5
TABLE_BITS = 3  # up to this many random bits, the dither's products come from tables
_NARROW_BITS = 12  # up to this accumulator width, one stage fits an adder and the residue logic
_WIDE_BITS = 32  # up to this accumulator width, one stage fits two adders


def signed_digits(value: int) -> list[tuple[int, bool]]:
    """The canonical signed digits of `value`, lowest first, as (position, negative)."""
    digits, position = [], 0
    while value:
        if value & 1:
            digit = 2 - (value & 3)
            digits.append((position, digit < 0))
            value -= digit
        value >>= 1
        position += 1
    return digits


def level_of(load: int) -> int:
    """The level at which the sum of terms with this load is ready."""
    return max(load - 1, 0).bit_length()


@dataclass(frozen=True)
class Schedule:
    """`levels` of logic, spread evenly over `stages` clocks. `stages` is at most `levels`."""

    levels: int
    stages: int

    def stage(self, level: int) -> int:
        """The pipeline stage that contains `level`. Stages count from 0, and levels from 1."""
        return (level * self.stages - 1) // self.levels


def loop_grid(design: Design) -> tuple[int, int]:
    """The rows and columns that one loop runs across. A linear array is one row."""
    return as_planar(design.loop_shape, fill=1)


@dataclass(frozen=True)
class ChainSchedule:
    """The timing of a chain. The diagonals of a tile start `cell.stages` clocks apart.

    `taps` holds the taps whose delay fits within the loop's grid: their raw real and imaginary
    parts, or `None` for a programmable tap.

    `late_codes` is set if the last adder shares a stage with the residue logic. The codes and the
    overload flag need deeper logic, and no other cell depends on them, so they take one more clock.
    """

    taps: dict[Delay, tuple[int, int] | None]
    cell: Schedule
    grid: tuple[int, int]
    late_codes: bool

    @classmethod
    def of(cls, design: Design, programmable: Sequence[Delay] = ()) -> Self:
        """The schedule for the design's fixed taps, or for programmable taps at these delays."""
        nonzero = {t.delay: (t.re, t.im) for t in design.require_fixed().taps if t.re or t.im}
        taps = {
            delay: None if programmable else nonzero[delay]
            for delay in programmable or sorted(nonzero)
            if all(lag < size for lag, size in zip(delay, design.loop_shape, strict=True))
        }
        # A stage is about 6 ns on an ECP5: two adders, or one multiplier, or the quantizer.
        bits = design.formats.accumulator.bits
        levels_per_stage = 2 if programmable or bits <= _WIDE_BITS else 1
        adder_levels = level_of((8 * len(taps) if programmable else _digits(taps)) + 2)
        late_codes = not programmable and bits <= _NARROW_BITS and adder_levels % 2 == 1
        stages = -(-adder_levels // levels_per_stage)
        if not late_codes:
            stages += 1  # for the quantizer
        return cls(taps, Schedule(stages * levels_per_stage, stages), loop_grid(design), late_codes)

    @property
    def code_delay(self) -> int:
        """The clocks by which a cell's codes follow its residue."""
        return 1 if self.late_codes else 0

    @property
    def diagonals(self) -> int:
        return sum(self.grid) - 1

    @property
    def distances(self) -> list[int]:
        """The distances, in diagonals, from a cell to the cells that use its residue."""
        return sorted({sum(as_planar(delay)) for delay in self.taps})

    @property
    def tile_latency(self) -> int:
        """Clocks through the input register and the cells."""
        return self.cell.stages * self.diagonals + 1 + self.code_delay

    @property
    def legacy_latency(self) -> int:
        """The latency of a chain with fixed taps, back-pressure and no subarrays.

        It counts one stage for each adder level, as in earlier releases, so that users' designs
        keep their timing. Results that are ready sooner wait in the queue.
        """
        return (level_of(_digits(self.taps) + 2) + 1) * self.diagonals + 1 + QUEUE_LATENCY


def _digits(taps: dict[Delay, tuple[int, int] | None]) -> int:
    """The number of nonzero signed digits in all the fixed taps."""
    return sum(len(signed_digits(part)) for parts in taps.values() for part in parts or ())


def front_schedule(design: Design, taps: dict[Delay, tuple[int, int] | None]) -> Schedule:
    """The schedule of a front end: trees for the gain and the shaped dither, then one adder."""
    formats, load = design.front_formats, 1
    if formats.dither:
        tables = design.require_front().dither_bits <= TABLE_BITS
        parts = [1, *(part for parts in taps.values() for part in parts or () if part)]
        digits = sum(len(signed_digits(part * formats.dither)) for part in parts)
        load = 2 * len(parts) if tables else digits + 1
        programmable_taps = list(taps.values()).count(None)
        load += 8 * len(signed_digits(formats.dither)) * programmable_taps
    levels = level_of(max(load, len(signed_digits(formats.gain)))) + 1
    stages = -(-levels // 2)
    return Schedule(2 * stages, stages)
