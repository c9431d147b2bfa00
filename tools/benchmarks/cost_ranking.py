"""Correlate the cost estimate with synthesized size, for docs/explanation/word-lengths.md.

The designs are random. They are harder to rank than a Pareto front, along which every word grows.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import spearmanr

import sdchain
from sdchain_hdl import Core, core_cost
from sdchain_hdl.synthesis.targets import Technology
from sdchain_tools.wordlength.hardware import FIGURES

CORES: dict[str, Callable[[sdchain.Design], Core]] = {
    "stream": Core,
    "interleaved": partial(Core, interleave=4),
    "chain": partial(Core, arch="chain", free_running=True),
    "programmable": partial(Core, programmable=True),
}


def random_design(rng: np.random.Generator) -> sdchain.Design:
    spec = {
        "array": {"shape": 8, "spacing": 0.25},
        "modulator": {"levels": rng.integers(3, 8), "order": rng.integers(1, 5)},
        "design": {"azimuth": [10, 50]},
    }
    data, coef, error = rng.integers(3, 9, 3).tolist()
    design = sdchain.design_modulator(sdchain.Spec.parse(spec))
    return sdchain.fix_design(design, data_frac=data, coef_frac=coef, error_frac=error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", choices=FIGURES, default="ecp5")
    parser.add_argument("--liberty")
    parser.add_argument("--core", action="append", choices=CORES, help="default: all")
    parser.add_argument("--designs", type=int, default=12)
    arguments = parser.parse_args()
    technology, rng = Technology(arguments.target, arguments.liberty), np.random.default_rng(1)
    designs = [random_design(rng) for _ in range(arguments.designs)]
    for name in arguments.core or CORES:
        cores = [CORES[name](design) for design in designs]
        results = [technology.synthesize(core, dsp=False) for core in cores]
        sizes = [sum(getattr(it, key) for key in FIGURES[technology.target].size) for it in results]
        correlation = spearmanr([core_cost(core).total for core in cores], sizes).statistic
        print(f"{technology.target}, {name}: {correlation:.2f}", flush=True)


if __name__ == "__main__":
    main()
