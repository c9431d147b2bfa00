"""Each kind of suspect is named for a core that has that fault, and no other is."""

import pytest

from proof_support import edited
from sdchain_cosim import cosimulate
from support import ROOT, make_design

pytestmark = pytest.mark.slow

# `ended` tells a vector that follows another from the first one after a reset.
ENDED = "reg ended; always @(posedge clk) ended <= !rst && (ended || take && s_axis_tlast);"
TEXT = (ROOT / "tests/cosim/proving/table_core.v").read_text()
TEXT = TEXT.replace("  integer n;", f"  integer n;\n  {ENDED}")
DESIGN = make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(12,))
FAULTS = {
    "on Q, the imaginary part of tap [3] has the wrong sign": ("- 3 * f_i", "+ 3 * f_i"),
    "the threshold between the codes 3 and 4 is 4 too high": ("a >= 384 ?", "a >= 388 ?"),
    "the upper overload limit is too far from zero, or missing on Q": (
        "acc_q > 640",
        "acc_q > 700",
    ),
    "the output's coding is wrong: Q gives the word": ("oldest[5:3]", "oldest[5:3] & 3'd3"),
    "part of the state is carried from one vector": (
        "{first ? 10'd0 : past2, near,",
        "{first && !ended ? 10'd0 : past2, near,",
    ),
    "a register is wrong just after a reset": ("if (rst) first <= 1;", "if (rst) first <= 0;"),
    "an output register, or a full FIFO, is written": ("count != 2;", "count != 3;"),
}


@pytest.mark.parametrize("suspect", FAULTS)
def test_the_suspect_is_the_fault(suspect, tmp_path):
    verdict = cosimulate(DESIGN, dut=edited(tmp_path, TEXT, FAULTS[suspect]), explain=False)
    (named,) = verdict.explanation.suspects
    assert named.startswith(suspect)
