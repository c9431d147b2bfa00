"""Finds what drives each net of a circuit, and which nets can affect which."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from functools import cached_property

from .circuit import Circuit


class Connections:
    """`cells`, `flip_flops` and `memories` map a net to its driver, and to its bit in a word."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.cells = {
            net: (cell, bit) for cell in circuit.cells for bit, net in enumerate(cell.output)
        }
        self.flip_flops = {flip_flop.q: flip_flop for flip_flop in circuit.flip_flops}
        self.memories = {
            net: (memory, bit)
            for memory in circuit.memories
            for port in memory.reads
            for bit, net in enumerate(port.data)
        }

    def place(self, net: int) -> str:
        """The name and source line of the net's driver, for messages."""
        if net in self.cells:
            return self.cells[net][0].place
        return self.flip_flops[net].place if net in self.flip_flops else self.circuit.name(net)

    def _sources(self, net: int) -> list[int]:
        if net in self.cells:
            cell, bit = self.cells[net]
            return [source for nets in cell.inputs_of_bit(bit) or cell.inputs for source in nets]
        if net in self.flip_flops:
            return [self.flip_flops[net].d]
        sources = []
        if net in self.memories:
            memory, bit = self.memories[net]
            sources = [source for port in memory.reads for source in port.address]
            for port in memory.writes:
                sources += [*port.address, port.data[bit], port.enable[bit]]
        return sources

    @cached_property
    def live(self) -> set[int]:
        """The nets that can affect an output."""
        return self.fan_in(self.circuit.ports["seen"])

    @cached_property
    def _readers(self) -> defaultdict[int, list[int]]:
        readers = defaultdict(list)
        for net in self.live:
            for source in self._sources(net):
                readers[source].append(net)
        return readers

    def fan_in(self, nets: Iterable[int], stop_at: Container[int] = ()) -> set[int]:
        """The nets that can affect these, in any later clock, and not through `stop_at`."""
        return reached(nets, self._sources, stop_at)

    def fan_out(self, nets: Iterable[int]) -> set[int]:
        """The live nets that these can affect."""
        return reached(nets, self._readers.__getitem__)


def reached(
    start: Iterable[int], neighbours: Callable[[int], Iterable[int]], stop_at: Container[int] = ()
) -> set[int]:
    """The nodes of a graph that can be reached from `start`, without going on from `stop_at`."""
    found = set(start)
    pending = [node for node in found if node not in stop_at]
    while pending:
        new = set(neighbours(pending.pop())) - found
        found |= new
        pending += (node for node in new if node not in stop_at)
    return found
