"""Where Yosys reads a core differently from other tools, the proof stops or says so."""

from pathlib import Path

import pytest

from proof_support import edited, proof_alone
from sdchain_cosim import Dut
from sdchain_hdl import Core
from support import make_design

pytestmark = pytest.mark.slow

TEXT = Path(__file__).with_name("table_core.v").read_text()
CORE = Core(make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(12,)))
WRITE = "fifo[tail] <= {s_axis_tlast, overload, code(acc_q), code(acc_i)};"


def proof_with(folder, code, *edits, suffix=".v"):
    """The proof with `code` added. It drives `bad`, which raises the flag, and may use `rare`."""
    added = f"wire rare = s_axis_tdata == 32'h00350059;\n{code}\nwire overload = bad ||"
    path = edited(folder, TEXT, *edits, ("wire overload =", added))
    return proof_alone(CORE, Dut(path.rename(path.with_suffix(suffix))))


WIRES = "wire t [0:1]; assign t[0] = 0; assign t[1] = 0;"
GRID = "reg t [0:1][0:1]; initial {t[0][0], t[0][1], t[1][0], t[1][1]} = 0;"
RAM = "reg t [0:1]; wire bad = !first && t[0]; always @(posedge clk)"
FAULTS = {
    "an array of wires": (f"{WIRES} wire bad = t[{{rare, first}}];", "X"),
    "an array of wires, by an integer": (f"{WIRES} wire bad = t[first - 2 * rare];", "X"),
    "an array of registers": (
        "reg t [0:1]; always @(posedge clk) {t[0], t[1]} <= 0; wire bad = t[{rare, first}];",
        "X",
    ),
    "an inner index": (f"{GRID} wire bad = t[0][{{rare, first}}];", "X"),
    "an array in a function": (
        "function pick(input [1:0] i); reg t [0:1]; begin t[0] = 0; t[1] = 0; pick = t[i]; end\n"
        "endfunction wire bad = pick({rare, first});",
        "X",
    ),
    "a signed index": (
        "wire signed [4:0] i = {rare, 4'd0}; wire bad = times11[i][0];",
        "is signed",
    ),
    "a write out of range": (
        f"wire [1:0] i = {{!first, 1'b0}}; {RAM} t[i] <= 0;",
        "an address that it lacks",
    ),
    "two writers of one word": (
        f"wire i = 0; {RAM} t[i] <= !take; always @(posedge clk) t[i] <= 0;",
        "two processes",
    ),
    "a constant and a second driver": ("wire bad = 0; assign bad = rare;", "two drivers"),
    "code for synthesis": (
        "`ifdef SYNTHESIS\nwire bad = rare;\n`else\nwire bad = 0;\n`endif",
        "with -D SYNTHESIS",
    ),
}


@pytest.mark.parametrize("suffix", [".v", ".sv"])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_yosys_could_hide_is_not_proved(name, suffix, tmp_path):
    code, reason = FAULTS[name]
    result = proof_with(tmp_path, code, suffix=suffix)
    assert not result
    assert reason in result.reason


def test_an_assignment_into_another_module_is_not_lost(tmp_path):
    code = "wire bad; holder inner(clk, bad); always @(posedge clk) if (rare) inner.q <= 1;"
    holder = "module holder(input clk, output reg q); always @(posedge clk) q <= 0; endmodule"
    assert not proof_with(tmp_path, code, ("endmodule", f"endmodule\n{holder}"))


def test_a_write_out_of_range_to_registers_is_not_wrapped(tmp_path):
    write = WRITE.replace("[tail]", "[{rare, tail}]")
    cleared = "if (rst) first <= 1;", "if (rst) first <= 1;\nif (rst) {fifo[0], fifo[1]} <= 0;"
    as_registers = "reg [7:0] fifo", "(* mem2reg *) reg [7:0] fifo"
    assert not proof_with(tmp_path, "wire bad = 0;", (WRITE, write), cleared, as_registers)


RIGHT = {
    "a wide index that stays in range": (f"{WIRES} wire bad = t[{{1'b0, first}}];", None),
    "a function that two processes call": (
        "reg [2:0] spare; always @(posedge clk) spare <= code(acc_i); wire bad = 0;",
        None,
    ),
    "the same logic for synthesis": (
        "`ifdef SYNTHESIS\nwire bad = rare & !rare;\n`else\nwire bad = 0;\n`endif",
        None,
    ),
    "a vendor's cell for synthesis": (
        "wire bad;\n`ifdef SYNTHESIS\nGND tie(bad);\n`else\nassign bad = 0;\n`endif",
        "the code for -D SYNTHESIS",
    ),
    "code that synthesis skips": (
        "wire bad = 0;\n// synthesis translate_off\nwire extra;\n// synthesis translate_on",
        "code that only a simulator reads",
    ),
    "a RAM with initial contents": (
        "reg t [0:1]; initial begin t[0] = 0; t[1] = 0; end\n"
        "always @(posedge clk) if (take && !rst) t[tail] <= 0; wire bad = t[tail];",
        "as in an ASIC; the memory t",
    ),
    "an asynchronous reset from logic": (
        "reg bad; always @(posedge clk or posedge first) if (first) bad <= 0; else bad <= 0;",
        "pulses within a clock",
    ),
}


@pytest.mark.parametrize("suffix", [".v", ".sv"])
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_core_is_proved_with_a_row_for_what_is_left_out(name, suffix, tmp_path):
    code, row = RIGHT[name]
    result = proof_with(tmp_path, code, suffix=suffix)
    assert result, str(result)
    rows = [limit for limit in result.limits if not limit.startswith("latency")]
    assert [row in limit for limit in rows] == ([True] if row else [])
