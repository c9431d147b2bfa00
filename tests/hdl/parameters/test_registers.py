import subprocess
import sys

import pytest

from hdl_support import planar_design
from sdchain import InputError
from sdchain_hdl import Core, register_writes, write_rtl
from sdchain_hdl.parameters.registers import REGISTERS
from support import ROOT, make_design

CORE = Core(make_design(), programmable=True)


def test_writes_set_every_tap_and_then_commit():
    assert register_writes(CORE, make_design({2: (-1, 1023)})) == [
        *zip(range(0x4000, 0x4020, 4), [0, 0, 0xFFFFFFFF, 1023, 0, 0, 0, 0], strict=True),
        (0x0008, 1),
    ]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (make_design(levels=6), "levels: the core is built for 5"),
        (make_design(shape=(17,)), "array.shape"),
        (make_design(fracs=(8, 7, 8)), "coef_frac"),
        (make_design(rounding="floor"), "rounding"),
        (make_design({5: (1, 0)}), r"delay \[5\]"),
        (make_design().quantized, "sdchain fix"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        register_writes(CORE, design)


def test_a_fixed_core_has_no_registers():
    with pytest.raises(InputError, match="no registers"):
        register_writes(Core(make_design()), make_design())


def test_the_c_header_agrees_with_python(tmp_path):
    core = Core(planar_design(), name="dac", programmable=True)
    write_rtl(core, tmp_path)
    writes = register_writes(core, core.design)
    address = next(address for address, value in writes if value == 21)
    (tmp_path / "check.c").write_text(
        '#include "dac.h"\n#include "dac.h"\n'
        f'_Static_assert(DAC_SHADOW_IM(DAC_TAP_INDEX(2, 2)) == {address}, "tap");\n'
        f'_Static_assert(DAC_COMMIT == {writes[-1][0]}, "commit");\n'
        f'_Static_assert(2 * DAC_TAPS == {len(writes) - 1}, "count");\n'
    )
    subprocess.run(["cc", "-Wall", "-Werror", "-fsyntax-only", tmp_path / "check.c"], check=True)


def test_the_manual_has_the_same_map():
    page = (ROOT / "docs/reference/cores/programmable.md").read_text()
    for register in REGISTERS:
        assert f"| 0x{register.address:04X} | `{register.name}` | {register.access} |" in page


@pytest.mark.slow
def test_the_example_changes_taps_from_block_to_block(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    script = ROOT / "examples/programmable/moving_users.py"
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("samples equal the model's") == 3
