"""Measure the speed and memory of the models, the BER engine and the filter designer.

Each speed is also given as a ratio to a baseline that is timed in the same run.
The arguments name the parts to run, by default all: models, ber, ber-cpu, scaling, memory.
"""

import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import baselines
import numpy as np
from threadpoolctl import threadpool_limits

import sdchain
from sdchain import Design, Spec
from sdchain.designing import build_design
from sdchain.filters.designer import assemble, solve_design
from sdchain.link.scenario import LinkScenario
from sdchain.modulator.compiled import kernels
from sdchain.modulator.compiled.loops import FixedLoop, new_tile
from sdchain_tools.installation.starters import example_spec

VECTORS, ANTENNAS, SNR_DB = 500, 1024, -12
ROUNDS = 7

Clock = Callable[[], float]


def paper_spec(antennas: int = ANTENNAS, **link: Any) -> Spec:
    return Spec.parse(
        {
            "array": {"shape": antennas, "spacing": 0.25},
            "modulator": {"levels": 5, "order": 16},
            "design": {"azimuth": [-30, 30]},
            "link": {"users": 8, "snr_db": SNR_DB, "schemes": "sector", **link},
        }
    )


def seconds(
    work: Callable[[], object], repeats: int = 5, clock: Clock = time.perf_counter
) -> float:
    """The best time of several, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times[1:])


def compare(ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float, str]:
    """Time both functions alternately. Returns their median times, and the ratio with its range.

    The speed of a shared machine drifts, so each ratio compares two consecutive measurements.
    """
    times = np.array([(ours(), theirs()) for _ in range(ROUNDS)])
    low, middle, high = np.percentile(times[:, 1] / times[:, 0], [0, 50, 100])
    mine, other = np.median(times, axis=0)
    return mine, other, f"ratio {middle:.1f} ({low:.1f} to {high:.1f})"


def timed(
    work: Callable[[], object], repeats: int, units: float = 1, clock: Clock = time.perf_counter
) -> Clock:
    return lambda: seconds(work, repeats, clock) / units


def fix(design: Design) -> Design:
    return sdchain.fix_design(design, data_frac=8, coef_frac=8, error_frac=8)


def modulators() -> None:
    rng = np.random.default_rng(1)
    parts = rng.uniform(0.02, 0.15, (16, 2)) * rng.choice([-1, 1], (16, 2))
    dense = fix(assemble(paper_spec(), [((n + 1,), complex(*g)) for n, g in enumerate(parts)]))
    sector = fix(sdchain.design_modulator(paper_spec()))
    samples = VECTORS * ANTENNAS / 1e6
    for name, design in (("16 dense complex taps", dense), ("±30°, M = 5", sector)):
        amplitude = design.safe_word
        raw = rng.integers(-amplitude, amplitude, (VECTORS, ANTENNAS, 2))
        others = {}
        for label, skip in (("NumPy, matrix product", False), ("NumPy, skipping zeros", True)):
            other = partial(baselines.numpy_fixed, design, raw, skip_zeros=skip)
            np.testing.assert_array_equal(other(), sdchain.modulate_fixed(design, raw).codes)
            others[label] = timed(other, 2)
        if design is dense:
            past = rng.integers(-256, 256, (32, VECTORS))
            one_antenna = partial(baselines.fxpmath_feedback, design, past)
            others["fxpmath, feedback sum only"] = timed(one_antenna, 2, 1 / ANTENNAS)
            every_antenna = partial(baselines.apytypes_feedback, design, past, ANTENNAS)
            others["APyTypes, feedback sum only"] = timed(every_antenna, 2)
        print(f"{name}, Msample/s:")
        cases = [(label, raw) for label in others] + [(next(iter(others)), raw.astype(np.int16))]
        for label, words in cases:
            modulate = timed(partial(sdchain.modulate_fixed, design, words), 30)
            ours, theirs, ratio = compare(modulate, others[label])
            rates = f"{samples / ours:.0f} from {words.dtype}; {label} {samples / theirs:.2f}"
            print(f"  {rates}, {ratio}")


def vector_registers() -> None:
    """Count the loop's SIMD multiplies. It is recompiled, since a cached kernel has no assembly."""
    import numba

    design = fix(sdchain.design_modulator(paper_spec()))
    loop, kernel = FixedLoop(design), numba.njit(kernels.fixed_loop.py_func)
    words, codes = new_tile(design.array, loop.dtype), new_tile(design.array, np.int16)
    kernel(words, loop._feedback, loop._constants, codes)
    lines = next(iter(kernel.inspect_asm().values())).splitlines()
    products = [
        line.split() for line in lines if "pmadd" in line or "vpdp" in line or ".4s" in line
    ]
    print(f"vector multiplies in the int32 loop: {len(products)}, as in", *products[0])


