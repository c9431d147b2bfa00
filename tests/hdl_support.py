"""Designs, edited cores and cocotb runs for the tests of the RTL."""

import sys
from dataclasses import fields
from pathlib import Path

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from sdchain import Spec, design_modulator, fix_design
from sdchain_hdl import Core, write_rtl
from support import make_design

PLANAR_TAPS = {
    (0, 1): (-200, -90),
    (0, 3): (11, 0),
    (1, 0): (-180, 70),
    (1, 1): (60, -33),
    (2, 0): (9, 0),
    (2, 2): (0, 21),
}


def planar_design(shape=(4, 11), **options):
    return make_design(PLANAR_TAPS, shape=shape, **options)


def sector_design(antennas):
    """10° to 50°, five levels, order 16 and eight fraction bits throughout."""
    spec = {
        "array": {"shape": antennas, "spacing": 0.25},
        "modulator": {"levels": 5, "order": 16},
        "design": {"azimuth": [10, 50]},
    }
    words = {"data_frac": 8, "coef_frac": 8, "error_frac": 8}
    return fix_design(design_modulator(Spec.parse(spec)), **words)


def edited(core, edit):
    """The same core, but with `edit` applied to the text of its Verilog."""
    text = edit(core.verilog())
    assert text != core.verilog(), "the edit found nothing to change"

    class Edited(Core):
        def verilog(self):
            return text

    return Edited(**{field.name: getattr(core, field.name) for field in fields(core)})


def run_bench(core, bench: Path, folder, monkeypatch, *, test_filter=None, **env):
    """Run a cocotb module on a core under Icarus. Gives the numbers of tests and of failures."""
    monkeypatch.setattr(sys, "path", [str(bench.parent), *sys.path])
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    # Otherwise cocotb recompiles every module that the bench imports, numba included.
    monkeypatch.setenv("COCOTB_REWRITE_ASSERTION_FILES", bench.name)
    runner = get_runner("icarus")
    common = {"hdl_toplevel": core.name, "build_dir": folder / "build", "timescale": ("1ns", "1ps")}
    runner.build(sources=write_rtl(core, folder)[:1], **common)
    results = runner.test(test_module=bench.stem, test_filter=test_filter, extra_env=env, **common)
    return get_results(results)
