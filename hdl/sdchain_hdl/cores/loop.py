"""The stream core's feedback loop: a transposed-form filter around the quantizer."""

from dataclasses import replace

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import as_planar
from sdchain_hdl.blocks.adders import Adders, Coefficient, Term, load
from sdchain_hdl.blocks.delay import RAM_DEPTH, Delays
from sdchain_hdl.blocks.hints import hinted
from sdchain_hdl.blocks.quantizer import Arithmetic, Quantizer
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.registers import any_tap_norm, tap_delays
from sdchain_hdl.parameters.schedule import Schedule, level_of

from .ports import pair

MAX_FLIP_FLOP_INTERLEAVE = 8

Tap = tuple[Coefficient, Coefficient]
Column = dict[int, Tap]
"""The taps that share a delay along the row, by their delay in rows."""


class Loop(wiring.Component):
    """On `step`, takes the sample `x`; its codes and flag stand from the next clock.

    `end_row` and `end_vector` come with the step of a last sample, or alone after reset, and
    empty the filter. With an interleave of C, the loop holds C registers in series: the
    accumulator, and C - 1 that cut the adder trees.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        registers = len(tap_delays(core)) if core.programmable else 0
        self._arithmetic = Arithmetic.of(core.design, any_tap_norm(core))
        taps = data.ArrayLayout(pair(core.tap_word.bits), registers)
        super().__init__(
            {
                "x": In(pair(self._arithmetic.input.bits)),
                "step": In(1),
                "end_row": In(1),
                "end_vector": In(1),
                "codes": Out(data.ArrayLayout(self._arithmetic.code_bits, 2)),
                "overload": Out(1),
                "last": Out(1),
                **({"taps": In(taps)} if registers else {}),
            }
        )

    def _columns(self) -> dict[int, Column]:
        """The taps that can reach an antenna, by their delay along the row."""
        core = self._core
        if core.programmable:
            taps = {d: (self.taps[n][0], self.taps[n][1]) for n, d in enumerate(tap_delays(core))}
        else:
            taps = {t.delay: (t.re, t.im) for t in core.design.require_fixed().taps if t.re or t.im}
        rows, length = core.design.array.grid
        columns: dict[int, Column] = {}
        for delay in sorted(taps):
            row, lag = as_planar(delay)
            if rows > length == 1:
                row, lag = lag, row
            if row < rows and lag < length if core.row_length else row == 0:
                columns.setdefault(lag, {})[row] = taps[delay]
        return columns

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rails = [Quantizer(self._arithmetic) for _ in "iq"]
        m.submodules.quantizer_i, m.submodules.quantizer_q = rails
        m.d.comb += [
            self.codes.eq(Cat(rail.code for rail in rails)),
            self.overload.eq(rails[0].overload | rails[1].overload),
        ]
        row_ended, vector_ended = (Signal(name=f"{n}_ended", init=1) for n in ("row", "vector"))
        with m.If(self.step):
            m.d.sync += [row_ended.eq(self.end_row), vector_ended.eq(self.end_vector)]
        m.d.comb += self.last.eq(vector_ended)

        feedback = _Filter(m, self, self._core, self._arithmetic, self._columns())
        feedback.feed(Cat(rail.residue for rail in rails), row_ended, vector_ended)
        for rail, quantizer in enumerate(rails):
            total = feedback.sum(self.x[rail], rail)
            w = Signal.like(quantizer.w, name=f"w_{'iq'[rail]}", reset_less=True)
            hinted(w, "stages", feedback.schedule.stages)
            m.d.sync += w.eq(Mux(self.step, total.value.shift_left(total.shift), w))
            m.d.comb += quantizer.w.eq(w)
        return m


def _load(column: Column) -> int:
    """The load of a column's products, whose factors leave the quantizer at level 1."""
    return 2 * sum(load(part) for tap in column.values() for part in tap)


