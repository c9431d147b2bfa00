"""Simulates one clock of a circuit on symbolic values. Cells are evaluated only on demand."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterable
from operator import itemgetter

from .cells import Cells
from .circuit import Cell, Circuit, Nets, UnprovedError
from .values import Bit, Bits, Values

_BUSY = -1


class _Bus:
    """Some nets, and the cells that must run before they can be read."""

    __slots__ = ("get", "needs")

    def __init__(self, nets: Nets, jobs: dict[int, "_Job"]) -> None:
        self.needs = tuple(dict.fromkeys(jobs[net] for net in nets if net in jobs))
        self.get: Callable[[list[Bit]], Bits] = (
            itemgetter(*nets) if len(nets) > 1 else lambda bits: tuple(bits[net] for net in nets)
        )


class _Job:
    """A cell with a cache of its results. `stamp` is the clock for which its output is current.

    An `early` cell depends on flip-flops alone, so it runs once for a state, whatever the inputs.
    """

    __slots__ = ("buses", "cell", "early", "results", "span", "stamp")

    def __init__(self, cell: Cell, *, early: bool) -> None:
        self.cell, self.early, self.stamp = cell, early, 0
        self.buses: list[_Bus] = []
        self.results: dict[Hashable, Bits] = {}
        first = cell.output[0]
        self.span = (
            slice(first, first + cell.width)
            if cell.output == tuple(range(first, first + cell.width))
            else None
        )


class Machine:
    """A state has one bit for each of `flip_flops`, which are those that can affect an output."""

    def __init__(self, circuit: Circuit, values: Values) -> None:
        self._circuit, self._values, self._cells = circuit, values, Cells(values)
        self._sources = circuit.sources()
        live = self.fan_in(circuit.ports["seen"])
        self.flip_flops = [it for it in circuit.flip_flops if it.q in live]
        self._readers = defaultdict(list)
        for net in live:
            for source in self._sources(net):
                self._readers[source].append(net)
        self._bits: list[Bit] = [0, 1, *[0] * circuit.size]
        for net, reason in circuit.undefined.items():
            self._bits[net] = values.unknown(reason)
        self._bits[circuit.ports["clk"][0]] = values.unknown("the clock is used as data")
        jobs = self._jobs()
        self._seen = _Bus(circuit.ports["seen"], jobs)
        self._next = _Bus(tuple(it.d for it in self.flip_flops), jobs)
        self._clock = self._state_clock = 0
        self._context: Hashable = None

    def _jobs(self) -> dict[int, _Job]:
        circuit, readers = self._circuit, defaultdict(list)
        for cell in circuit.cells:
            for net in {net for nets in cell.inputs for net in nets}:
                readers[net].append(cell)
        late = _reached(
            circuit.ports["drive"], lambda net: (it for cell in readers[net] for it in cell.output)
        )
        jobs = [
            _Job(cell, early=cell.output[0] not in late) for cell in circuit.cells if cell.output
        ]
        by_net = {net: job for job in jobs for net in job.cell.output}
        for job in jobs:
            job.buses = [_Bus(nets, by_net) for nets in job.cell.inputs]
        return by_net

    def fan_in(self, nets: Iterable[int], *, within_clock: bool = False) -> set[int]:
        """The nets that can affect these, in any later clock or else only `within_clock`."""
        stop_at = {it.q for it in self._circuit.flip_flops} if within_clock else set()
        return _reached(nets, self._sources, stop_at)

    def fan_out(self, nets: Iterable[int], stop_at: Container[int] = ()) -> set[int]:
        """The nets that these can affect, other than through the nets in `stop_at`."""
        return _reached(nets, self._readers.__getitem__, stop_at)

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
        """Try these inputs in the state that was loaded."""
        bits = self._bits
        for net, bit in zip(self._circuit.ports["drive"], word, strict=True):
            bits[net] = bit
        self._clock += 1

    def seen(self) -> Bits:
        return self._read(self._seen)

    def next_state(self) -> Bits:
        return self._values.storable(self._read(self._next))

    def _read(self, bus: _Bus) -> Bits:
        for job in bus.needs:
            if job.stamp != (self._state_clock if job.early else self._clock):
                self._run(job)
        return bus.get(self._bits)

    def _run(self, job: _Job) -> None:
        if job.stamp == _BUSY:
            raise UnprovedError(f"{job.cell.place} depends on itself, with no register between")
        job.stamp = _BUSY
        if job.cell.kind == "$mux" and (select := self._read(job.buses[2])[0]) in (0, 1):
            result = self._read(job.buses[select])
        else:
            inputs = tuple([self._read(bus) for bus in job.buses])
            result = job.results.get(inputs) or self._evaluate(job, inputs)
        if job.span:
            self._bits[job.span] = result
        else:
            for net, bit in zip(job.cell.output, result, strict=True):
                self._bits[net] = bit
        job.stamp = self._state_clock if job.early else self._clock

    def _evaluate(self, job: _Job, inputs: tuple[Bits, ...]) -> Bits:
        if (result := job.results.get((inputs, self._context))) is None:
            self._values.used_steps = False
            result = self._cells.evaluate(job.cell, inputs)
            assert len(result) == job.cell.width
            job.results[(inputs, self._context) if self._values.used_steps else inputs] = result
        return result


def _reached(
    start: Iterable[int], neighbours: Callable[[int], Iterable[int]], stop_at: Container[int] = ()
) -> set[int]:
    found = set(start)
    pending = list(found)
    while pending:
        new = set(neighbours(pending.pop())) - found
        found |= new
        pending += (net for net in new if net not in stop_at)
    return found
