"""Yosys proves that the printed Verilog is equivalent to the output of Amaranth's own backend."""

import pytest
from amaranth.back import rtlil
from amaranth.hdl import ClockDomain, Signal

from hdl_support import edited
from sdchain import ToolError
from sdchain_hdl import Core
from sdchain_hdl.emit.verilog import ModuleLibrary
from sdchain_hdl.toolchain import workspace
from support import make_design

pytestmark = pytest.mark.slow

LINE = make_design({1: (-5, -3)}, shape=(8,), subarray=(4,), fracs=(2, 2, 1), rms=1.5)
PLANE = make_design({(0, 1): (-5, 3), (1, 0): (-4, 7)}, shape=(2, 11), fracs=(3, 3, 2))


def amaranth_rtlil(module, core):
    domain, fragment = ClockDomain("sync", async_reset=core.reset_is_async), module.fragment
    reset = Signal(name="rst_n") if core.reset_active_low else domain.rst
    fragment.add_domains(domain)
    if core.reset_active_low:
        fragment.add_statements("comb", domain.rst.eq(~reset))
    ports = [domain.clk] if module.clocked else []
    if module.has_reset:
        ports.append(reset)
    ports += [getattr(module.component, name) for name in module.component.signature.members]
    return rtlil.convert(fragment, name=module.name, ports=ports, emit_src=False)


def prove_equal(core):
    library = ModuleLibrary(core)
    modules = [amaranth_rtlil(module, core) for module in (library.top, *library.parts.values())]
    script = []
    for side, reading in ("gold", "read_rtlil gold.il"), ("gate", "read_verilog gate.v"):
        script += [reading, f"hierarchy -top {core.name}", "proc -norom"]
        script += ["setattr -mod -unset keep_hierarchy", "flatten", "opt_clean", "memory_collect"]
        script += [
            "memory_map",
            "async2sync",
            f"rename {core.name} {side}",
            f"design -stash {side}",
        ]
    script += [f"design -copy-from {side} {side}" for side in ("gold", "gate")]
    script += ["equiv_make gold gate both", "hierarchy -top both", "equiv_simple -short"]
    with workspace() as space:
        space.write("gold.il", "\n".join(modules))
        space.write("gate.v", core.verilog())
        space.yosys(*script, "equiv_induct -seq 1", "equiv_status -assert")


@pytest.mark.parametrize(
    "core",
    [
        Core(PLANE, interleave=2, reset="async-high"),
        Core(LINE, programmable=True, reset="sync-low"),
        Core(LINE, arch="chain", programmable=True, reset="async-low"),
    ],
    ids=["planar", "programmable", "chain"],
)
def test_the_verilog_is_equivalent_to_amaranths_backend(core):
    prove_equal(core)


def test_a_changed_operator_is_noticed():
    with pytest.raises(ToolError, match="unproven"):
        prove_equal(edited(Core(LINE), lambda text: text.replace("whole >= ", "whole > ")))
