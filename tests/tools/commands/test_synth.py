from pathlib import Path

import pytest

from sdchain import save_design
from support import make_design

pytestmark = pytest.mark.slow


def test_it_reports_each_seed_and_writes_the_netlist(cli):
    save_design(make_design({1: (-2, 1)}, levels=3, shape=(2,), fracs=(1, 1, 1)), "d.json")
    done = cli("synth", "d.json", "--arch", "chain", "--seeds", 2, "-o", "out", "--json")
    result = done.json
    assert (done.status, result["seeds"]) == (0, [1, 2])
    assert result["fmax_mhz"] == sum(result["fmax_by_seed"]) / 2
    assert result["samples_per_second"] == 2e6 * result["fmax_mhz"]
    assert min(result["logic_cells"], result["flip_flops"]) > 0
    assert "TRELLIS_FF" in Path("out/sdchain_core_ecp5.v").read_text()


def test_the_summary_counts_a_programmable_core_s_multipliers(cli):
    save_design(make_design({1: (-20, 9)}, fracs=(4, 4, 4)), "d.json")
    done = cli("synth", "d.json", "--programmable", "--seeds", 1)
    assert "DSP multipliers  4\n" in done.stdout
    assert "MHz" in done.stdout
