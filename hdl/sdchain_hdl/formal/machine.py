"""Runs a module clock by clock, with unknowns for data. One run stands for all their values."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable

from sdchain import ToolError
from sdchain.system.process import Deadline

from .algebra import Bit, Bits, bits_of, number_of
from .gates import choose, evaluate
from .netlist import REGISTERS, Netlist, NetlistCell, Nets, require

Quantize = Callable[[Bits], dict[str, Bits]]


class Machine:
    """A module of whose registers, RAMs and inputs nothing is known at first.

    `quantize` stands for each quantizer. The caller drives the outputs of other instances.
    """

    def __init__(
        self, netlist: Netlist, deadline: Deadline, quantize: Quantize = lambda _: {}
    ) -> None:
        self.netlist, self._deadline, self._quantize = netlist, deadline, quantize
        self._values: list[Bit] = [0, 1, *[None] * netlist.size]
        self.rams = defaultdict[str, dict[int, Bits]](dict)
        self.writes = 0
        registers = [cell for cell in netlist.cells if cell.kind in REGISTERS]
        self.state_nets = tuple(net for cell in registers for net in cell.outputs["Q"])
        # A cell is worked out again only when an input changes, and logic in order of its depth.
        self._cells = [*netlist.logic, *registers]
        self._readers = defaultdict[int, set[int]](set)
        for index, cell in enumerate(self._cells):
            for nets in (*cell.inputs.values(), cell.outputs.get("Q", ())):
                for net in nets:
                    self._readers[net].add(index)
        self._reads = {n for n, cell in enumerate(self._cells) if cell.kind == "$memrd"}
        self._writers = netlist.instances("$memwr")
        self._stale = set(range(len(self._cells)))
        self._queue = sorted(self._stale)

    def force(self, nets: Nets, bits: Iterable[Bit]) -> None:
        values = self._values
        for net, bit in zip(nets, bits, strict=True):
            if values[net] != bit:
                values[net] = bit
                self._touch(self._readers[net])

    def _touch(self, cells: set[int]) -> None:
        for index in cells - self._stale:
            self._stale.add(index)
            heapq.heappush(self._queue, index)

    def drive(self, **ports: Bits | int | None) -> None:
        for name, value in ports.items():
            require(name in self.netlist.inputs, f"the Verilog has no input {name}")
            nets = self.netlist.inputs[name]
            bits = bits_of(value, len(nets)) if isinstance(value, int) else value
            require(not bits or len(bits) == len(nets), f"{name} has {len(nets)} bits")
            self.force(nets, bits or [None] * len(nets))

    def read(self, nets: Nets | str) -> Bits:
        self._settle()
        return self._get(self.netlist.net(nets) if isinstance(nets, str) else nets)

    def _get(self, nets: Nets) -> Bits:
        return tuple(map(self._values.__getitem__, nets))

    def _settle(self) -> None:
        while self._queue and self._queue[0] < len(self.netlist.logic):
            self._stale.remove(index := heapq.heappop(self._queue))
            cell = self._cells[index]
            inputs = {port: self._get(nets) for port, nets in cell.inputs.items()}
            found = self._quantize(inputs["accumulator"]) if cell.kind == "quantizer" else {}
            for port, nets in cell.outputs.items():
                if cell.kind == "quantizer":
                    bits = found.get(port)
                elif cell.kind == "$memrd":
                    address = number_of(inputs["ADDR"])
                    bits = None if address is None else self._ram(cell).get(address)
                else:
                    bits = evaluate(cell, inputs, len(nets))
                self.force(nets, bits or [None] * len(nets))

    def _ram(self, port: NetlistCell) -> dict[int, Bits]:
        return self.rams[port.parameters["MEMID"]]

    def clock(self) -> None:
        """A rising edge. A reset that is asynchronous counts as held up to this edge."""
        if self._deadline.passed:
            raise ToolError("the proof ran out of time")
        self._settle()
        clashes = [
            port for port in map(self._cells.__getitem__, self._reads) if self._clashes(port)
        ]
        for port in clashes:
            self.force(port.outputs["DATA"], [None] * len(port.outputs["DATA"]))
        self._settle()
        changes = [self._next(self._cells[index]) for index in self._queue]
        self._stale, self._queue = set(), []
        for port in self._writers:
            self._write(port)
        for nets, bits in changes:
            self.force(nets, bits)
        if clashes:
            self._touch(self._reads)

    def _clashes(self, reader: NetlistCell) -> bool:
        """Whether a RAM that has `no_rw_check` may be read where it is written, which gives X."""
        name = reader.parameters["MEMID"]
        if "no_rw_check" not in self.netlist.memories[name.removeprefix("\\")].get(
            "attributes", {}
        ):
            return False
        place = number_of(self._get(reader.inputs["ADDR"]))
        return any(
            writer.parameters["MEMID"] == name
            and set(self._get(writer.inputs["EN"])) != {0}
            and number_of(self._get(writer.inputs["ADDR"])) in (None, place)
            for writer in self._writers
        )

    def _next(self, register: NetlistCell) -> tuple[Nets, Bits]:
        bits = self._get(register.inputs["D"])
        if register.kind == "$adff":
            (level,) = self._get(register.inputs["ARST"])
            start = tuple({"0": 0, "1": 1}.get(c) for c in register.parameters["ARST_VALUE"][::-1])
            sides = (bits, start) if register.number("ARST_POLARITY") else (start, bits)
            bits = choose(level, *sides)
        return register.outputs["Q"], bits

    def _write(self, port: NetlistCell) -> None:
        enable, address, word = (self._get(port.inputs[name]) for name in ("EN", "ADDR", "DATA"))
        if set(enable) == {0}:
            return
        self.writes += 1
        self._touch(self._reads)
        ram, place = self._ram(port), number_of(address)
        shape = self.netlist.memories[port.parameters["MEMID"].removeprefix("\\")]
        alone = sum(self._ram(other) is ram for other in self._writers) == 1
        exists = place is not None and 0 <= place - shape["start_offset"] < shape["size"]
        if place is not None and exists and alone and set(enable) == {1}:
            ram[place] = word
        else:
            ram.clear()
