"""The stream core's feedback filter, in transposed form.

Taps are grouped into *columns* by their delay along the row, which is called their *lag*. Each
column's products are added to the delayed partial sum of the columns with larger lags. Residues of
earlier rows come from line buffers. A *band* is one row of subarrays, or else the whole array.
`parameters.schedule` defines *level* and *load*.
"""

from dataclasses import dataclass, replace

from amaranth.hdl import Module, Mux, Signal, Value

from sdchain_hdl.blocks.adders import Adders, Coefficient, Term, load
from sdchain_hdl.blocks.delay import RAM_DEPTH, Delays
from sdchain_hdl.blocks.naming import data_register, wire
from sdchain_hdl.blocks.quantizer import Arithmetic
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.schedule import Schedule, level_of

MAX_FLIP_FLOP_INTERLEAVE = 8

Tap = tuple[Coefficient, Coefficient]
Column = dict[int, Tap]
"""The taps that share a delay along the row, by their delay in rows."""


@dataclass(frozen=True)
class Strobes:
    """The filter's control signals.

    `step` advances the filter. `end_row` clears the feedback from earlier antennas of the row, and
    `end_band` the feedback from the rows above.
    """

    step: Value
    end_row: Value
    end_band: Value


def _load(column: Column) -> int:
    """The load of a column's products, whose factors leave the quantizer at level 1."""
    return 2 * sum(load(part) for tap in column.values() for part in tap)


