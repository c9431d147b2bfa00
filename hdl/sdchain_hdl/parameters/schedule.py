"""How deep the adder trees are, and where registers cut them.

A level is about one carry chain of delay. An adder's level is one more than that of its later
operand, so terms that weigh 2^level each can be summed by level ⌈log2(their load)⌉.
"""

from dataclasses import dataclass
from typing import Self

from sdchain import Design
from sdchain.records.array import as_planar

STREAM_LATENCY = 3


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


@dataclass(frozen=True)
class ChainSchedule:
    """The timing of a chain. Each diagonal of the array starts one cell's time after the last."""

    taps: dict[tuple[int, int], tuple[int, int]]
    cell: Schedule
    diagonals: int

    @classmethod
    def of(cls, design: Design) -> Self:
        rows, columns = design.array.grid
        listed = {as_planar(t.delay): (t.re, t.im) for t in design.require_fixed().taps}
        taps = {
            (row, column): parts
            for (row, column), parts in sorted(listed.items())
            if any(parts) and row < rows and column < columns
        }
        digits = sum(len(signed_digits(part)) for parts in taps.values() for part in parts)
        # Routes are long in a large chain, so each adder and the quantizer get a stage.
        levels = level_of(digits + 2) + 1
        return cls(taps, Schedule(levels, levels), rows + columns - 1)

    @property
    def latency(self) -> int:
        """`queued`, then the decision to read, that read, and a write and a read at the output."""
        return self.queued + 5

    @property
    def queued(self) -> int:
        """Clocks through the input register and the cells, to the write of the last queue."""
        return self.cell.stages * self.diagonals + 1
