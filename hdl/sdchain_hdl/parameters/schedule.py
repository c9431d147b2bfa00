"""How deep the adder trees are, and where registers cut them.

A level is about one carry chain of delay. An adder's level is one more than that of its later
operand, so terms that weigh 2^level each can be summed by level ⌈log2(their load)⌉.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sdchain import Design
from sdchain.records.array import Delay, as_planar

STREAM_LATENCY = 3
QUEUE_LATENCY = 5
TABLE_BITS = 3  # up to this many random bits, the dither's products come from tables
# Up to these widths of the accumulator, a stage holds an adder and the residue, or two adders.
_NARROW_BITS, _WIDE_BITS = 12, 32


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
    """`levels` of logic spread evenly over `stages` clocks, which are no more than they."""

    levels: int
    stages: int

    def stage(self, level: int) -> int:
        """The stage, from 0, that holds a level, from 1."""
        return (level * self.stages - 1) // self.levels


def loop_grid(design: Design) -> tuple[int, int]:
    """The rows and columns that one loop runs across. A linear array is one row."""
    return as_planar(design.loop_shape, fill=1)


@dataclass(frozen=True)
class ChainSchedule:
    """The timing of a chain. Each diagonal of a tile starts one cell's time after the last.

    `taps` has those that reach an antenna: raw parts, or `None` for a tap that is written.
    Where the last adder shares a stage with the residue, the cell has `late_codes`: they and the
    flag are deeper logic, for which no neighbour waits, so they take a clock more.
    """

    taps: dict[Delay, tuple[int, int] | None]
    cell: Schedule
    grid: tuple[int, int]
    late_codes: bool

    @classmethod
    def of(cls, design: Design, written: Sequence[Delay] = ()) -> Self:
        """The schedule for the design's own taps, or else for any at the delays `written`."""
        listed = {t.delay: (t.re, t.im) for t in design.require_fixed().taps if t.re or t.im}
        taps = {
            delay: None if written else listed[delay]
            for delay in written or sorted(listed)
            if all(lag < size for lag, size in zip(delay, design.loop_shape, strict=True))
        }
        # A stage is about 6 ns on an ECP5: two adders, or one multiplier, or the quantizer.
        bits = design.formats.accumulator.bits
        per_stage = 2 if written or bits <= _WIDE_BITS else 1
        adders = level_of((8 * len(taps) if written else _digits(taps)) + 2)
        shared = not written and bits <= _NARROW_BITS and adders % 2 == 1
        stages = -(-adders // per_stage) + (not shared)
        return cls(taps, Schedule(stages * per_stage, stages), loop_grid(design), shared)

    @property
    def diagonals(self) -> int:
        return sum(self.grid) - 1

    @property
    def distances(self) -> list[int]:
        """How many diagonals away a cell's residue is needed."""
        return sorted({sum(as_planar(delay)) for delay in self.taps})

    @property
    def tile_latency(self) -> int:
        """Clocks through the input register and the cells."""
        return self.cell.stages * self.diagonals + 1 + self.late_codes

    @property
    def pinned_latency(self) -> int:
        """The latency that users of the plain chain rely on: as if each level had a stage."""
        return (level_of(_digits(self.taps) + 2) + 1) * self.diagonals + 1 + QUEUE_LATENCY


def _digits(taps: dict[Delay, tuple[int, int] | None]) -> int:
    return sum(len(signed_digits(part)) for parts in taps.values() for part in parts or ())


def front_schedule(design: Design, taps: dict[Delay, tuple[int, int] | None]) -> Schedule:
    """The timing of a front end's sum: the gain's product and the shaped dither, then both."""
    formats, load = design.front_formats, 1
    if formats.dither:
        tables = design.require_front().dither_bits <= TABLE_BITS
        parts = [1, *(part for parts in taps.values() for part in parts or () if part)]
        digits = sum(len(signed_digits(part * formats.dither)) for part in parts)
        load = 2 * len(parts) if tables else digits + 1
        load += 8 * len(signed_digits(formats.dither)) * sum(it is None for it in taps.values())
    levels = level_of(max(load, len(signed_digits(formats.gain)))) + 1
    stages = -(-levels // 2)
    return Schedule(2 * stages, stages)