def nr100_spec(**link: Any) -> Spec:
    """The 5G example, as one floating-point scheme on perfect DACs."""
    spec = Spec.parse(tomllib.loads(example_spec("nr100")))
    point = spec.require_link().replace(snr_db=-3, schemes="sector", **link)
    return spec.replace(link=point, fixed=None, impairments=None, front=None, envelope=None)


def ber_point(name: str, spec: Spec, plain_trials: int, cores: int) -> None:
    """Time one BER point against plain NumPy.

    One core is measured in CPU time. Several are measured in wall time, on an idle machine.
    """
    link, design = spec.require_link(), build_design(spec, None, with_figures=False)
    trials, clock = link.trials * cores, time.perf_counter if cores > 1 else time.process_time
    spec = spec.replace(link=link.replace(trials=trials))
    plain = partial(
        baselines.numpy_ber, design, LinkScenario.of(spec), link.snr_db[0], plain_trials
    )
    engine = partial(sdchain.simulate_ber, spec, design=design, workers=cores)

    def with_threads(count: int) -> float:
        with threadpool_limits(count):
            return seconds(plain, 1, clock) / plain_trials

    print(f"{name}: BER {engine().points[0]}, and {plain():.1e} in a few trials of plain NumPy")
    ours, theirs, ratio = compare(
        timed(engine, 1, trials, clock), lambda: min(map(with_threads, {1, cores}))
    )
    print(f"  {1e3 * ours:.2f} ms a trial against {1e3 * theirs:.0f} ms, {ratio}", flush=True)


def ber_points(cores: int) -> None:
    ber_point("the paper's point", paper_spec(trials=100).with_design(snr_db=SNR_DB), 3, cores)
    ber_point("tuned", paper_spec(trials=100, snr_db=-17).with_tuned_drive(), 3, cores)
    ber_point("5G, one path", nr100_spec(multipath=None, trials=40), 3, cores)
    ber_point("5G, multipath", nr100_spec(trials=10), 1, cores)


def user_designs() -> None:
    rng = np.random.default_rng(1)
    spec = paper_spec(users=9).replace(modulator={"levels": 5, "order": 24})
    specs = [
        spec.with_design(
            method="users",
            snr_db=0,
            users=[
                {"azimuth": a, "gain": g} for a, _, g in LinkScenario.of(spec).draw_users(rng).T
            ],
        )
        for _ in range(20)
    ]

    def each(design: Callable[[Spec], Design]) -> list[Design]:
        return [design(spec) for spec in specs]

    designers = (partial(solve_design, quickly=True), sdchain.design_modulator)
    ours, theirs, ratio = compare(*(timed(partial(each, d), 1, len(specs)) for d in designers))
    print(f"user-targeted design: {1e3 * ours:.1f} ms; CVXPY anew {1e3 * theirs:.1f} ms, {ratio}")


def scaling() -> None:
    def took(spec: Spec) -> float:
        return seconds(partial(sdchain.simulate_ber, spec, workers=2), 2)

    base = took(paper_spec(trials=100))
    print(f"10 times the antennas: {took(paper_spec(10 * ANTENNAS, trials=100)) / base:.1f} times")
    print(f"10 times the block: {took(paper_spec(block=5000, trials=100)) / base:.1f} times")


def memory() -> None:
    code = (
        "import sys, sdchain; sdchain.simulate_ber(sdchain.Spec.model_validate_json(sys.argv[1]));"
        "print(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    )
    drive = {"rms": 1.7, "tap_bound": 1, "max_taps": 2}
    runs = [("the paper's point", paper_spec(trials=n)) for n in (100, 2000)]
    for name, spec in runs + [("5G", nr100_spec(trials=n).with_design(**drive)) for n in (30, 300)]:
        peak = int(subprocess.check_output([sys.executable, "-c", code, spec.model_dump_json()]))
        print(f"peak memory, {name}, {spec.require_link().trials} trials: {peak >> 10} MiB")


def models() -> None:
    with threadpool_limits(1):
        modulators()
        vector_registers()
        user_designs()


PARTS: dict[str, Callable[[], None]] = {
    "models": models,
    "ber": partial(ber_points, 2),
    "ber-cpu": partial(ber_points, 1),
    "scaling": scaling,
    "memory": memory,
}

if __name__ == "__main__":
    print(f"load average at the start: {os.getloadavg()[0]:.2f}")
    for part in [PARTS[name] for name in sys.argv[1:] or PARTS]:
        part()
