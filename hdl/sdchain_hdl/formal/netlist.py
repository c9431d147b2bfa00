"""The Verilog as Yosys reads it: modules of word-wide cells."""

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
"""The net of an x or a z. Nets 0 and 1 are the constants."""
REGISTERS = ("$dff", "$adff")
_CONSTANTS = {"0": 0, "1": 1, "x": UNDEFINED, "z": UNDEFINED}


class UnprovedError(Exception):
    """A step of a proof did not go through. The message says which."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise UnprovedError(otherwise)


@dataclass(frozen=True, eq=False)
class NetlistCell:
    """A Yosys cell, or an instance, whose `kind` is its module's name without the core's."""

    name: str
    kind: str
    parameters: dict[str, str]
    inputs: dict[str, Nets]
    outputs: dict[str, Nets]

    def number(self, parameter: str) -> int:
        return int(self.parameters[parameter], 2)

    @property
    def is_combinational(self) -> bool:
        if not self.kind.startswith("$"):
            return self.kind == "quantizer"
        return self.kind not in REGISTERS and bool(self.outputs)


def _nets(bits: Iterable[int | str]) -> Nets:
    return tuple(_CONSTANTS[bit] if isinstance(bit, str) else bit for bit in bits)


class Netlist:
    """One module, which is checked to have one clock, one driver for a net, and no loop."""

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
        # Yosys gives each RAM's write port some registers that nothing reads.
        self.cells = [
            cell
            for cell in self.cells
            if cell.kind not in REGISTERS or read.intersection(cell.outputs["Q"])
        ]
        self.size = max(max(nets) for nets in [(1,), driven, *self.named.values()] if nets) + 2
        for cell in self.cells:
            self._check_timing(cell, core.reset_port, int(not core.reset_active_low))
        before = {
            cell: [d for d in self._driving(cell.inputs.values()) if d.is_combinational]
            for cell in self.cells
            if cell.is_combinational
        }
        try:
            self.logic = list(TopologicalSorter(before).static_order())
        except CycleError:
            raise UnprovedError("the logic has a loop with no register in it") from None

    @staticmethod
    def _cell(name: str, cell: dict[str, Any], core: Parameters) -> NetlistCell:
        sides: dict[bool, dict[str, Nets]] = {True: {}, False: {}}
        for port, bits in cell["connections"].items():
            sides[cell["port_directions"][port] == "input"][port] = _nets(bits)
        kind = cell["type"].removeprefix(f"{core.name}__")
        return NetlistCell(name, kind, cell["parameters"], sides[True], sides[False])

    def _check_timing(self, cell: NetlistCell, reset: str, active: int) -> None:
        own = {"clk": "clk", "CLK": "clk", reset: reset, "ARST": reset}
        levels = {"CLK_POLARITY": 1, "CLK_ENABLE": 1, "ARST_POLARITY": active}
        if cell.kind == "$memrd":
            own, levels = {}, {"CLK_ENABLE": 0}
        wired = all(cell.inputs[p] == self.inputs.get(own[p]) for p in own.keys() & cell.inputs)
        edges = all(cell.number(p) == levels[p] for p in levels.keys() & cell.parameters)
        require(wired and edges, "a register is not on the core's own clock and reset")

    def _driving(self, groups: Iterable[Nets]) -> list[NetlistCell]:
        cells = (self._drivers.get(net) for nets in groups for net in nets)
        return [cell for cell in dict.fromkeys(cells) if cell]

    def net(self, name: str) -> Nets:
        require(name in self.named, f"the Verilog has no signal {name}")
        return self.named[name]

    def instances(self, kind: str) -> list[NetlistCell]:
        return [cell for cell in self.cells if cell.kind.startswith(kind)]

    def is_register(self, net: int) -> bool:
        return net in self._drivers and self._drivers[net].kind in REGISTERS

    def _whole_output(self, nets: Nets, kind: str) -> dict[str, Nets]:
        """The inputs of the cell of this kind whose output is exactly `nets`, if there is one."""
        cells = self._driving([nets])
        whole = cells and cells[0].kind == kind and nets in cells[0].outputs.values()
        return cells[0].inputs if whole else {}

    def next_value(self, register: Nets) -> Nets:
        """The input of a register that has no asynchronous reset; else no nets."""
        return self._whole_output(register, "$dff").get("D", ())

    def choice(self, nets: Nets) -> tuple[Nets, ...]:
        """The select, the low side and the high side of a multiplexer; else no nets for each."""
        inputs = self._whole_output(nets, "$mux")
        return tuple(inputs.get(port, ()) for port in "SAB")

    def cone(self, groups: Iterable[Nets]) -> tuple[set[str], list[NetlistCell]]:
        """The inputs, and the cells with state, on which these nets depend within a clock."""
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
    """The modules of core.v by kind, the top's being "", with all but those `kept` flattened.

    It also leaves the quantizer in quantizer.smt2.
    """
    outline = re.findall(r"(?m)^module (\w+)", space.read("core.v"))
    needed = [core.name, *(f"{core.name}__{kind}" for kind in kept if "*" not in kind)]
    for name in needed:
        require(name in outline, f"the Verilog has no module {name}; generate it again")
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
