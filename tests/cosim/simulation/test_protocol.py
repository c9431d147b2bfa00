"""The benches themselves keep to AXI4-Stream and AXI4-Lite."""

import pytest

from cosim_support import CORES, SMALL, bench_output
from sdchain_cosim import Dut, cosimulate, soak, write_vectors
from sdchain_cosim.dut.interface import Interface, generated_ports
from sdchain_hdl import Core

pytestmark = pytest.mark.slow

CORE = Core(SMALL, programmable=True)
CHANNELS = {
    "s_axis_t": (33, "s_axis_tlast, s_axis_tdata"),
    "s_axil_aw": (16, "s_axil_awaddr"),
    "s_axil_w": (36, "s_axil_wstrb, s_axil_wdata"),
    "s_axil_ar": (16, "s_axil_araddr"),
}
READIES = """
  always @(posedge clk) if (^{m_axis_tready, s_axil_bready, s_axil_rready} === 1'bx) $error("X");
  always @(posedge clk) if (s_axil_awvalid && s_axil_awaddr[1:0] != 0) $error("unaligned");
"""


@pytest.fixture
def watched(tmp_path):
    ports = generated_ports(CORE)
    rules = "".join(
        f"axi_rules #({bits}) {name} (clk, rst, {name}valid, {name}ready, {{{payload}}});\n"
        for name, (bits, payload) in CHANNELS.items()
    )
    connections = ", ".join(f".{port.name}({port.name})" for port in ports)
    (tmp_path / "core.v").write_text(CORE.verilog())
    (tmp_path / "top.sv").write_text(
        f"module top ({', '.join(map(str, ports))});\n"
        f"sdchain_core core ({connections});\n{rules}{READIES}endmodule\n"
    )
    return Dut([tmp_path / "core.v", CORES / "axi_rules.sv", tmp_path / "top.sv"])


def test_no_bench_breaks_a_rule(watched, tmp_path):
    assert (verdict := cosimulate(CORE, dut=watched)).passed, verdict
    assert (verdict := soak(CORE, dut=watched, samples=150_000)).passed, verdict
    assert not any("changes of taps" in line for line in verdict.unchecked)
    write_vectors(CORE, tmp_path / "vectors", dut=watched)
    assert bench_output(tmp_path / "vectors", watched).startswith("PASS")


def test_the_rules_catch_a_valid_just_after_reset(watched, monkeypatch):
    monkeypatch.setattr(Interface, "lead_cycles", 0)
    failure = cosimulate(CORE, dut=watched, explain=False).failure
    assert "valid is high in the first clock after a reset" in failure.message
