"""A core in its harness, as a netlist: flip-flops, memories, and word-wide cells between them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sdchain_hdl.formal.netlist import UnprovedError

Nets = tuple[int, ...]

STORED = "$stored"
"""The kind of a cell that marks a word as it enters a register, and does not change it."""

_PORTS = {"$bmux": "AS", "$demux": "AS"}
_BITWISE = {"$bwmux", "$and", "$or", "$xor", "$xnor", "$not", "$pos", "$buf", STORED}
_WORD_MULTIPLEXERS = {"$mux", "$pmux", "$bmux"}


@dataclass(eq=False, kw_only=True)
class LogicCell:
    """A combinational cell. `place` names its net and its source line, for messages.

    `signed` applies to both operands. A table's first entry has the index `offset`.
    """

    kind: str
    inputs: list[Nets]
    output: Nets
    place: str
    signed_a: bool = False
    signed_b: bool = False
    offset: int = 0

    @property
    def width(self) -> int:
        return len(self.output)

    @property
    def signed(self) -> bool:
        return self.signed_a and (self.signed_b or len(self.inputs) == 1)

    def inputs_of_bit(self, bit: int) -> list[Nets] | None:
        """The inputs of a one-bit cell that gives this bit, if the cell's bits are independent."""
        if self.kind in _WORD_MULTIPLEXERS:
            *options, select = self.inputs
            return [*(nets[bit :: self.width] for nets in options), select]
        if self.kind in _BITWISE:
            extensions = (nets[-1:] if self.signed and nets else (0,) for nets in self.inputs)
            pairs = zip(self.inputs, extensions, strict=True)
            return [nets[bit : bit + 1] or extension for nets, extension in pairs]
        return None


@dataclass(frozen=True)
class FlipFlop:
    """One bit of state: the net `q` takes the net `d`. `initial` is its power-up value, if any.

    It is bit number `bit` of a register of `width` bits, in the core or else `in_harness`.
    """

    q: int
    d: int
    initial: int | None
    place: str
    bit: int = 0
    width: int = 1
    in_harness: bool = False


class WritePort(NamedTuple):
    """`overrides` has a bit for each earlier port, set if this one wins when both write a word."""

    address: Nets
    data: Nets
    enable: Nets
    overrides: int = 0


class ReadPort(NamedTuple):
    """An asynchronous read. A synchronous one has a register after it."""

    address: Nets
    data: Nets
    place: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Memory:
    """A RAM or ROM.

    `initial` holds the power-up contents, by the number of the bit. With `no_rw_check`, reading the
    address that is being written gives X.
    """

    place: str
    width: int
    addresses: range
    initial: dict[int, int | None]
    writes: tuple[WritePort, ...]
    reads: tuple[ReadPort, ...]
    no_rw_check: bool


