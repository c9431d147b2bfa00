"""Measure the SNR needed for a BER of 1e-3, by counting errors on trials not used for tuning.

Arguments choose among the settings, such as `tuned.py 1 3`; `figure` draws the README's picture,
and `times` compares the cost of tuning with that of a BER run.
"""

import math
import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sdchain import Spec, design_modulator, simulate_ber
from sdchain.ber.schemes import plan_points
from sdchain.link.engine import Engine
from sdchain.link.transmitters import Transmitter
from sdchain.tuning.tuner import tune
from sdchain.wordlength.loss.statistic import Goal
from sdchain.wordlength.loss.tracer import CurveTracer
from sdchain_tools.installation.starters import example_spec
from sdchain_tools.reports import plots

# Antennas, spacing, levels, order, sector, users, and an SNR near the answer.
SETTINGS = {
    "1": (256, 0.25, 5, 16, (10, 50), 8, -5),
    "2": (1024, 0.25, 5, 16, (-30, 30), 8, -18),
    "3": (256, 0.25, 2, 16, (-30, 30), 8, -3),
    "4": (64, 0.5, 4, 8, (-30, 30), 4, 6),
}
COLUMNS: dict[str, tuple[str, dict[str, Any]]] = {
    "the paper's": ("sector_paper", {}),
    "sector": ("sector", {}),
    "users": ("users", {}),
    "sector, tuned weights": ("sector", {"weights": "tuned"}),
    "sector, one peak pass": ("sector", {"peak_passes": 1}),
    "unquantized, tuned": ("unquantized_tuned", {}),
    "limit": ("limit", {}),
}
TRIALS, BLOCK = 1000, 128


def setting_spec(name: str) -> Spec:
    antennas, spacing, levels, order, azimuth, users, snr_db = SETTINGS[name]
    # A small array needs more trials, since a few bad channels cause most of its errors.
    trials = TRIALS * (10 if antennas <= 64 else 1)
    link = {"users": users, "block": BLOCK, "trials": trials, "snr_db": snr_db}
    return Spec.parse(
        {
            "array": {"shape": antennas, "spacing": spacing},
            "modulator": {"levels": levels, "order": order},
            "design": {"azimuth": azimuth, "drive": "tuned"},
            "link": link,
        }
    )


def needed_snr(spec: Spec, scheme: str) -> str:
    """The SNR at which the BER reaches the target, with a 95% bootstrap interval."""
    link = spec.require_link()

    def transmitter_at(snr_db: float) -> Transmitter:
        one = spec.replace(link=link.replace(snr_db=snr_db, schemes=scheme))
        return plan_points(one)[scheme][0].transmitter

    curve = CurveTracer.of(spec, Engine(), Goal()).locate(transmitter_at, link.snr_db, scheme)
    if not math.isfinite(curve.crossing):
        return "never"
    low, high = np.quantile(curve.bounds[1][1:], [0.025, 0.975], method="nearest")
    return f"{curve.crossing:.2f} dB ({low:.2f} to {high:.2f})"


def table(names: list[str]) -> None:
    for name in names:
        spec = setting_spec(name)
        print(SETTINGS[name][:6])
        for column, (scheme, keys) in COLUMNS.items():
            print(f"  {column}: {needed_snr(spec.with_design(**keys), scheme)}", flush=True)
        design = design_modulator(spec)
        print(f"  sector: rms {design.rms}, {len(design.taps)} taps, {design.figures}", flush=True)


def example(name: str) -> Spec:
    return Spec.parse(tomllib.loads(example_spec(name)))


def times() -> None:
    """Print the CPU time of tuning, as a multiple of a BER run's.

    A sector design's time includes measuring the tuned design. With random users there is no single
    design to measure, so only the tuning is timed.
    """

    def cpu_seconds(job: Callable[..., object], *arguments: object) -> float:
        start = time.process_time()
        job(*arguments)
        return time.process_time() - start

    safe, planar = example("safe"), example("planar").with_tuned_drive()
    simulate_ber(safe.replace(link=safe.require_link().replace(trials=1)))  # loads the kernels
    print(f"the safe example's BER run: {(unit := cpu_seconds(simulate_ber, safe)):.1f} CPU s")
    large = planar.replace(
        array=planar.array.replace(shape=(40, 40)), modulator=planar.modulator.replace(order=(5, 5))
    )
    specs = {"256": setting_spec("1"), "1024": setting_spec("2"), "planar": planar, "40x40": large}
    for name, spec in specs.items():
        sector = cpu_seconds(design_modulator, spec)
        users = cpu_seconds(tune, spec.with_design(method="users"), Engine())
        print(f"{name}: sector {sector / unit:.1f} times, users {users / unit:.1f}", flush=True)


def figure() -> None:
    curves = simulate_ber(example("demo")).curves
    names = {
        "sector_paper": "the paper's design",
        "unquantized": "unquantized, never clipped",
        "unquantized_tuned": "unquantized, clipped at its best rms",
        "sector_fixed": "tuned: one tap, 3 fraction bits",
    }
    picture, (axes,) = plots.new_figure(size=(8.4, 3.3))
    shown = {name.removesuffix("_fixed"): curves[name] for name in names}
    handles = plots.draw_ber(axes, shown)
    axes.axhline(1e-3, color=plots.BLACK, linewidth=0.8, linestyle=":")
    axes.set(ylim=(2e-5, 0.2), xlabel="SNR (dB): peak power over noise")
    picture.legend(handles[:4], names.values(), loc="outside right upper", frameon=False)
    (Path(__file__).parents[2] / "docs/img/demo.png").write_bytes(plots.render(picture))


if __name__ == "__main__":
    if job := {"figure": figure, "times": times}.get(" ".join(sys.argv[1:])):
        job()
    else:
        table(sys.argv[1:] or list(SETTINGS))