class Filter:
    """Builds input + bias - Σ g·r for the loop's accumulator."""

    def __init__(
        self,
        m: Module,
        platform: object,
        core: Parameters,
        arithmetic: Arithmetic,
        columns: dict[int, Column],
        strobes: Strobes,
    ) -> None:
        self._m, self._arithmetic, self._interleave = m, arithmetic, core.interleave
        self._row_length, self._strobes = core.row_length, strobes
        self._rows = max((row for column in columns.values() for row in column), default=0)
        self._vertical = columns.pop(0, {})
        self._columns: dict[int, Column] = {1: {}, **columns}
        self._first_level = level_of(_load(self._columns[1]) + 2)
        levels = max(
            self._first_level + 1 if core.interleave > 1 else self._first_level,
            *(level_of(_load(column) + 2) for column in (self._vertical, *self._columns.values())),
        )
        self.schedule = Schedule(levels, min(levels, core.interleave))
        self._row_delays = Delays(m, platform, strobes.step, strobes.end_row)
        self._band_delays = Delays(m, platform, strobes.step, strobes.end_band)
        in_ram = core.interleave > MAX_FLIP_FLOP_INTERLEAVE
        self._partial_delays = replace(self._row_delays, ram_depth=RAM_DEPTH if in_ram else None)
        self._row_adders = Adders(self._row_delays, self.schedule)
        self._vertical_adders = Adders(self._band_delays, self.schedule)
        self._factors: dict[int, tuple[Term, Term]] = {}
        self._early_factors: dict[int, tuple[Term, Term]] = {}

    def connect_residue(self, residue: Value) -> None:
        """Connect the newest residue, and build the line buffers for the residues of earlier rows.

        Taps with a lag of 0 must keep their state across the end of a row, where all other taps are
        cleared. So they have their own adders, which read each line buffer two antennas early.
        """
        lead, spare_steps = 2 * self._interleave, self._interleave - self.schedule.stages
        rows_with_lag = {row for column in self._columns.values() for row in column}
        row_ended = self._ended_flag("row", self._strobes.end_row) if rows_with_lag else None
        line = residue
        if self._rows:
            line = Mux(self._ended_flag("band", self._strobes.end_band), 0, residue)
        for row in range(self._rows + 1):
            name = f"residue_up{row}" if row else "residue"
            if row and self._row_length:
                steps = self._row_length * self._interleave - lead
                early = self._band_delays(line, steps, f"line{row}")
                if row in self._vertical:
                    self._early_factors[row] = self._terms(early, f"{name}_early")
                if row < self._rows or row in rows_with_lag:
                    residue = line = self._band_delays(early, lead, f"line{row}", age=steps)
            if row in rows_with_lag:
                in_row = self._row_delays(Mux(row_ended, 0, residue), spare_steps, name)
                self._factors[row] = self._terms(in_row, name)

    def _ended_flag(self, name: str, end: Value) -> Signal:
        """A flag that is high from `end` until the next step, while the newest residue is stale."""
        ended = data_register(
            1, f"{name}_ended", f"the newest residue belongs to the previous {name}"
        )
        self._m.d.sync += ended.eq(end | (ended & ~self._strobes.step))
        return ended

    def _terms(self, residue: Value, name: str) -> tuple[Term, Term]:
        word, shift = self._arithmetic.residue, self._arithmetic.product_shift
        i = wire(self._m, f"{name}_i", residue[: word.bits].as_signed(), str(word))
        q = wire(self._m, f"{name}_q", residue[word.bits :].as_signed(), str(word))
        return Term.of(i, shift=shift, level=1), Term.of(q, shift=shift, level=1)

    def next_accumulator(self, x: Signal, rail: int) -> Term:
        """The next value of one rail's accumulator, in the last pipeline stage."""
        adders, last_stage, iq = self._row_adders, self.schedule.stages - 1, "iq"[rail]
        input_sum = adders.add(*self._arithmetic.input_terms(x), f"x_biased_{iq}")
        if self._vertical:
            products = _products(self._vertical_adders, self._early_factors, self._vertical, rail)
            above = self._vertical_adders.total(products, f"taps_above_{iq}")
            above = self._narrowed(above, [self._vertical], rail)
            above = self._delayed(above, 2 * self._interleave - 1, f"from_above_{iq}", band=True)
            input_sum = adders.add(input_sum, above, f"x_and_above_{iq}", positive=True)
        input_sum = replace(input_sum, stage=last_stage)

        terms, name = _products(adders, self._factors, self._columns[1], rail), f"total_{iq}"
        later_sum = self._later_columns(rail)
        if self._interleave == 1 or not terms:
            if later_sum:
                partial = self._join(*later_sum, 1, self.schedule.levels - 1, rail)
                input_sum = adders.add(input_sum, partial, f"x_and_partial_{iq}", positive=True)
            return adders.total([*terms, replace(input_sum, level=1)], name, positive=True)
        if later_sum:
            terms.append(self._join(*later_sum, 1, self._join_level(1, self._first_level), rail))
        feedback = adders.at(adders.total(terms, f"taps_from1_{iq}"), last_stage)
        return adders.add(input_sum, feedback, name, positive=True)

    def _later_columns(self, rail: int) -> tuple[Term, int] | None:
        """The partial sum of all columns with a lag of 2 or more, and the smallest such lag."""
        later = None
        for lag in sorted(self._columns.keys() - {1}, reverse=True):
            terms = _products(self._row_adders, self._factors, self._columns[lag], rail)
            if later:
                level = self._join_level(lag, self.schedule.levels)
                terms.append(self._join(*later, lag, level, rail))
            summed = [column for n, column in self._columns.items() if n >= lag]
            total = self._row_adders.total(terms, f"taps_from{lag}_{'iq'[rail]}")
            later = self._narrowed(total, summed, rail), lag
        return later

    def _join_level(self, lag: int, deadline: int) -> int:
        """The latest level at which one more term can join a column's tree and meet `deadline`.

        Adding the wide partial sum late keeps the other adders narrow.
        """
        used = _load(self._columns[lag])
        return min(level_of(used), ((1 << deadline) - used).bit_length() - 1)

    def _join(self, partial: Term, source: int, lag: int, level: int, rail: int) -> Term:
        """The partial sum of column `source`, delayed to enter column `lag` at `level`."""
        stage = self.schedule.stage(level + 1)
        age = (source - lag) * self._interleave + stage
        partial = self._delayed(partial, age, f"partial{source}_{'iq'[rail]}")
        return replace(partial, level=level, stage=stage)

    def _delayed(self, term: Term, age: int, name: str, *, band: bool = False) -> Term:
        """The term, delayed until `age` steps after stage 0. With `band`, `end_band` clears it."""
        delays = self._partial_delays
        if band:
            delays = replace(delays, clear=self._strobes.end_band)
        steps = age - term.stage
        return term.held_in(delays(term.value, steps, name)) if steps else term

    def _narrowed(self, term: Term, columns: list[Column], rail: int) -> Term:
        """Narrow a sum of constant products to its true range, which signed digits overstate."""
        if not isinstance(next(iter(columns[0].values()))[0], int):
            return term
        word, shift = self._arithmetic.residue, self._arithmetic.product_shift
        taps = [tap for column in columns for tap in column.values()]
        gains = [gain for re, im in taps for gain in (-re, -im if rail else im)]
        ends = [sorted((gain * word.min, gain * word.max)) for gain in gains]
        low, high = (sum(side) << shift for side in zip(*ends, strict=True))
        return term.within(low, high)


def _products(
    adders: Adders, factors: dict[int, tuple[Term, Term]], column: Column, rail: int
) -> list[Term]:
    return [
        term
        for row, tap in column.items()
        for term in adders.complex_product(factors[row], tap, rail)
    ]
