"""Verilator builds are slow, so one core holds every fault, and a file chooses among them."""

import importlib.util
import json
import tracemalloc

import pytest

from cosim_support import EXAMPLE_DESIGN, SMALL, example, wrapped
from sdchain import InputError, ToolError, modulate_fixed, save_design, simulate_ber
from sdchain.io.signals.reader import read_signal
from sdchain.system.files import OutputFolder
from sdchain.system.process import Deadline, scratch_folder
from sdchain_cosim import soak, soak_ber
from sdchain_cosim.soaking import bench as bench_module
from sdchain_cosim.soaking.ber import ber_run
from sdchain_cosim.soaking.runs import build, run_and_judge
from sdchain_cosim.soaking.soak import soak_run
from sdchain_cosim.stimulus.histories import SHORT
from sdchain_hdl import Core
from support import make_design, make_spec

pytestmark = pytest.mark.slow

LATE = 150_000
FAULTS = [
    *("none", "late code", "overload", "last", "padding", "hold", "ignores ready"),
    *("ignores valid", "silent", "slow", "finish", "error", "final", "spin", "swap"),
]
FAULTY = f"""
  reg [7:0] chosen [0:0];
  initial $readmemh("fault.hex", chosen);
  wire [31:0] f = 1 << chosen[0];
  reg used = 0;
  integer beats = 0, spins = 0;
  always @(posedge clk) begin
    used <= used || rst;
    if (used && m_axis_tvalid && m_axis_tready) beats <= beats + 1;
    if (f[10] && beats == 500) $finish;
    if (f[11] && beats == 500) $error("the core objects");
    while (f[13] && beats == 500 && spins >= 0) spins = $random & 1;
  end
  final if (f[12]) $error("the core objects");
  wire pause = f[9] && beats == 100 && clocks[0] || f[9] && beats == 101 && clocks[0];
  wire [15:0] flips = {{f[4], 14'd0, f[1] && beats == {LATE} || f[5] && !m_axis_tready}};
"""
SPEC = make_spec(
    shape=6,
    order=4,
    link={
        "users": 2,
        "qam": 16,
        "block": 40,
        "trials": 70,
        "target_errors": 4500,
        "snr_db": [6, 40],
    },
)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    dut = wrapped(
        tmp_path_factory.mktemp("faulty"),
        latency=3,
        extra=FAULTY,
        data="f[14] ? {data[7:0], data[15:8]} : data ^ flips",
        user="user && !f[2]",
        last="last && !f[3]",
        out_ready="m_axis_tready || f[6]",
        in_valid="s_axis_tvalid && !pause || f[7] && beats > 20",
        ready="ready && !pause",
        valid="valid && !(f[8] && beats == 20000)",
    )
    with scratch_folder() as folder:
        yield build(SMALL, dut, folder, None)


@pytest.fixture
def run(faulty, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(fault, bench_run=None, folder=None):
        (tmp_path / "fault.hex").write_text(f"{FAULTS.index(fault):02x}\n")
        return run_and_judge(faulty, bench_run or soak_run(40_000, 1), folder)

    return run


def test_a_right_core_passes_with_stalls_and_a_seed_repeats(run):
    first, again, other = (run("none", soak_run(40_001, seed)) for seed in (1, 1, 2))
    assert first.passed
    assert 40_001 <= first.samples < 40_007
    assert first.fields == ("codes", "overload", "last")
    assert first.cycles == again.cycles != other.cycles
    assert first.cycles > 1.1 * first.samples
    assert run("none", soak_run(1, 1)).samples == 6


def test_memory_does_not_grow_with_the_run(run):
    def peak(samples):
        tracemalloc.start()
        try:
            assert run("none", soak_run(samples, 1))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sdchain_cosim.soaking.stages._BLOCK_SAMPLES", 1 << 14)
        patch.setattr("sdchain_cosim.soaking.stages.MAX_VALUES", 0)
        patch.setattr("sdchain_cosim.soaking.stages.LONG", SHORT)
        assert peak(1_600_000) < 1.2 * peak(400_000)


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [
        *((name, {"mismatch"}) for name in ("overload", "last", "padding")),
        ("hold", {"hold"}),
        ("ignores ready", {"hold"}),
        ("ignores valid", {"surplus"}),
        ("silent", {"missing", "latency"}),
        ("slow", {"rate"}),
        *((name, {"stopped"}) for name in ("finish", "error", "final")),
    ],
)
def test_a_faulty_core_fails(run, fault, kinds):
    verdict = run(fault)
    assert not verdict
    assert verdict.failure.kind in kinds
    assert str(verdict).startswith("FAIL")


