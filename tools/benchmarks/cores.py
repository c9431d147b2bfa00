"""Measure the cores' size and speed on the ECP5, for the tables of docs/explanation/synthesis.md.

The figures do not depend on the machine's load. One seed of a chain takes several minutes, or half
an hour with 256 antennas. With --soak, each core's Verilog is also compared with the model.
"""

import argparse
import sys

import sdchain
from sdchain_cosim import soak
from sdchain_hdl import Core, synthesize


def sector_design(antennas: int) -> sdchain.Design:
    spec = {
        "array": {"shape": antennas, "spacing": 0.25},
        "modulator": {"levels": 5, "order": 16},
        "design": {"azimuth": [10, 50]},
    }
    design = sdchain.design_modulator(sdchain.Spec.parse(spec))
    return sdchain.fix_design(design, data_frac=8, coef_frac=8, error_frac=8)


def one_tap_design(antennas: int, subarray: int | None = None) -> sdchain.Design:
    words = {"data_frac": 3, "coef_frac": 3, "error_frac": 3, "rounding": "half_even"}
    return sdchain.Design.parse(
        {
            "version": 2,
            "levels": 5,
            "array": {"shape": [antennas], "spacing": [0.25]},
            "subarray": subarray and [subarray],
            "rms": 1.75,
            "taps": [{"delay": [1], "re": -0.625, "im": -0.625}],
            "fixed": {**words, "taps": [{"delay": [1], "re": -5, "im": -5}]},
        }
    )


def front_end_design(input_rms_dbfs: float) -> sdchain.Design:
    """The demo's tap and front end, in tiles of 16."""
    design = one_tap_design(256, 16)
    return design.replace(
        rms=1.49,
        taps=[{"delay": [1], "re": -0.75, "im": -0.625}],
        fixed=design.require_fixed().replace(taps=[{"delay": [1], "re": -6, "im": -5}]),
        front={"input_rms_dbfs": input_rms_dbfs, "dither": 0.75, "dither_bits": 3},
    )


CORES = {
    "stream": lambda: Core(sector_design(256)),
    "interleaved": lambda: Core(sector_design(256), interleave=4),
    "chain": lambda: Core(sector_design(16), arch="chain"),
    "tile": lambda: Core(one_tap_design(256, 16), arch="chain", free_running=True).tile(),
    "front": lambda: Core(front_end_design(-15), arch="chain", free_running=True).tile(),
    "front-shift": lambda: Core(front_end_design(-14.6), arch="chain", free_running=True).tile(),
    "tiles": lambda: Core(one_tap_design(256, 16), arch="chain", free_running=True),
    "long-chain": lambda: Core(one_tap_design(64), arch="chain"),
    "programmable": lambda: Core(
        one_tap_design(16), arch="chain", free_running=True, programmable=True
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--core", action="append", choices=CORES, help="default: all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-dsp", action="store_true", help="build multipliers from logic cells")
    parser.add_argument("--soak", type=float, metavar="SAMPLES")
    arguments = parser.parse_args()
    for label in arguments.core or CORES:
        core = CORES[label]()
        s = synthesize(core, seeds=arguments.seeds, dsp=not arguments.no_dsp)
        print(
            f"| {label} | {s.logic_cells:,} | {s.flip_flops:,} | {s.dsps} "
            f"| {s.block_rams} + {s.lut_rams} | {', '.join(f'{f:.1f}' for f in s.fmax_by_seed)} "
            f"| {s.samples_per_second / 1e6:,.0f} |",
            flush=True,
        )
        print(f"  critical path: {s.critical_path}")
        if arguments.soak:
            print(f"  {(verdict := soak(core, samples=int(arguments.soak)))}")
            if not verdict.passed:
                sys.exit(1)


if __name__ == "__main__":
    main()