class Circuit:
    """Nets are numbers, and 0 and 1 are the constants. `undefined` gives the reason for each X.

    The harness's registers on the core's inputs become wires, so that one clock of the circuit has
    the inputs and the outputs of one clock of the core. `asynchronous` maps each net that resets a
    register without a clock to that register's place. The `shorted` nets have several drivers.
    """

    def __init__(
        self, module: dict[str, Any], input_registers: Collection[str], rename: Callable[[str], str]
    ) -> None:
        self.cells: list[LogicCell] = []
        self.flip_flops: list[FlipFlop] = []
        self.memories: list[Memory] = []
        self.undefined: dict[int, str] = {}
        self.asynchronous: dict[int, str] = {}
        self._rename, named = rename, module["netnames"]
        self._count = 1 + max(
            bit for net in named.values() for bit in [1, *net["bits"]] if isinstance(bit, int)
        )
        self._names: dict[int, str] = {}
        self._initial: dict[int, int] = {}
        for name, net in sorted(
            named.items(),
            key=lambda item: (item[1]["hide_name"], not item[0].startswith("dut."), len(item[0])),
            reverse=True,
        ):
            if not net["hide_name"]:
                bits = (bit for bit in net["bits"] if isinstance(bit, int))
                self._names.update(dict.fromkeys(bits, name.removeprefix("dut.")))
            for bit, value in zip(
                net["bits"], reversed(net["attributes"].get("init", "")), strict=False
            ):
                if value in "01":
                    self._initial[bit] = int(value)
        self.ports = {
            name: self._nets(port["bits"], name) for name, port in module["ports"].items()
        }
        if missing := [name for name in input_registers if name not in named]:
            raise UnprovedError(f"the netlist has lost the harness's signal {missing[0]}")
        self._in_core = {
            bit for name, net in named.items() if name.startswith("dut.") for bit in net["bits"]
        }
        self._wires = {bit for name in input_registers for bit in named[name]["bits"]}
        self._readers = self._named_readers(module["cells"].values())
        # The slang reader puts a buffer at each port of a module.
        buffers = (
            cell["connections"] for cell in module["cells"].values() if cell["type"] == "$buf"
        )
        self._copies = {
            out: net for it in buffers for out, net in zip(it["Y"], it["A"], strict=True)
        }
        memories = defaultdict(list)
        for cell in module["cells"].values():
            if "MEMID" in cell["parameters"]:
                memories[cell["parameters"]["MEMID"].removeprefix("\\")].append(cell)
            else:
                self._add(cell)
        for name, cells in memories.items():
            self._add_memory(name, module["memories"][name], cells)
        self.shorted = self._check_drivers()

    @property
    def size(self) -> int:
        return self._count

    def name(self, net: int) -> str:
        return self._names.get(net, "a net")

    def without_memories(self) -> Self:
        """A copy in which nothing drives the read ports, for the caller to add their logic."""
        other = copy(self)
        other.cells, other.flip_flops = list(self.cells), list(self.flip_flops)
        other.undefined, other.memories = dict(self.undefined), []
        return other

    def new_nets(self, count: int) -> Nets:
        self._count += count
        return tuple(range(self._count - count, self._count))

    def new_undefined(self, reason: str) -> int:
        (net,) = self.new_nets(1)
        self.undefined[net] = reason
        return net

    def _nets(self, bits: Iterable[int | str], place: str) -> Nets:
        return tuple(
            int(bit)
            if isinstance(bit, int) or bit in "01"
            else self.new_undefined(f"{place} can take an X or a Z")
            for bit in bits
        )

    def _named_readers(self, cells: Iterable[dict[str, Any]]) -> dict[int, int]:
        """For each net, the output of a cell that reads it. A nameless net is reported by that."""
        readers = {}
        for cell in cells:
            outputs = _outputs(cell)
            for port, bits in cell["connections"].items():
                if outputs and cell.get("port_directions", {}).get(port) == "input":
                    readers.update(dict.fromkeys(bits, outputs[0]))
        return readers

    def _place(self, cell: dict[str, Any]) -> str:
        net, seen = next((it for it in _outputs(cell) if isinstance(it, int)), 0), set()
        while net not in self._names and net in self._readers and net not in seen:
            seen.add(net)
            net = self._readers[net]
        lines = re.findall(r"([^|]+?):(\d+)\.\d+", cell["attributes"].get("src", ""))
        own = [
            f" ({self._rename(file)}:{line})"
            for file, line in lines
            if self._rename(file) and int(line)
        ]
        name = self.name(net) + "".join(own[-1:])
        return f"the logic for {name}" if seen else name

    def new_cell(self, kind: str, place: str, width: int, *inputs: Nets) -> Nets:
        """Add a cell, and return its output."""
        output = self.new_nets(width)
        self.cells.append(LogicCell(kind=kind, inputs=list(inputs), output=output, place=place))
        return output

    def _add(self, cell: dict[str, Any]) -> None:
        kind, place = cell["type"], self._place(cell)
        if not _outputs(cell) and kind.startswith("$"):
            return
        if not all(isinstance(bit, int) for bit in _outputs(cell)):
            raise UnprovedError(f"{place} has two drivers, one of them a constant")
        ports = {name: self._nets(bits, place) for name, bits in cell["connections"].items()}
        if kind in ("$dff", "$dffe", "$adff", "$adffe", "$aldff", "$aldffe"):
            self._add_register(cell, ports, place)
        elif "Y" in ports and kind.startswith("$"):
            signs = {
                f"signed_{side.lower()}": bool(_number(cell, f"{side}_SIGNED")) for side in "AB"
            }
            inputs = [ports[name] for name in _PORTS.get(kind, "ABS") if name in ports]
            self.cells.append(
                LogicCell(
                    kind=kind, inputs=inputs, output=ports["Y"], place=place, offset=0, **signs
                )
            )
        else:
            what = "a latch" if "latch" in kind else f"a cell of type {kind}"
            self.undefined.update(
                dict.fromkeys(_outputs(cell), f"{place} is {what}, which the proof does not know")
            )

    def _check_clock(self, cell: dict[str, Any], place: str) -> None:
        (clock,), copies = cell["connections"]["CLK"], dict(self._copies)
        while clock in copies:
            clock = copies.pop(clock)
        if (clock,) != self.ports["clk"] or not _number(cell, "CLK_POLARITY"):
            raise UnprovedError(f"{place} is not clocked by the rising edge of the core's clock")

    def _add_register(self, cell: dict[str, Any], ports: dict[str, Nets], place: str) -> None:
        self._check_clock(cell, place)
        seen, d = ports["Q"], ports["D"]
        if self._wires.issuperset(seen):
            self.cells.append(LogicCell(kind="$pos", inputs=[d], output=seen, place=place))
            return

        def sides(port: str, active: Nets, otherwise: Nets) -> list[Nets]:
            pair = [otherwise, active] if _number(cell, f"{port}_POLARITY") else [active, otherwise]
            return [*pair, ports[port]]

        if "EN" in ports:
            d = self.new_cell("$mux", place, len(d), *sides("EN", d, seen))
        d, stored = self.new_cell(STORED, place, len(d), d), seen
        if port := next((name for name in ("ARST", "ALOAD") if name in ports), None):
            # An asynchronous reset shows at once, and is still there after the clock's edge.
            value = ports.get("AD") or self._nets(reversed(cell["parameters"]["ARST_VALUE"]), place)
            self.asynchronous[ports[port][0]] = place
            stored = self.new_nets(len(seen))
            self.cells.append(
                LogicCell(kind="$mux", inputs=sides(port, value, stored), output=seen, place=place)
            )
            d = self.new_cell("$mux", place, len(d), *sides(port, value, d))
        for bit, (net, q, next_value) in enumerate(zip(seen, stored, d, strict=True)):
            initial, in_harness = self._initial.get(net), net not in self._in_core
            self.flip_flops.append(FlipFlop(q, next_value, initial, place, bit, len(d), in_harness))

    def _add_memory(self, name: str, shape: dict[str, Any], cells: list[dict[str, Any]]) -> None:
        width, first = shape["width"], shape["start_offset"]
        place, writes, reads = f"the memory {name.removeprefix('dut.')}", [], []
        writers = (cell for cell in cells if cell["type"].startswith("$memwr"))
        for cell in sorted(writers, key=lambda cell: _number(cell, "PORTID")):
            self._check_clock(cell, place)
            address, data, enable = (
                self._nets(cell["connections"][it], place) for it in ("ADDR", "DATA", "EN")
            )
            writes.append(WritePort(address, data, enable, _number(cell, "PRIORITY_MASK")))
            if len(data) != width:
                raise UnprovedError(f"{place} has a port of another width")
        for cell in (cell for cell in cells if cell["type"].startswith("$memrd")):
            address, data = (self._nets(cell["connections"][it], place) for it in ("ADDR", "DATA"))
            if _number(cell, "CLK_ENABLE") or len(data) != width:
                raise UnprovedError(f"{place} has a read port that the proof does not know")
            reads.append(ReadPort(address, data, self._place(cell)))
        self.memories.append(
            Memory(
                place=place,
                width=width,
                addresses=range(first, first + shape["size"]),
                initial=_initial_bits(cells, width, first),
                writes=tuple(writes),
                reads=tuple(reads),
                no_rw_check=bool(int(shape.get("attributes", {}).get("no_rw_check", "0"), 2)),
            )
        )

    def _check_drivers(self) -> list[int]:
        """Mark the nets without a driver as undefined, and return those with more than one."""
        inputs = (net for name, nets in self.ports.items() if "seen" not in name for net in nets)
        driven = [0, 1, *inputs, *self.undefined, *(it.q for it in self.flip_flops)]
        driven += [net for cell in self.cells for net in cell.output]
        driven += [net for it in self.memories for port in it.reads for net in port.data]
        for net in set(range(self._count)).difference(driven):
            self.undefined[net] = f"{self.name(net)} has no driver"
        return [net for net, drivers in Counter(driven).items() if drivers > 1]


