"""Compare the throughput of a soak on Verilator with that of cocotb on Icarus, on the same core.

Neither time includes the build. Run: python tools/benchmarks/soak.py
"""

import os
import time
from collections.abc import Callable

from cosim_overhead import SPEC, VECTORS

from sdchain import Spec, design_modulator, fix_design
from sdchain.system.process import Deadline, scratch_folder
from sdchain_cosim.checking.judge import judge
from sdchain_cosim.simulation.session import Session
from sdchain_cosim.simulation.simulators import Icarus
from sdchain_cosim.soaking.runs import build, run_and_judge
from sdchain_cosim.soaking.soak import soak_run
from sdchain_cosim.stimulus.bursts import Burst, Scenario
from sdchain_cosim.stimulus.signals import precoded_words

SAMPLES = 50_000_000


def rates(label: str, compare: Callable[[], int]) -> tuple[float, float]:
    """Samples per second of wall time, and per CPU second of all processes."""
    wall, cpu = time.monotonic(), sum(os.times()[:4])
    samples = compare()
    per_wall, per_cpu = samples / (time.monotonic() - wall), samples / (sum(os.times()[:4]) - cpu)
    print(f"{label:<18}{samples:>12,}{per_wall:>14,.0f}{per_cpu:>16,.0f}")
    return per_wall, per_cpu


def main() -> None:
    design = fix_design(design_modulator(Spec.parse(SPEC)), data_frac=8, coef_frac=8, error_frac=8)
    scenarios = [Scenario("precoded", (Burst(words=precoded_words(design, VECTORS, seed=1)),))]
    with scratch_folder() as folder:
        bench = build(design, None, folder, None, long=True)
        session = Session(bench.target, Icarus(folder, Deadline()))

        def under_cocotb() -> int:
            (result,) = judge(bench.target, scenarios, session.play(scenarios, seed=1))
            assert result.passed
            return result.samples

        def in_bulk() -> int:
            verdict = run_and_judge(bench, soak_run(SAMPLES, 1))
            assert verdict.passed
            return verdict.samples

        print(f"{'':<18}{'samples':>12}{'a second':>14}{'a CPU second':>16}")
        slow, fast = rates("cocotb on Icarus", under_cocotb), rates("soak on Verilator", in_bulk)
    print(f"{'ratio':<30}{fast[0] / slow[0]:>14,.0f}{fast[1] / slow[1]:>16,.0f}")


if __name__ == "__main__":
    main()
