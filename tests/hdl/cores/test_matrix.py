"""Every supported combination of options, under Icarus against the model.

Each co-simulation has stalls on both sides, resets in mid-vector, and full rate at exact latency.
"""

from itertools import product

import pytest

from hdl_support import planar_design, sector_design
from sdchain.records.formats import ROUNDINGS
from sdchain_cosim import Dut, cosimulate
from sdchain_hdl import Core
from support import make_design, random_design

pytestmark = pytest.mark.slow

OPTIONS = {
    "stream": {},
    "interleaved": {"interleave": 3},
    "programmable": {"programmable": True},
    "programmable-interleaved": {"programmable": True, "interleave": 2},
    "chain": {"arch": "chain"},
}
SHORT = {"fracs": (3, 3, 3), "rms": 1.5}
LINE = make_design({1: (-5, -5), 2: (3, 1)}, shape=(6,), subarray=(3,), **SHORT)
PLANE = make_design({(0, 1): (-5, -3), (1, 0): (-4, 2)}, shape=(4, 4), subarray=(2, 2), **SHORT)


def passes_without_initial_values(core, folder):
    (folder / "core.v").write_text(core.verilog())
    passes(core, dut=Dut(folder / "core.v", defines={"SDCHAIN_NO_INITIAL": 1}))


def passes(core, **options):
    verdict = cosimulate(core, explain=False, **options)
    assert verdict.passed, str(verdict)
    assert verdict.samples > 0
    assert verdict.latency == core.latency


@pytest.mark.parametrize(
    ("index", "case"), list(enumerate(product(OPTIONS, ["linear", "planar"]))), ids=str
)
def test_each_combination_from_an_unknown_state(index, case, tmp_path):
    """With no initial values, as on an ASIC, one register that misses its reset spreads X."""
    options, array = case
    rounding = ROUNDINGS[index % 3]
    if array == "linear":
        design = make_design(shape=(7,), rounding=rounding)
    else:
        design = planar_design((3, 4), rounding=rounding)
    core = Core(design, **OPTIONS[options])
    passes_without_initial_values(core, tmp_path)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (LINE, {"reset": "sync-low", "interleave": 2}),
        (PLANE, {"reset": "async-high"}),
        (PLANE, {"arch": "chain", "free_running": True, "reset": "async-low"}),
        (LINE, {"arch": "chain", "programmable": True}),
        (PLANE, {"arch": "chain", "programmable": True, "free_running": True}),
    ],
    ids=["stream", "planar", "free-running", "programmable chain", "all at once"],
)
def test_subarrays_and_each_kind_of_reset(design, options, tmp_path):
    passes_without_initial_values(Core(design, **options), tmp_path)


@pytest.mark.parametrize("interleave", [1, 4])
def test_the_sector_design(interleave):
    passes(Core(sector_design(20), interleave=interleave))


@pytest.mark.parametrize(
    "core",
    [
        pytest.param(Core(planar_design((3, 12))), id="line buffers"),
        pytest.param(Core(planar_design((3, 5)), interleave=4), id="interleaved line buffers"),
        pytest.param(Core(make_design(shape=(6,)), interleave=13), id="partial sums"),
        pytest.param(Core(planar_design((3, 2)), interleave=9), id="planar partial sums"),
        pytest.param(
            Core(make_design({1: (-99, 30), 7: (50, -21)}, shape=(9,)), arch="chain"),
            id="skew and residues",
        ),
    ],
)
def test_delays_in_ram(core):
    assert "ring" in core.verilog()
    passes(core)


@pytest.mark.parametrize(
    ("fracs", "options"),
    [
        ((20, 25, 25), {"programmable": True}),
        ((40, 30, 30), {"interleave": 2}),
        ((60, 12, 58), {"arch": "chain"}),
    ],
)
def test_words_wider_than_a_double_and_a_machine_word(fracs, options):
    taps = {1: (-1.2109375, -0.53125), 2: (0.171875, 0.40625)}
    raw = {d: tuple(int(p * 2 ** fracs[1]) + 1 for p in parts) for d, parts in taps.items()}
    design = make_design(raw, shape=(4,), fracs=fracs)
    assert design.formats.accumulator.bits > 53
    passes(Core(design, **options))


@pytest.mark.parametrize("shape", [(5, 1), (1, 5), (1, 1)])
def test_degenerate_planar_arrays(shape):
    passes(Core(planar_design(shape), interleave=1 + sum(shape) % 3))


@pytest.mark.parametrize("options", ["stream", "chain"])
def test_no_taps_at_all(options):
    passes(Core(make_design({}, shape=(3,), levels=2), **OPTIONS[options]))


def test_whole_taps_and_a_full_byte_of_code():
    passes(Core(make_design({1: (2, 1), 2: (1, -2)}, levels=256, shape=(5,), fracs=(0, 0, 0))))


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_random_designs(seed):
    passes(Core(random_design(seed, planar=seed % 2), **list(OPTIONS.values())[seed // 2]))
