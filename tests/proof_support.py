"""Helpers for the tests that prove users' cores."""

from sdchain_cosim.dut.target import find_target
from sdchain_cosim.proving.proof import prove_target
from sdchain_hdl.toolchain import workspace


def edited(folder, text, *edits):
    """Write a core's source with each (old, new) edit made, and return its path."""
    for old, new in edits:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    (folder / "core.v").write_text(text)
    return folder / "core.v"


def proof_alone(core, dut):
    """The proof without the simulation, which would hide a false proof."""
    with workspace(120) as space:
        return prove_target(find_target(core, dut, space.folder, space.deadline), space)[0]