def test_one_wrong_bit_late_in_a_run_is_found_and_its_vector_saved(run, tmp_path):
    with OutputFolder(tmp_path / "out") as folder:
        verdict = run("late code", soak_run(200_000, 1), folder)
    mismatch = verdict.failure.mismatch
    assert LATE <= verdict.samples == mismatch.beat
    saved = modulate_fixed(SMALL, read_signal(tmp_path / "out/failure.hex", SMALL).raw)
    assert saved.codes[0][mismatch.antenna].tolist() == [mismatch.expected.i, mismatch.expected.q]
    assert json.loads((tmp_path / "out/soak.json").read_text())["passed"] is False


def test_a_core_that_spins_is_ended(run, faulty, monkeypatch):
    monkeypatch.setattr(bench_module, "STALL_SECONDS", 1)
    with pytest.raises(ToolError, match="hangs"):
        run("spin")
    monkeypatch.setattr(faulty.verilator, "deadline", Deadline(0.5))
    with pytest.raises(ToolError, match="timeout"):
        run("spin")


def test_ber_with_the_rtl_has_the_models_counts(run):
    verdict = run("none", ber_run(SMALL, SPEC))
    model = simulate_ber(SPEC, design=SMALL, workers=1).curves["sector_fixed"]
    assert verdict.passed
    assert [(p.trials, p.errors, p.model_errors, p.ci_high) for p in verdict.points] == [
        (p.trials, p.errors, p.errors, p.ci_high) for p in model
    ]
    assert verdict.points[0].errors > 0
    assert verdict.points[0].trials < verdict.points[1].trials


def test_ber_is_that_of_the_rtl_and_not_of_the_model(run):
    verdict = run("swap", ber_run(SMALL, SPEC))
    assert not verdict
    assert all(point.errors > point.model_errors for point in verdict.points)
    assert not run("last", ber_run(SMALL, SPEC))
    broken = run("finish", ber_run(SMALL, SPEC))
    assert (broken.failure.kind, broken.points) == ("stopped", ())


def test_ber_on_an_interleaved_programmable_core():
    verdict = soak_ber(Core(SMALL, interleave=3, programmable=True), SPEC)
    assert verdict.passed
    assert all(point.errors == point.model_errors for point in verdict.points)


def test_the_command_runs_a_planar_chain_on_the_systems_verilator(cli, tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *a: None if name == "verilator" else find(name, *a),
    )
    design = make_design({(0, 1): (-90, 35), (1, 0): (-65, -20)}, shape=(2, 3), fracs=(33, 7, 6))
    save_design(design, "design.json")
    run = cli("soak", "design.json", "--arch", "chain", "--samples", "6e4", "-o", "out")
    assert (run.status, run.stdout.splitlines()[-1][:4]) == (0, "PASS")
    assert json.loads((tmp_path / "out/soak.json").read_text())["samples"] == 60_000
    assert cli("soak", "design.json", "--samples", "many", "-o", "out").status == 2
    assert not (tmp_path / "out/soak.json").exists()


def test_a_core_with_a_port_map(tmp_path):
    verdict = soak(EXAMPLE_DESIGN, samples=30_000, dut=example(tmp_path))
    assert (verdict.passed, verdict.fields) == (True, ("codes",))


@pytest.mark.parametrize(
    "flags",
    [
        *(["--samples", count] for count in ("0", "-5", "1.5", "nan", "inf", "1e999")),
        ["--seed", "-1"],
        ["--top", "mine"],
        ["--ber", "spec.toml", "--samples", "10"],
    ],
)
def test_bad_flags_are_refused_before_the_build(cli, flags):
    save_design(SMALL, "design.json")
    run = cli("soak", "design.json", *flags)
    assert run.status == 2
    assert "Compiling" not in run.stderr


def test_ber_needs_the_specs_array():
    with pytest.raises(InputError, match="same array"):
        soak_ber(make_design(shape=(7,)), SPEC)
