"""A cycle-based symbolic simulator. Data is symbolic, so one run covers all its values."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable

from sdchain import ToolError
from sdchain.system.process import Deadline

from .algebra import Bit, Bits, bits_of, constant_value
from .gates import evaluate, mux
from .netlist import REGISTERS, Netlist, NetlistCell, Nets, require

Quantize = Callable[[Bits], dict[str, Bits]]


class SymbolicSimulator:
    """Simulates one module. All registers, RAMs and inputs start as X.

    Quantizer instances are not simulated: `quantize` maps an accumulator to their outputs. The
    caller must force the outputs of any other instance.
    """

    def __init__(
        self, netlist: Netlist, deadline: Deadline, quantize: Quantize = lambda _: {}
    ) -> None:
        self.netlist, self._deadline, self._quantize = netlist, deadline, quantize
        self._values: list[Bit] = [0, 1, *[None] * netlist.size]
        self.rams = defaultdict[str, dict[int, Bits]](dict)
        self.ram_writes = 0
        registers = [cell for cell in netlist.cells if cell.kind in REGISTERS]
        self.state_nets = tuple(net for cell in registers for net in cell.outputs["Q"])
        # A cell is evaluated again only when one of its inputs changes. `_queue` is a heap of these
        # stale cells, by index: first the logic in topological order, then the registers.
        self._cells = [*netlist.logic, *registers]
        self._fan_out = defaultdict[int, set[int]](set)
        for index, cell in enumerate(self._cells):
            for nets in (*cell.inputs.values(), cell.outputs.get("Q", ())):
                for net in nets:
                    self._fan_out[net].add(index)
        self._read_ports = {n for n, cell in enumerate(self._cells) if cell.kind == "$memrd"}
        self._write_ports = netlist.instances("$memwr")
        self._stale = set(range(len(self._cells)))
        self._queue = sorted(self._stale)

    def force(self, nets: Nets, bits: Iterable[Bit]) -> None:
        """Set the values of any nets."""
        values = self._values
        for net, bit in zip(nets, bits, strict=True):
            if values[net] != bit:
                values[net] = bit
                self._mark_stale(self._fan_out[net])

    def _mark_stale(self, cells: set[int]) -> None:
        for index in cells - self._stale:
            self._stale.add(index)
            heapq.heappush(self._queue, index)

    def drive(self, **ports: Bits | int | None) -> None:
        """Set input ports, by name. `None` sets all of a port's bits to X."""
        for name, value in ports.items():
            require(name in self.netlist.inputs, f"the Verilog has no input {name}")
            nets = self.netlist.inputs[name]
            bits = bits_of(value, len(nets)) if isinstance(value, int) else value
            require(not bits or len(bits) == len(nets), f"{name} has {len(nets)} bits")
            self.force(nets, bits or [None] * len(nets))

    def read(self, nets: Nets | str) -> Bits:
        """The values of nets, or of a named signal, once the logic has settled."""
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
                    address = constant_value(inputs["ADDR"])
                    bits = None if address is None else self._ram(cell).get(address)
                else:
                    bits = evaluate(cell, inputs, len(nets))
                self.force(nets, bits or [None] * len(nets))

    def _ram(self, port: NetlistCell) -> dict[int, Bits]:
        return self.rams[port.parameters["MEMID"]]

    def clock(self) -> None:
        """Simulate a rising edge. An asynchronous reset is taken as held until this edge."""
        if self._deadline.passed:
            raise ToolError("the proof ran out of time")
        self._settle()
        collisions = [
            port for port in map(self._cells.__getitem__, self._read_ports) if self._collides(port)
        ]
        for port in collisions:
            self.force(port.outputs["DATA"], [None] * len(port.outputs["DATA"]))
        self._settle()
        changes = [self._next_value(self._cells[index]) for index in self._queue]
        self._stale, self._queue = set(), []
        for port in self._write_ports:
            self._write(port)
        for nets, bits in changes:
            self.force(nets, bits)
        if collisions:
            self._mark_stale(self._read_ports)

    def _collides(self, reader: NetlistCell) -> bool:
        """Whether this port may read a `no_rw_check` RAM at the address being written, giving X."""
        name = reader.parameters["MEMID"]
        memory = self.netlist.memories[name.removeprefix("\\")]
        if "no_rw_check" not in memory.get("attributes", {}):
            return False
        location = constant_value(self._get(reader.inputs["ADDR"]))
        return any(
            writer.parameters["MEMID"] == name
            and set(self._get(writer.inputs["EN"])) != {0}
            and constant_value(self._get(writer.inputs["ADDR"])) in (None, location)
            for writer in self._write_ports
        )

    def _next_value(self, register: NetlistCell) -> tuple[Nets, Bits]:
        """A register's output nets, and their values after the edge."""
        bits = self._get(register.inputs["D"])
        if register.kind == "$adff":
            (level,) = self._get(register.inputs["ARST"])
            initial = tuple(
                {"0": 0, "1": 1}.get(c) for c in register.parameters["ARST_VALUE"][::-1]
            )
            if register.int_parameter("ARST_POLARITY"):
                bits = mux(level, bits, initial)
            else:
                bits = mux(level, initial, bits)
        return register.outputs["Q"], bits

    def _write(self, port: NetlistCell) -> None:
        """Apply a RAM write port. If its effect is uncertain, the whole RAM becomes X."""
        enable, address, word = (self._get(port.inputs[name]) for name in ("EN", "ADDR", "DATA"))
        if set(enable) == {0}:
            return
        self.ram_writes += 1
        self._mark_stale(self._read_ports)
        ram, location = self._ram(port), constant_value(address)
        shape = self.netlist.memories[port.parameters["MEMID"].removeprefix("\\")]
        only_writer = sum(self._ram(other) is ram for other in self._write_ports) == 1
        exists = location is not None and 0 <= location - shape["start_offset"] < shape["size"]
        if location is not None and exists and only_writer and set(enable) == {1}:
            ram[location] = word
        else:
            ram.clear()
