"""Reads the Verilog with Yosys into word-level netlists, and checks their structure."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.toolchain import Workspace

Nets = tuple[int, ...]
UNDEFINED = -1
"""The net number that stands for x and z. Nets 0 and 1 are the constants 0 and 1."""
REGISTERS = ("$dff", "$adff")
TOP = ""
"""The key of the top module in the result of `read_netlists`."""
_CONSTANTS = {"0": 0, "1": 1, "x": UNDEFINED, "z": UNDEFINED}


class UnprovedError(Exception):
    """A step of a proof did not succeed. The message says which step."""


def require(condition: object, reason: str) -> None:
    """Stop the proof with this reason unless the condition holds."""
    if not condition:
        raise UnprovedError(reason)


@dataclass(frozen=True, eq=False)
class NetlistCell:
    """A Yosys cell or a module instance.

    `kind` is the cell type, such as "$add", or the module's name without the core's prefix.
    """

    name: str
    kind: str
    parameters: dict[str, str]
    inputs: dict[str, Nets]
    outputs: dict[str, Nets]

    def int_parameter(self, parameter: str) -> int:
        return int(self.parameters[parameter], 2)

    @property
    def is_combinational(self) -> bool:
        if not self.kind.startswith("$"):
            return self.kind == "quantizer"
        return self.kind not in REGISTERS and bool(self.outputs)


def _nets(bits: Iterable[int | str]) -> Nets:
    return tuple(_CONSTANTS[bit] if isinstance(bit, str) else bit for bit in bits)


class Netlist:
    """One module, checked to have one clock, one driver per net and no combinational loop."""

    def __init__(self, module: dict[str, Any], core: Parameters) -> None:
        self.named = {name: _nets(net["bits"]) for name, net in module["netnames"].items()}
        ports = module["ports"].items()
        self.inputs = {n: self.named[n] for n, port in ports if port["direction"] != "output"}
        self.cells = [self._cell(name, cell, core) for name, cell in module["cells"].items()]
        self.memories = module.get("memories", {})
        self._drivers = {n: c for c in self.cells for nets in c.outputs.values() for n in nets}
        driven = [net for nets in self.inputs.values() for net in nets]
        driven += [net for cell in self.cells for nets in cell.outputs.values() for net in nets]
        require(len({*driven, 0, 1, UNDEFINED}) == len(driven) + 3, "a net has two drivers")
        read = {net for cell in self.cells for nets in cell.inputs.values() for net in nets}
        read.update(net for name, _ in ports for net in self.named[name])
        # Drop unread registers, which Yosys creates for each RAM write port.
        self.cells = [
            cell
            for cell in self.cells
            if cell.kind not in REGISTERS or read.intersection(cell.outputs["Q"])
        ]
        self.size = max(max(nets) for nets in [(1,), driven, *self.named.values()] if nets) + 2
        for cell in self.cells:
            self._check_clock_and_reset(cell, core.reset_port, int(not core.reset_active_low))
        predecessors = {
            cell: [d for d in self._driving(cell.inputs.values()) if d.is_combinational]
            for cell in self.cells
            if cell.is_combinational
        }
        try:
            self.logic = list(TopologicalSorter(predecessors).static_order())
        except CycleError:
            raise UnprovedError("the logic has a combinational loop") from None

    @staticmethod
    def _cell(name: str, cell: dict[str, Any], core: Parameters) -> NetlistCell:
        inputs, outputs = {}, {}
        for port, bits in cell["connections"].items():
            if cell["port_directions"][port] == "input":
                inputs[port] = _nets(bits)
            else:
                outputs[port] = _nets(bits)
        kind = cell["type"].removeprefix(f"{core.name}__")
        return NetlistCell(name, kind, cell["parameters"], inputs, outputs)

    def _check_clock_and_reset(self, cell: NetlistCell, reset: str, active: int) -> None:
        sources = {"clk": "clk", "CLK": "clk", reset: reset, "ARST": reset}
        expected = {"CLK_POLARITY": 1, "CLK_ENABLE": 1, "ARST_POLARITY": active}
        if cell.kind == "$memrd":
            sources, expected = {}, {"CLK_ENABLE": 0}
        connected = all(
            cell.inputs[p] == self.inputs.get(sources[p]) for p in sources.keys() & cell.inputs
        )
        right_polarity = all(
            cell.int_parameter(p) == expected[p] for p in expected.keys() & cell.parameters
        )
        require(
            connected and right_polarity, "a register does not use the core's own clock and reset"
        )

    def _driving(self, groups: Iterable[Nets]) -> list[NetlistCell]:
        """The cells that drive any of these nets."""
        cells = (self._drivers.get(net) for nets in groups for net in nets)
        return [cell for cell in dict.fromkeys(cells) if cell]

    def net(self, name: str) -> Nets:
        require(name in self.named, f"the Verilog has no signal {name}")
        return self.named[name]

    def instances(self, kind: str) -> list[NetlistCell]:
        """The cells whose kind starts with `kind`."""
        return [cell for cell in self.cells if cell.kind.startswith(kind)]

    def is_register(self, net: int) -> bool:
        return net in self._drivers and self._drivers[net].kind in REGISTERS

    def _driver_inputs(self, nets: Nets, kind: str) -> dict[str, Nets]:
        """The inputs of the cell of this kind whose output is exactly `nets`. Empty if none is."""
        cells = self._driving([nets])
        matches = cells and cells[0].kind == kind and nets in cells[0].outputs.values()
        return cells[0].inputs if matches else {}

    def register_input(self, register: Nets) -> Nets:
        """The D input of a register without an asynchronous reset. Empty for any other nets."""
        return self._driver_inputs(register, "$dff").get("D", ())

    def mux_inputs(self, nets: Nets) -> tuple[Nets, ...]:
        """The select, input 0 and input 1 of the multiplexer that drives `nets`, or all empty."""
        inputs = self._driver_inputs(nets, "$mux")
        return tuple(inputs.get(port, ()) for port in "SAB")

    def fan_in(self, groups: Iterable[Nets]) -> tuple[set[str], list[NetlistCell]]:
        """The input ports and the stateful cells in the combinational fan-in of these nets."""
        pending, nets, cells = list(groups), set[int](), dict[NetlistCell, None]()
        while pending:
            nets.update(group := pending.pop())
            for cell in self._driving([group]):
                if cell not in cells and cell.is_combinational:
                    pending += cell.inputs.values()
                cells[cell] = None
        stateful = [cell for cell in cells if not cell.is_combinational or cell.kind == "$memrd"]
        return {name for name, port in self.inputs.items() if nets.intersection(port)}, stateful


def read_netlists(space: Workspace, core: Parameters, kept: Sequence[str]) -> dict[str, Netlist]:
    """Read core.v, and return its modules by kind, with the top module under `TOP`.

    Every submodule whose kind is not in `kept` is flattened. The quantizer is also written to
    quantizer.smt2, for `prove_quantizer`.
    """
    defined = re.findall(r"(?m)^module (\w+)", space.read("core.v"))
    needed = [core.name, *(f"{core.name}__{kind}" for kind in kept if "*" not in kind)]
    for name in needed:
        require(name in defined, f"the Verilog has no module {name}; generate it again")
    space.yosys(
        "read_verilog -nomem2reg core.v",
        f"hierarchy -check -top {core.name}",
        "proc -norom",
        "setattr -mod -unset keep_hierarchy",
        f"setattr -mod -set keep_hierarchy 1 {' '.join(f'{core.name}__{k}' for k in kept)}",
        "flatten -noscopeinfo",
        "write_json core.json",
        f"hierarchy -top {core.name}__quantizer",
        "setundef -undriven -anyseq",
        "write_smt2 quantizer.smt2",
    )
    return {
        name.removeprefix(core.name).removeprefix("__"): Netlist(module, core)
        for name, module in json.loads(space.read("core.json"))["modules"].items()
    }
