"""Cores whose taps are written over a bus of their own."""

import pytest

from cosim_support import CORES, edited
from sdchain import InputError
from sdchain.system.process import Deadline
from sdchain_cosim import Dut, PortMap, cosimulate, soak
from sdchain_cosim.dut.target import find_target
from sdchain_cosim.stimulus.own_registers import register_scenario
from sdchain_hdl import Core
from support import make_design

pytestmark = pytest.mark.slow

DESIGN = make_design({1: (-19, -9), 2: (5, 7)}, shape=(4,), fracs=(4, 4, 4), rounding="floor")
PORTS = {
    "strobes": ["we", "go", "sel", "value"],
    "apb": ["PSEL", "PENABLE", "PWRITE", "PADDR", "PWDATA", "PREADY", "PSLVERR", "PRDATA"],
    "axi4-lite": [f"s_{it}" for it in ("awvalid", "wvalid", "bready", "awaddr", "wdata")]
    + ["s_awready", "s_wready", "s_bvalid"],
}
OUTPUTS = {"PREADY", "PSLVERR", "PRDATA", "s_awready", "s_wready", "s_bvalid"}
SHARED_WORDS = {
    "taps": [{"delay": 1, "re": 0, "im": 0}, {"delay": 2, "re": 4, "im": 4}],
    "im_bit": 16,
    "commit": {"address": 8},
}
REGISTERS = {
    "strobes": {
        "ports": {"write": "we", "commit": "go", "address": "sel", "data": "value"},
        "taps": [{"delay": 1, "re": 0, "im": 1}, {"delay": 2, "re": 2, "im": 3}],
    },
    "apb": SHARED_WORDS,
    "axi4-lite": SHARED_WORDS | {"prefix": "s_"},
}


def dut(folder, bus, fault=0, **changes):
    """The core without its type parameter, which Icarus does not take."""
    file = edited(
        CORES / "registers.sv",
        folder,
        (",\n    parameter type tap_t = logic signed [7:0]", ""),
        ("tap_t written", "logic signed [7:0] written"),
        ("tap_t'", ""),
    )
    others = {port for name, ports in PORTS.items() if name != bus for port in ports}
    common = {"bus": bus, "tap_bits": 8, "load": True, "takes_effect": "next_vector"}
    keys = {
        "ports": {"clock_enable": "ce"},
        "constants": dict.fromkeys(sorted(others - OUTPUTS), 0),
        "unused": sorted(others & OUTPUTS),
        "registers": common | REGISTERS[bus] | changes,
    }
    parameters = {"BUS": list(PORTS).index(bus), "FAULT": fault}
    return Dut(file, parameters=parameters, ports=PortMap.parse(keys))


@pytest.mark.parametrize("bus", PORTS)
def test_a_right_core_passes_with_its_taps_changed(tmp_path, bus):
    verdict = cosimulate(DESIGN, dut=dut(tmp_path, bus))
    assert verdict, str(verdict)
    assert next(it for it in verdict.scenarios if it.name == "registers").samples > 1000


@pytest.mark.parametrize(
    ("bus", "fault", "kind"),
    [
        ("strobes", 1, "mismatch"),  # takes writes while the enable is low
        ("axi4-lite", 2, "mismatch"),  # a commit does not wait for the vector's end
        ("apb", 3, "mismatch"),  # a write does not wait for the commit
        ("apb", 4, "register"),  # a write is refused
    ],
)
def test_a_fault_that_needs_a_later_write_is_caught(tmp_path, bus, fault, kind):
    verdict = cosimulate(DESIGN, dut=dut(tmp_path, bus, fault), output=tmp_path / "out")
    assert (verdict.failure.scenario, verdict.failure.kind) == ("registers", kind)
    again = cosimulate(DESIGN, dut=dut(tmp_path, bus, fault), replay=verdict.explanation.replay)
    assert again.failure.kind == kind


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prefix": "m_"}, "registers.ports.psel: is required"),
        ({"ports": {"strobe": "we"}}, "apb has no signal 'strobe'"),
        ({"tap_bits": 4}, r"holds the design's tap at delay \[1\]"),
        ({"im_bit": 4}, "must be tap_bits apart"),
        ({"commit": {"address": 0x100}}, "does not fit 8 address bits"),
        ({"commit": {"address": 4}}, "given to two registers"),
    ],
)
def test_a_wrong_map_names_its_fault(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        cosimulate(DESIGN, dut=dut(tmp_path, "apb", **changes))


def test_only_cosim_loads_the_taps(tmp_path):
    with pytest.raises(InputError, match="does not drive your bus"):
        soak(DESIGN, dut=dut(tmp_path, "apb"))


def test_a_type_parameter_sets_the_widths_of_ports(tmp_path):
    (file := tmp_path / "typed.sv").write_text(
        "module typed #(parameter type T = bit) (input clk, rst, input T s_axis_tdata,"
        " output [15:0] m_axis_tdata); endmodule"
    )
    typed = Dut(
        file, parameters={"T": "logic signed [19:0]"}, ports=PortMap(latency=1, input_bits=10)
    )
    target = find_target(Core(DESIGN), typed, tmp_path, Deadline())
    assert target.interface.input.bits == 10


@pytest.mark.parametrize("bit", range(8))
def test_every_bit_of_every_tap_register_is_written_with_both_values(tmp_path, bit):
    target = find_target(Core(DESIGN), dut(tmp_path, "strobes"), tmp_path, Deadline())
    writes = [it for burst in register_scenario(target, 1).bursts for it in burst.accesses]
    seen = {(it.address, it.value >> bit & 1) for it in writes}
    assert seen >= {(address, value) for address in range(4) for value in (0, 1)}


def test_a_stuck_lowest_bit_of_one_register_is_caught(tmp_path):
    stuck = dut(tmp_path, "strobes")
    (path,) = stuck.paths
    text = path.read_text()
    path.write_text(text.replace("written[sel] <= value;", "written[sel] <= value | (sel == 3);"))
    assert cosimulate(DESIGN, dut=stuck, explain=False).failure.scenario == "registers"
