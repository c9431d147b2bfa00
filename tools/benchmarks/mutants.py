"""Mutants of a core's Verilog from Yosys, and proofs that one acts as the core does."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sdchain_hdl import Core
from sdchain_hdl.cores.ports import flat_members
from sdchain_hdl.toolchain import Workspace

UNCHANGED = "mutate -mode none"

# Each output that is compared only while the flag beside it is high.
_QUALIFIERS = {
    **dict.fromkeys(["m_axis_tdata", "m_axis_tuser", "m_axis_tlast"], "m_axis_tvalid"),
    **dict.fromkeys(["s_axil_rdata", "s_axil_rresp"], "s_axil_rvalid"),
    "s_axil_bresp": "s_axil_bvalid",
}


@dataclass(frozen=True)
class Mutant:
    """A Yosys `mutate` command, and the netlist that it gives."""

    command: str
    verilog: str


def make_mutants(space: Workspace, core: Core, count: int, seed: int) -> list[Mutant]:
    """The unchanged netlist and then `count` mutants. The netlist stays in `space` as core.il."""
    space.write("core.v", core.verilog())
    space.yosys(
        "read_verilog core.v",
        f"hierarchy -top {core.name}",
        "proc -norom",
        "flatten",
        "opt_clean",
        "memory_collect",
        "write_rtlil core.il",
        f"mutate -list {2 * count + 16} -seed {seed} -o list.txt",
    )
    # The proofs know one clock, so a clock pin is no place for a mutation.
    listed = [line for line in space.read("list.txt").splitlines() if "CLK " not in line]
    commands = [UNCHANGED, *list(dict.fromkeys(listed))[:count]]
    script = ["read_rtlil core.il", "design -save core"]
    for index, command in enumerate(commands):
        script += ["design -load core", command, f"write_verilog -noattr {index}.v"]
    space.yosys(*script)
    return [Mutant(command, space.read(f"{n}.v")) for n, command in enumerate(commands)]


def _miter(core: Core) -> str:
    """Both cores on the same free inputs. The first clock resets them, and any later one may."""
    members = flat_members(core).items()
    ports = {name: f"[{member.shape - 1}:0]" for name, member in members}
    inputs = [name for name, member in members if member.flow.name == "In"]
    outputs = [name for name in ports if name not in inputs]
    lines = [
        "module miter (input clk, input rst, output differs,",
        ", ".join(f"input {ports[name]} {name}" for name in inputs) + ");",
        "reg started = 0;",
        "always @(posedge clk) started <= 1;",
        "wire reset = rst || !started;",
    ]
    for copy in ("gold", "gate"):
        lines += [f"wire {ports[name]} {copy}_{name};" for name in outputs]
        wired = [f".{name}({name if name in inputs else f'{copy}_{name}'})" for name in ports]
        lines.append(f"{copy} {copy} (.clk(clk), .rst(reset), {', '.join(wired)});")
    terms = [
        f"gold_{name} != gate_{name}" + (f" && gold_{flag}" if flag else "")
        for name in outputs
        for flag in [_QUALIFIERS.get(name)]
    ]
    return "\n".join([*lines, f"assign differs = !reset && ({' || '.join(terms)});", "endmodule"])


def compare_at_ports(
    space: Workspace, core: Core, mutants: Sequence[Mutant], seconds: int
) -> list[str]:
    """For each mutant "equivalent", "differs in clock N", or "undecided" after `seconds`.

    "equivalent" is ABC's unbounded proof that no input ever makes a port differ from the core's.
    """
    space.write("miter.v", _miter(core))
    gates = ["memory_map", "opt_clean", "techmap", "aigmap", "opt_clean"]
    script = ["read_rtlil core.il", "design -save core", *gates, f"rename {core.name} gold"]
    script += ["read_verilog miter.v", "proc", "techmap miter", "design -save frame"]
    checks = []
    for index, mutant in enumerate(mutants):
        (space.folder / f"{index}.status").unlink(missing_ok=True)
        script += ["design -load core", mutant.command, *gates, "design -stash mutant"]
        script += ["design -load frame", f"design -copy-from mutant -as gate {core.name}"]
        script += ["hierarchy -top miter", "flatten", "aigmap", "setundef -undriven -anyseq"]
        script += ["opt_clean", f"write_aiger -zinit {index}.aig"]
        checks += [f"read_aiger {index}.aig; dprove -T {seconds}; write_status {index}.status"]
    # The package has ABC only inside Yosys, whose `abc` pass wants its own netlist back.
    space.write("checks.abc", "\n".join(["write_blif own.blif", *checks, "read own.blif; map", ""]))
    space.write("own.v", "module own (input a, b, output y); assign y = a ^ b; endmodule")
    script += ["design -reset", "read_verilog own.v", "techmap", "abc -script checks.abc"]
    space.yosys(*script)
    return [_verdict(space.read(f"{index}.status")) for index in range(len(mutants))]


def _verdict(status: str) -> str:
    if found := re.match(r"snl_SAT .* (\d+)\n", status):
        return f"differs in clock {found[1]}"
    return "equivalent" if status.startswith("snl_UNSAT") else "undecided"
