"""Generated cores equal the model under the simulators."""

import re

import numpy as np
import pytest

from cosim_support import SMALL
from sdchain import Design, modulate_fixed
from sdchain.system.process import Deadline
from sdchain_cosim import Dut, cosimulate
from sdchain_cosim.checking.judge import observed
from sdchain_cosim.dut.target import generated_target
from sdchain_cosim.simulation.session import Session
from sdchain_cosim.simulation.simulators import Icarus
from sdchain_cosim.stimulus.bursts import Burst, Scenario
from sdchain_hdl import Core, write_rtl
from support import make_design, random_design

pytestmark = pytest.mark.slow

PLANAR = make_design({(0, 1): (-200, 50), (1, 0): (-150, -70), (1, 2): (40, 33)}, shape=(3, 4))


def test_the_rtl_gives_the_toolbox_codes(toolbox, tmp_path):
    for index, case in enumerate(toolbox):
        design, folder = Design.parse(case["design"]), tmp_path / str(index)
        folder.mkdir()
        target = generated_target(Core(design), folder)
        scenario = Scenario("toolbox", (Burst(words=np.array(case["raw"])),))
        playback = Session(target, Icarus(folder, Deadline())).play([scenario], seed=1)
        codes = observed(playback.records[0][0], target.interface).data
        assert codes.reshape(np.shape(case["codes"])).tolist() == case["codes"], case["name"]


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 9, 11, 16, 23, 25, 34])
def test_random_designs_pass(seed):
    verdict = cosimulate(random_design(seed, planar=seed % 3 == 0), seed=seed)
    assert verdict.passed, verdict


def test_the_papers_size_passes_with_every_bin_hit():
    parts = np.random.default_rng(3).integers(-50, 50, (16, 2)).tolist()
    design = make_design(dict(enumerate(parts, 1)), shape=(1024,))
    verdict = cosimulate(design)
    assert verdict.passed, verdict
    assert verdict.samples > 16 * 1024
    assert verdict.coverage.hit == len(verdict.coverage.bins)
    assert verdict.coverage.groups["taps one LSB off"] == (64, 64)


def test_words_wider_than_a_machine_integer_pass():
    design = make_design(shape=(6,), fracs=(50, 40, 40))
    assert design.formats.accumulator.bits > 64
    assert cosimulate(design).passed


@pytest.mark.parametrize(
    "core",
    [
        Core(SMALL, interleave=3),
        Core(SMALL, arch="chain"),
        Core(SMALL, programmable=True, order=5),
        Core(PLANAR, arch="chain"),
        Core(PLANAR, interleave=2, programmable=True, name="other_name"),
    ],
    ids=["interleaved", "chain", "programmable", "planar chain", "planar, everything"],
)
def test_a_generated_file_passes_with_no_further_options(core, tmp_path):
    verdict = cosimulate(core.design, dut=write_rtl(core, tmp_path)[0])
    assert verdict.passed, verdict
    assert (verdict.top, verdict.latency) == (core.name, core.latency)
    assert ("programming" in [result.name for result in verdict.scenarios]) == core.programmable


def test_generated_verilog_has_no_x_at_time_zero_as_systemverilog(tmp_path):
    path = tmp_path / "core.sv"
    path.write_text(Core(SMALL).verilog())
    assert cosimulate(SMALL, dut=Dut(path)).passed


def test_the_users_signal_is_one_more_scenario():
    words = np.full((3, 6, 2), 100)
    verdict = cosimulate(Core(SMALL, interleave=2), signal=words)
    assert verdict.passed
    assert verdict.scenarios[-1].name == "signal"
    assert verdict.scenarios[-1].samples == modulate_fixed(SMALL, words).overload.size + 6


@pytest.mark.parametrize("fault", ["& ~32'h20000", "| {&overloads[7:0], 31'd0}"])
def test_a_fault_high_in_the_overload_counter_is_caught(tmp_path, fault):
    core = Core(make_design(shape=(4,), fracs=(3, 3, 3)), programmable=True)
    counting = r"\boverloads <= (overloads_unclamped.*);"
    text, found = re.subn(counting, rf"overloads <= (\1) {fault};", core.verilog())
    assert found == 1
    (tmp_path / "core.v").write_text(text)
    assert cosimulate(core, dut=tmp_path / "core.v", explain=False).failure.kind == "register"
