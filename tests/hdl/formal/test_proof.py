import re

import numpy as np
import pytest

from hdl_support import edited, planar_design, sector_design
from sdchain import InputError, ToolError, modulate_fixed
from sdchain_hdl import Core, prove
from support import make_design

pytestmark = pytest.mark.slow

CORE = Core(make_design())


@pytest.mark.parametrize(
    "core",
    [
        Core(make_design({}, levels=2, fracs=(0, 0, 0))),
        Core(make_design(fracs=(5, 4, 5), rounding="floor"), interleave=5, name="dac"),
        Core(planar_design(), interleave=2),
    ],
    ids=["no taps", "interleaved", "planar"],
)
def test_the_safe_amplitude_is_proved(core):
    proof = prove(core)
    assert (proof.status, proof.no_overload, proof.hold_rule) == ("proved",) * 3
    assert (proof.amplitude, proof.reason) == (core.design.fixed.amplitude, None)


def test_the_sector_design_is_proved():
    assert prove(Core(sector_design(256))).status == "proved"


@pytest.mark.parametrize("core", [CORE, Core(planar_design(), interleave=3)], ids=["1D", "2D"])
def test_a_high_amplitude_has_a_counterexample_that_overloads_the_model(core):
    amplitude = core.design.fixed.amplitude + 8
    proof = prove(core, amplitude=amplitude)
    assert (proof.status, proof.hold_rule) == ("failed", "proved")
    found = proof.counterexample
    assert np.abs(found.words).max() <= amplitude
    flagged = np.argwhere(modulate_fixed(core.design, found.words).overload[0])
    assert tuple(flagged[0]) == found.antenna


def test_a_failed_induction_without_a_trace_is_unknown():
    """The array is too short for the tap to act, which the induction does not know."""
    design = make_design({4: (-512, 0)}, shape=(3,))
    proof = prove(Core(design), amplitude=design.fixed.amplitude + 50)
    assert (proof.status, proof.counterexample) == ("unknown", None)
    assert "induction failed" in proof.reason


def test_a_timeout_is_unknown():
    proof = prove(CORE, timeout=1e-3)
    assert (proof.status, proof.no_overload, proof.hold_rule) == ("unknown",) * 3
    assert "time limit" in proof.reason


def replacing(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text)


@pytest.mark.parametrize(
    ("interleave", "fault"),
    [
        pytest.param(1, replacing(r"12'h500", "12'h510"), id="a wrong bias"),
        pytest.param(1, replacing(r"(partial\w+ <= )end_row", r"\g<1>1'b0"), id="no clearing"),
        pytest.param(1, replacing(r"(end_row <= rst \? )1'h1", r"\g<1>1'h0"), id="a lost reset"),
        pytest.param(1, replacing(r"range -\d+ \d+", "range 0 0"), id="false hints"),
        pytest.param(
            3, replacing(r"(cut\d+_d1 <= .*: )step", r"\g<1>1'b1"), id="moves while stalled"
        ),
    ],
)
def test_faulty_verilog_is_not_proved_safe(interleave, fault):
    core = edited(Core(make_design(), interleave=interleave), fault)
    assert prove(core).no_overload == "unknown"


def test_an_output_that_ignores_a_stall_is_not_proved():
    proof = prove(edited(CORE, replacing(r"\(m_axis_tready\)", "(1'b1)")))
    assert (proof.status, proof.hold_rule) == ("unknown", "unknown")


def test_a_counterexample_must_show_in_the_verilog():
    mute = edited(CORE, replacing(r"assign m_axis_tuser = .*;", "assign m_axis_tuser = 1'b0;"))
    with pytest.raises(ToolError, match="does not agree"):
        prove(mute, amplitude=2000)


@pytest.mark.parametrize("options", [{"programmable": True}, {"arch": "chain"}, {"interleave": 9}])
def test_other_cores_are_refused(options):
    with pytest.raises(InputError, match="proofs cover"):
        prove(Core(make_design(), **options))


@pytest.mark.parametrize("amplitude", [-1, 2049, 1.5])
def test_an_amplitude_outside_the_word_is_refused(amplitude):
    with pytest.raises(InputError, match="from 0 to 2048"):
        prove(CORE, amplitude=amplitude)
