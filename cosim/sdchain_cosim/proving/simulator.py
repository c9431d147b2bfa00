"""Simulates one clock of a circuit on symbolic values. Cells are evaluated only on demand."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from operator import itemgetter

from sdchain_hdl.formal.netlist import UnprovedError

from .cells import CellEvaluator
from .circuit import Circuit, LogicCell, Nets
from .connections import Connections, reached
from .values import Bit, Bits, Values

_BUSY = -1


class _Bus:
    """Some nets, and the cells that must run before they can be read."""

    __slots__ = ("get", "needs")

    def __init__(self, nets: Nets, cached_by_net: dict[int, "_CachedCell"]) -> None:
        self.needs = tuple(
            dict.fromkeys(cached_by_net[net] for net in nets if net in cached_by_net)
        )
        self.get: Callable[[list[Bit]], Bits] = (
            itemgetter(*nets) if len(nets) > 1 else lambda bits: tuple(bits[net] for net in nets)
        )


class _CachedCell:
    """A cell with a cache of its results. `stamp` is the clock for which its output is current.

    A `state_only` cell depends on no input, so it runs only once for each state.
    """

    __slots__ = ("buses", "cell", "results", "span", "stamp", "state_only")

    def __init__(self, cell: LogicCell, *, state_only: bool) -> None:
        self.cell, self.state_only, self.stamp = cell, state_only, 0
        self.buses: list[_Bus] = []
        self.results: dict[Hashable, Bits] = {}
        first = cell.output[0]
        self.span = (
            slice(first, first + cell.width)
            if cell.output == tuple(range(first, first + cell.width))
            else None
        )


class CircuitSimulator:
    """A state has one bit for each of `flip_flops`, which are those that can affect an output."""

    def __init__(self, circuit: Circuit, values: Values) -> None:
        self._circuit, self._values, self._cells = circuit, values, CellEvaluator(values)
        self.connections = Connections(circuit)
        self.flip_flops = [it for it in circuit.flip_flops if it.q in self.connections.live]
        self._bits: list[Bit] = [0, 1, *[0] * circuit.size]
        for net, reason in circuit.undefined.items():
            self._bits[net] = values.unknown(reason)
        for net, (memory, _) in self.connections.memories.items():
            self._bits[net] = values.unknown(f"the contents of {memory.place} are not followed")
        self._bits[circuit.ports["clk"][0]] = values.unknown("the clock is used as data")
        self._cached_by_net = self._cached_cells()
        self._seen = _Bus(circuit.ports["seen"], self._cached_by_net)
        self._next = _Bus(tuple(it.d for it in self.flip_flops), self._cached_by_net)
        self._clock = self._state_clock = 0
        self._context: Hashable = None

    def _cached_cells(self) -> dict[int, _CachedCell]:
        circuit, readers = self._circuit, defaultdict(list)
        for cell in circuit.cells:
            for net in {net for nets in cell.inputs for net in nets}:
                readers[net].append(cell)
        input_dependent = reached(
            circuit.ports["drive"], lambda net: (it for cell in readers[net] for it in cell.output)
        )
        cells = [
            _CachedCell(cell, state_only=cell.output[0] not in input_dependent)
            for cell in circuit.cells
            if cell.output
        ]
        by_net = {net: cached for cached in cells for net in cached.cell.output}
        for cached in cells:
            cached.buses = [_Bus(nets, by_net) for nets in cached.cell.inputs]
        return by_net

    def initial_state(self) -> Bits:
        unknown = self._values.unknown
        return tuple(
            unknown(f"{it.place} is read before it is reset or written")
            if it.initial is None
            else it.initial
            for it in self.flip_flops
        )

    def load(self, state: Bits, steps: dict[int, int]) -> None:
        """Begin a clock in this state. `steps` are as in `Values`."""
        bits = self._bits
        for flip_flop, bit in zip(self.flip_flops, state, strict=True):
            bits[flip_flop.q] = bit
        self._values.steps, self._context = steps, tuple(steps.items())
        self._clock = self._state_clock = self._clock + 1

    def drive(self, word: Bits) -> None:
        """Set the inputs. Several words can be tried in turn on the state that was loaded."""
        bits = self._bits
        for net, bit in zip(self._circuit.ports["drive"], word, strict=True):
            bits[net] = bit
        self._clock += 1

    def assume(self, net: int, bit: Bit) -> None:
        """Override the output of a one-bit cell in this clock. Call it before reading any net."""
        cached = self._cached_by_net[net]
        self._bits[net] = bit
        cached.stamp = self._state_clock if cached.state_only else self._clock

    def outputs(self) -> Bits:
        """The harness's word `seen`, which holds all of the core's outputs."""
        return self._read(self._seen)

    def probe(self, nets: Nets) -> Bits:
        """The values of any live nets in this clock."""
        return self._read(_Bus(nets, self._cached_by_net))

    def next_state(self) -> Bits:
        return self._values.storable(self._read(self._next))

    def _read(self, bus: _Bus) -> Bits:
        for cached in bus.needs:
            if cached.stamp != (self._state_clock if cached.state_only else self._clock):
                self._run(cached)
        return bus.get(self._bits)

    def _run(self, cached: _CachedCell) -> None:
        if cached.stamp == _BUSY:
            raise UnprovedError(f"{cached.cell.place} depends on itself, with no register between")
        cached.stamp = _BUSY
        if cached.cell.kind == "$mux" and (select := self._read(cached.buses[2])[0]) in (0, 1):
            result = self._read(cached.buses[select])
        else:
            inputs = tuple([self._read(bus) for bus in cached.buses])
            result = cached.results.get(inputs) or self._evaluate(cached, inputs)
        if cached.span:
            self._bits[cached.span] = result
        else:
            for net, bit in zip(cached.cell.output, result, strict=True):
                self._bits[net] = bit
        cached.stamp = self._state_clock if cached.state_only else self._clock

    def _evaluate(self, cached: _CachedCell, inputs: tuple[Bits, ...]) -> Bits:
        if (result := cached.results.get((inputs, self._context))) is None:
            self._values.used_steps = False
            result = self._cells.evaluate(cached.cell, inputs)
            assert len(result) == cached.cell.width
            cached.results[(inputs, self._context) if self._values.used_steps else inputs] = result
        return result
