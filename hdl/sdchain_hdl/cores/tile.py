"""One subarray of the chain: its cells, and the delay lines that skew and deskew their data."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import product

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import as_planar
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import instantiate, noted
from sdchain_hdl.parameters.record import Parameters

from .cell import Cell, result_bits, tap_ports
from .ports import delay_name, split_fields

# A LUT RAM is 16 words deep, so each antenna has its own line for up to 16 clocks. For the rest of
# a longer delay, up to eight antennas share one line, which fills the width of a block RAM.
_UNSHARED_CLOCKS = 16
_WORDS_PER_LINE = 8


class Tile(wiring.Component):
    """Takes the samples `xN` on every clock, and outputs each `resultN` a fixed time later.

    Programmable taps are skewed like the samples, so all antennas change taps at the same vector.
    """

    def __init__(self, core: Parameters) -> None:
        self._core, self._schedule = core, core.schedule
        self._positions = list(product(*map(range, core.schedule.grid)))
        antennas, word = range(len(self._positions)), core.design.formats.input
        super().__init__(
            {
                **tap_ports(core),
                **{f"x{n}": In(2 * word.bits) for n in antennas},
                **{f"result{n}": Out(result_bits(core)) for n in antennas},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        schedule, stages = self._schedule, self._schedule.cell.stages
        noted(self.x0, f"{{Q, I}}, each {self._core.design.formats.input}")
        noted(self.result0, f"{{overload, Q code, I code}}, {schedule.tile_latency} clocks after x")
        delays, stride = Delays(m, platform), max(_UNSHARED_CLOCKS // stages, 1) * stages
        starts = [(row + column) * stages for row, column in self._positions]

        samples = [getattr(self, f"x{n}") for n in range(len(starts))]
        shared = [start - start % stride for start in starts]
        samples = _shared_lines(delays, samples, shared, "x{}_to_x{}")
        samples = [
            delays(x, start - age + 1, f"x{n}", age=age)
            for n, (x, start, age) in enumerate(zip(samples, starts, shared, strict=True))
        ]
        results = self._cells(m, platform, samples, self._skewed_taps(delays))

        waits = [starts[-1] - start for start in starts]
        for n, wait in enumerate(waits):
            results[n] = delays(results[n], wait % stride, results[n].name)
        shared = [wait - wait % stride for wait in waits]
        for n, result in enumerate(_shared_lines(delays, results, shared, "result{}_to_result{}")):
            m.d.comb += getattr(self, f"result{n}").eq(result)
        return m

    def _skewed_taps(self, delays: Delays) -> list[dict[str, Value]]:
        """The programmable taps, delayed to match each diagonal."""
        taps = {name: getattr(self, name) for name in tap_ports(self._core)}
        age, taps_of_diagonal = 0, []
        for diagonal in range(self._schedule.diagonals):
            delay = diagonal * self._schedule.cell.stages + 1
            taps = {name: delays(tap, delay - age, name, age=age) for name, tap in taps.items()}
            taps_of_diagonal.append(taps)
            age = delay
        return taps_of_diagonal

    def _cells(
        self, m: Module, platform: object, samples: list[Value], taps: list[dict[str, Value]]
    ) -> list[Signal]:
        core, bits = self._core, 2 * self._core.design.formats.residue.bits
        results, residues = [], dict[tuple[int, int], dict[str, Signal]]()
        for n, (row, column) in enumerate(self._positions):
            ports = {"x": samples[n], **taps[row + column]}
            for delay in self._schedule.taps:
                up, left = as_planar(delay)
                source = residues.get((row - up, column - left))
                residue = source[f"residue_to{up + left}"] if source else Const(0, bits)
                ports[f"residue_from{delay_name(delay)}"] = residue
            outputs = [f"residue_to{distance}" for distance in self._schedule.distances]
            residues[row, column] = {port: Signal(bits, name=f"cell{n}_{port}") for port in outputs}
            results.append(Signal(result_bits(core), name=f"cell{n}_result"))
            ports |= {"result": results[-1], **residues[row, column]}
            instantiate(m, platform, f"cell{n}", "cell", partial(Cell, core), **ports)
        return results


def _shared_lines(
    delays: Delays, words: Sequence[Value], clocks: Sequence[int], name: str
) -> list[Value]:
    """Each word, delayed by its entry in `clocks`. Words with equal delays share a wide line."""
    delayed, antennas_of_delay = list(words), defaultdict(list)
    for n, count in enumerate(clocks):
        antennas_of_delay[count].append(n)
    antennas_of_delay.pop(0, None)
    for count, antennas in antennas_of_delay.items():
        for first in range(0, len(antennas), _WORDS_PER_LINE):
            group, bits = antennas[first : first + _WORDS_PER_LINE], len(words[0])
            line = delays(Cat(words[n] for n in group), count, name.format(group[0], group[-1]))
            for n, word in zip(group, split_fields(line, bits, bits), strict=True):
                delayed[n] = word
    return delayed