class _Filter:
    """Builds input + bias - Σ g·r for the loop's accumulator."""

    def __init__(
        self,
        m: Module,
        loop: Loop,
        core: Parameters,
        arithmetic: Arithmetic,
        columns: dict[int, Column],
    ) -> None:
        self._m, self._arithmetic, self._interleave = m, arithmetic, core.interleave
        self._row_length = core.row_length
        self._rows = max((row for column in columns.values() for row in column), default=0)
        self._vertical = columns.pop(0, {})
        self._columns: dict[int, Column] = {1: {}, **columns}
        self._first_level = level_of(_load(self._columns[1]) + 2)
        levels = max(
            self._first_level + (core.interleave > 1),
            *(level_of(_load(column) + 2) for column in (self._vertical, *self._columns.values())),
        )
        self.schedule = Schedule(levels, min(levels, core.interleave))
        self._in_row = Delays(m, loop.step, loop.end_row)
        self._in_vector = Delays(m, loop.step, loop.end_vector)
        in_ram = core.interleave > MAX_FLIP_FLOP_INTERLEAVE
        self._partial = replace(self._in_row, ram_depth=RAM_DEPTH if in_ram else None)
        self._along = Adders(self._in_row, self.schedule, "row")
        self._down = Adders(self._in_vector, self.schedule, "column")
        self._factors: dict[int, tuple[Term, Term]] = {}
        self._early: dict[int, tuple[Term, Term]] = {}

    def feed(self, residue: Value, row_ended: Value, vector_ended: Value) -> None:
        """Take the newest residue, and keep those of earlier rows in line buffers.

        Taps straight down a column work across the end of a row, while all others are emptied
        there. So they have adders of their own, which read each line two antennas early.
        """
        lead, surplus = 2 * self._interleave, self._interleave - self.schedule.stages
        line = Mux(vector_ended, 0, residue)
        for row in range(self._rows + 1):
            if row and self._row_length:
                steps = self._row_length * self._interleave - lead
                early = self._in_vector(line, steps, f"line{row}")
                self._early[row] = self._terms(early, f"early{row}")
                residue = line = self._in_vector(early, lead, f"lead{row}")
            inside = self._in_row(Mux(row_ended, 0, residue), surplus, f"surplus{row}")
            self._factors[row] = self._terms(inside, f"residue{row}")

    def _terms(self, residue: Value, name: str) -> tuple[Term, Term]:
        rails = Signal(pair(self._arithmetic.residue.bits), name=name)
        self._m.d.comb += rails.eq(residue)
        i, q = (Term.of(rail, shift=self._arithmetic.product_shift, level=1) for rail in rails)
        return i, q

    def sum(self, x: Value, rail: int) -> Term:
        """The next accumulator of one rail, in the last stage."""
        adders, last = self._along, self.schedule.stages - 1
        newest = adders.add(*self._arithmetic.input_terms(x))
        if self._vertical:
            above = self._down.total(_products(self._down, self._early, self._vertical, rail))
            above = self._bounded(above, [self._vertical], rail)
            above = self._carry(above, 2 * self._interleave - 1, f"above_{'iq'[rail]}", vector=True)
            newest = adders.add(newest, above, positive=True)
        newest = replace(newest, stage=last)

        terms = _products(adders, self._factors, self._columns[1], rail)
        later = self._later_columns(rail)
        if self._interleave == 1 or not terms:
            if later:
                partial = self._join(*later, 1, self.schedule.levels - 1, rail)
                newest = adders.add(newest, partial, positive=True)
            return adders.total([*terms, replace(newest, level=1)], positive=True)
        if later:
            terms.append(self._join(*later, 1, self._slot(1, self._first_level), rail))
        return adders.add(newest, adders.at(adders.total(terms), last), positive=True)

    def _later_columns(self, rail: int) -> tuple[Term, int] | None:
        """The transposed chain from the longest delay down to delay 2: its sum and its delay."""
        later = None
        for lag in sorted(self._columns.keys() - {1}, reverse=True):
            terms = _products(self._along, self._factors, self._columns[lag], rail)
            if later:
                terms.append(self._join(*later, lag, self._slot(lag, self.schedule.levels), rail))
            summed = [column for n, column in self._columns.items() if n >= lag]
            later = self._bounded(self._along.total(terms), summed, rail), lag
        return later

    def _slot(self, lag: int, deadline: int) -> int:
        """The latest level at which one more term can join a column; late keeps adders narrow."""
        used = _load(self._columns[lag])
        return min(level_of(used), ((1 << deadline) - used).bit_length() - 1)

    def _join(self, partial: Term, source: int, lag: int, level: int, rail: int) -> Term:
        """The partial sum of column `source`, delayed to enter column `lag` at `level`."""
        stage = self.schedule.stage(level + 1)
        age = (source - lag) * self._interleave + stage
        partial = self._carry(partial, age, f"partial{source}_{'iq'[rail]}")
        return replace(partial, level=level, stage=stage)

    def _carry(self, term: Term, age: int, name: str, *, vector: bool = False) -> Term:
        delays = replace(self._partial, clear=self._in_vector.clear) if vector else self._partial
        return replace(
            term, value=delays(term.value, age - term.stage, name, "range", term.low, term.high)
        )

    def _bounded(self, term: Term, columns: list[Column], rail: int) -> Term:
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
