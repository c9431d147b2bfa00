"""Compare the tap search with rounding. With the argument `explore`, time two explorations."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sdchain import Design, Spec, design_modulator, fix_design
from sdchain.filters.summary import worst_rnsr_db
from sdchain.quantize.cost import hardware_cost
from sdchain.records.spec import FixMethod

SECTORS = [((-30, 30), 5), ((-30, 30), 7), ((10, 50), 6), ((-60, 60), 7)]


def sector_design(azimuth: tuple[int, int], levels: int) -> Design:
    tables = {
        "array": {"shape": 1024, "spacing": 0.25},
        "modulator": {"levels": levels, "order": 16},
        "design": {"azimuth": azimuth},
    }
    return design_modulator(Spec.parse(tables))


def quantize(design: Design, frac: int, method: FixMethod, budget: int | None = None) -> str:
    """The loss in worst RNSR, the signed digits and the CPU time."""
    assert design.spec is not None
    start = time.process_time()
    fixed = fix_design(
        design, data_frac=12, coef_frac=frac, error_frac=8, method=method, max_adders=budget
    )
    seconds = time.process_time() - start
    worst = [worst_rnsr_db(each, design.spec, "asymptotic") for each in (fixed.quantized, design)]
    return f"{worst[0] - worst[1]:5.2f} dB, {hardware_cost(fixed).digits} digits, {seconds:.1f} s"


def search() -> None:
    quantize(sector_design((-30, 30), 4), 3, "search")  # loads the compiled kernels
    for azimuth, levels in SECTORS:
        design = sector_design(azimuth, levels)
        for frac in (3, 4, 5, 8):
            rounded, searched = quantize(design, frac, "round"), quantize(design, frac, "search")
            print(f"{azimuth}, M = {levels}, coef_frac {frac}: round {rounded}; search {searched}")
    design = sector_design((10, 50), 5)
    print(f"(10, 50), M = 5, coef_frac 8: round {quantize(design, 8, 'round')}")
    for budget in (None, 20, 12, 8):
        print(f"  search, max_adders {budget}: {quantize(design, 8, 'search', budget)}")


def explore(example: str) -> float:
    sdchain = [sys.executable, "-m", "sdchain_tools"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*sdchain, "init", example], cwd=folder, check=True)
        start = time.perf_counter()
        subprocess.run([*sdchain, "explore", "spec.toml", "-o", "."], cwd=folder, check=True)
        seconds = time.perf_counter() - start
        summary = json.loads(Path(folder, "explore.json").read_text())
        rows = np.genfromtxt(Path(folder, "candidates.csv"), delimiter=",", names=True)
    error = (rows["loss_db"] - rows["predicted_loss_db"])[rows["loss_db"] < 1]
    print(
        f"{summary['simulated']} of {summary['candidates']} candidates simulated in {seconds:.0f} s"
    )
    print(f"measured minus predicted loss, below 1 dB: {error.min():.2f} to {error.max():.2f} dB")
    return seconds


if __name__ == "__main__":
    if sys.argv[1:] == ["explore"]:
        linear, planar = explore("explore"), explore("planar")
        print(f"the planar example takes {planar / linear:.1f} times as long as the linear one")
    else:
        search()
