"""Size and speed of the cores on the ECP5, as rows of docs/explanation/synthesis.md.

The figures do not depend on the machine's load. One seed of the chain takes several minutes.
"""

import argparse

import sdchain
from sdchain_hdl import Core, synthesize


def sector_design(antennas: int) -> sdchain.Design:
    spec = {
        "array": {"shape": antennas, "spacing": 0.25},
        "modulator": {"levels": 5, "order": 16},
        "design": {"azimuth": [10, 50]},
    }
    design = sdchain.design_modulator(sdchain.Spec.parse(spec))
    return sdchain.fix_design(design, data_frac=8, coef_frac=8, error_frac=8)


CORES = {
    "stream": lambda: Core(sector_design(256)),
    "interleaved": lambda: Core(sector_design(256), interleave=4),
    "chain": lambda: Core(sector_design(16), arch="chain"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--core", action="append", choices=CORES, help="default: all")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for label in arguments.core or CORES:
        s = synthesize(CORES[label](), seeds=arguments.seeds)
        print(
            f"| {label} | {s.logic_cells:,} | {s.flip_flops:,} | {s.dsps} "
            f"| {s.block_rams} + {s.lut_rams} | {', '.join(f'{f:.1f}' for f in s.fmax_by_seed)} "
            f"| {s.samples_per_second / 1e6:,.0f} |",
            flush=True,
        )
        print(f"  critical path: {s.critical_path}")


if __name__ == "__main__":
    main()
