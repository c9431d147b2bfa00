"""Pipelines that are too deep for every pattern of their valid bits to be visited."""

from pathlib import Path

import pytest

from proof_support import edited, proof_alone
from sdchain_cosim import Dut
from sdchain_hdl import Core
from support import make_design

pytestmark = pytest.mark.slow

SOURCE = Path(__file__).with_name("pipeline_core.v")
CORE = Core(make_design({1: (-4, 0)}, levels=2, fracs=(4, 2, 4), shape=(3,), rms=0.3))


def dut(folder, *edits):
    (folder / "ports.toml").write_text("version = 2\nlanes = 3\n")
    return Dut(edited(folder, SOURCE.read_text(), *edits), ports=folder / "ports.toml")


def test_a_pipeline_of_24_stages_is_proved_in_few_states(tmp_path):
    result = proof_alone(CORE, dut(tmp_path))
    assert result, str(result)
    assert result.states < 200


FAULTS = {
    "one valid bit is not reset": ("if (rst) valid <= 0;", "if (rst) valid <= valid & 24'h1000;"),
    "a stall loses the output": ("m_axis_tready || !m_axis_tvalid", "m_axis_tready || !valid[22]"),
    "valid waits for ready": ("m_axis_tready || !m_axis_tvalid", "m_axis_tready"),
    "the input register ignores stalls": ("if (rst) valid", "x <= s_axis_tdata; if (rst) valid"),
    "last comes early": ("last[DEPTH-1]", "last[DEPTH-2]"),
    "a gap becomes a beat": ("{valid, s_axis_tvalid}", "{valid, s_axis_tvalid || &valid[20:0]}"),
    "a beat is lost": ("{valid, s_axis_tvalid}", "{valid, s_axis_tvalid && valid != 24'h5a5a5a}"),
    "another vector changes a code": ("{codes, code}", "{codes, code ^ (codes[71:48] == 12345)}"),
    "one accumulator is wrong": ("~{third[8],", "~{third[8] || third == 40,"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_pipeline_is_never_proved(name, tmp_path, monkeypatch):
    # The slower methods that would be tried next have tests of their own.
    for module in ("search", "bounded"):
        monkeypatch.setattr(f"sdchain_cosim.proving.{module}._MAX_STATES", 200)
    assert not proof_alone(CORE, dut(tmp_path, FAULTS[name]))


def test_a_generated_free_running_chain_needs_no_header(tmp_path):
    design = make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(2,))
    core = Core(design, arch="chain", free_running=True)
    assert proof_alone(core, Dut(edited(tmp_path, core.verilog(), ("// sdchain-rtl", "//"))))
