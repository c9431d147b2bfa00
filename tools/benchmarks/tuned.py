"""The SNR for a BER of 1e-3 with counted errors, on trials that tuned nothing.

Arguments choose among the settings, such as `tuned.py 1 3`; `figure` draws the README's picture.
"""

import math
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from sdchain import Spec, design_modulator, simulate_ber
from sdchain.ber.schemes import plan_points
from sdchain.link.engine import Engine
from sdchain.link.transmitters import Transmitter
from sdchain.wordlength.loss.meter import Meter
from sdchain.wordlength.loss.statistic import Goal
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
    link = {"users": users, "block": BLOCK, "trials": TRIALS, "snr_db": snr_db}
    return Spec.parse(
        {
            "array": {"shape": antennas, "spacing": spacing},
            "modulator": {"levels": levels, "order": order},
            "design": {"azimuth": azimuth, "drive": "tuned"},
            "link": link,
        }
    )


def needed_snr(spec: Spec, scheme: str) -> str:
    """The crossing, with a 95% bootstrap interval over the trials."""
    link = spec.require_link()

    def sender(snr_db: float) -> Transmitter:
        one = spec.replace(link=link.replace(snr_db=snr_db, schemes=scheme))
        return plan_points(one)[scheme][0].transmitter

    curve = Meter.of(spec, Engine(), Goal()).locate(sender, link.snr_db, scheme)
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


def figure() -> None:
    """Also times the demo's tuning against the BER run of the safe example."""
    demo, safe = (Spec.parse(tomllib.loads(example_spec(name))) for name in ("demo", "safe"))
    simulate_ber(safe.replace(link=safe.require_link().replace(trials=1)))  # loads the kernels
    for name, job in (
        ("safe BER", lambda: simulate_ber(safe)),
        ("tuning", lambda: design_modulator(demo)),
    ):
        start = time.process_time()
        job()
        print(f"{name}: {time.process_time() - start:.1f} CPU s")
    curves = simulate_ber(demo).curves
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
    figure() if sys.argv[1:] == ["figure"] else table(sys.argv[1:] or list(SETTINGS))