def _outputs(cell: dict[str, Any]) -> list[Any]:
    """The bits that a cell drives. Yosys writes one that is also tied to a constant as text."""
    sides = cell.get("port_directions", {})
    return [
        bit
        for port, bits in cell["connections"].items()
        if sides.get(port) != "input"
        for bit in bits
    ]


def _number(cell: dict[str, Any], parameter: str) -> int:
    return int(cell["parameters"].get(parameter, "0") or "0", 2)


def _initial_bits(cells: list[dict[str, Any]], width: int, first: int) -> dict[int, int | None]:
    """A memory's initial contents, by the number of the bit."""
    bits: dict[int, int | None] = {}
    initializers = (cell for cell in cells if cell["type"].startswith("$meminit"))
    for cell in sorted(initializers, key=lambda cell: _number(cell, "PRIORITY")):
        ports = cell["connections"]
        if not all(bit in ("0", "1") for bit in (*ports["ADDR"], *ports.get("EN", ()))):
            raise UnprovedError("a memory's initial contents are not constant")
        start = (int("".join(reversed(ports["ADDR"])) or "0", 2) - first) * width
        for n, value in enumerate(ports["DATA"]):
            if ports.get("EN", "1" * width)[n % width] == "1":
                bits[start + n] = int(value) if value in ("0", "1") else None
    return bits
