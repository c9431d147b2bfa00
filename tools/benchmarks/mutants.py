"""Mutates a core's Verilog with Yosys, and checks mutants for equivalence with the original."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sdchain_hdl import Core
from sdchain_hdl.cores.ports import flat_members
from sdchain_hdl.toolchain import Workspace

UNCHANGED = "mutate -mode none"
# Bounded model checking and induction, without the engines that only a time limit would stop.
PROVER = "dprove -j -p -V 0"
_SELECTOR_BITS = 12

# Outputs that are compared only while a valid signal is high, each with that signal.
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
        # With two selects high, the simulator and ABC would evaluate a `case` differently.
        "pmuxtree",
        "setattr -mod -unset keep_hierarchy",
        "flatten",
        "opt_clean",
        "memory_collect",
        "write_rtlil core.il",
        f"mutate -list {2 * count + 16} -seed {seed} -o list.txt",
    )
    # The proofs assume a single clock, so mutations of clock pins are left out.
    listed = [line for line in space.read("list.txt").splitlines() if "CLK " not in line]
    commands = [UNCHANGED, *list(dict.fromkeys(listed))[:count]]
    script = ["read_rtlil core.il", "design -save core"]
    for index, command in enumerate(commands):
        script += ["design -load core", command, f"write_verilog -noattr {index}.v"]
    space.yosys(*script)
    return [Mutant(command, space.read(f"{n}.v")) for n, command in enumerate(commands)]


def _miter(core: Core) -> str:
    """Verilog that drives the core and a mutant with the same free inputs, and compares outputs.

    Both are reset in the first clock cycle, and may be reset in any later one.
    """
    members = flat_members(core).items()
    ports = {name: f"[{member.shape - 1}:0]" for name, member in members}
    inputs = [name for name, member in members if member.flow.name == "In"]
    outputs = [name for name in ports if name not in inputs]
    lines = [
        f"module miter (input clk, rst, input [{_SELECTOR_BITS - 1}:0] chosen, output differs,",
        ", ".join(f"input {ports[name]} {name}" for name in inputs) + ");",
        "reg started = 0;",
        "always @(posedge clk) started <= 1;",
        "wire reset = rst || !started;",
    ]
    for copy, mutation in (("gold", f"{_SELECTOR_BITS}'d0"), ("gate", "chosen")):
        lines += [f"wire {ports[name]} {copy}_{name};" for name in outputs]
        wired = [f".{name}({name if name in inputs else f'{copy}_{name}'})" for name in ports]
        reset = f".{core.reset_port}({'!' if core.reset_active_low else ''}reset)"
        wired += [".clk(clk)", reset, f".mutation({mutation})"]
        lines.append(f"{core.name} {copy} ({', '.join(wired)});")
    terms = []
    for name in outputs:
        term = f"gold_{name} != gate_{name}"
        if name in _QUALIFIERS:
            term += f" && gold_{_QUALIFIERS[name]}"
        terms.append(term)
    return "\n".join([*lines, f"assign differs = !reset && ({' || '.join(terms)});", "endmodule"])


def compare_at_ports(space: Workspace, core: Core, mutants: Sequence[Mutant]) -> list[str]:
    """For each mutant "equivalent", "differs in clock N", or "undecided".

    "equivalent" is ABC's unbounded proof that no input ever makes a port differ from the core's.
    Memories start from zeros in both.
    """
    space.write("miter.v", _miter(core))
    # One netlist holds every mutation behind a selector, so that it is mapped to gates only once.
    script, checks = ["read_rtlil core.il"], []
    for number, mutant in enumerate(mutants, 1):
        script.append(f"{mutant.command} -ctrl mutation {_SELECTOR_BITS} {number}")
    script += [
        "read_verilog miter.v",
        "proc",
        "memory_map",
        "async2sync",
        "dffunmap",
        "setundef -zero -init",
        "wreduce",
        "opt_clean",
        "techmap",
    ]
    script += ["aigmap", "opt_clean", "hierarchy -top miter", "flatten"]
    script += ["setundef -undriven -anyseq", "design -save miter"]
    for index in range(len(mutants)):
        (space.folder / f"{index}.status").unlink(missing_ok=True)
        script += ["design -load miter", "delete -input w:chosen"]
        script += [f"connect -nounset -set chosen {_SELECTOR_BITS}'d{index + 1}"]
        script += [f"write_aiger -zinit {index}.aig"]
        checks += [f"read_aiger {index}.aig; {PROVER}; write_status {index}.status"]
    # ABC is available only through Yosys's `abc` pass, which expects a mapped netlist in return.
    # So the script saves a dummy module, runs the checks, and then restores and maps the dummy.
    space.write("checks.abc", "\n".join(["write_blif own.blif", *checks, "read own.blif; map", ""]))
    space.write("own.v", "module own (input a, b, output y); assign y = a ^ b; endmodule")
    script += ["design -reset", "read_verilog own.v", "techmap", "abc -script checks.abc"]
    space.yosys(*script)
    return [_verdict(space.read(f"{index}.status")) for index in range(len(mutants))]


def _verdict(status: str) -> str:
    if found := re.match(r"snl_SAT .* (\d+)\n", status):
        return f"differs in clock {found[1]}"
    return "equivalent" if status.startswith("snl_UNSAT") else "undecided"
