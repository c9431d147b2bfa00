"""Synthesizes an exploration's Pareto points, and compares their size with the cost estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from sdchain import Design
from sdchain.system.progress import Progress, no_progress
from sdchain.wordlength.exploration.results import Exploration
from sdchain.wordlength.exploration.space import Candidate
from sdchain_hdl import Core
from sdchain_hdl.synthesis.targets import Result, TargetName, Technology

CoreMaker = Callable[[Design], Core]


class TargetFields(NamedTuple):
    """Names of the fields of one target's synthesis result.

    The `stored` fields go into the result files. `headings` names the fields that go into tables.
    The `size` fields are summed, and compared with the cost estimate.
    """

    stored: tuple[str, ...]
    headings: dict[str, str]
    size: tuple[str, ...]


_AMD = TargetFields(
    ("luts", "flip_flops", "carries", "block_rams", "dsps", "logic_depth"),
    {"luts": "LUTs", "flip_flops": "Flip-flops", "logic_depth": "Logic depth"},
    ("luts", "flip_flops"),
)
FIGURES: dict[TargetName, TargetFields] = {
    "ecp5": TargetFields(
        ("logic_cells", "flip_flops", "lut_rams", "block_rams", "fmax_mhz"),
        {"logic_cells": "Logic cells", "flip_flops": "Flip-flops", "fmax_mhz": "Fmax (MHz)"},
        ("logic_cells", "flip_flops"),
    ),
    "xc7": _AMD,
    "xcup": _AMD,
    "asic": TargetFields(
        ("area", "gate_equivalents", "logic_delay_ps"),
        {"area": "Cell area", "logic_delay_ps": "Logic delay (ps)"},
        ("area",),
    ),
}


@dataclass(frozen=True)
class FrontSynthesis:
    """Each Pareto point's synthesis result on `target`. The ECP5 is routed with one seed."""

    results: Mapping[Candidate, Result]
    target: TargetName = "ecp5"

    @property
    def fields(self) -> TargetFields:
        return FIGURES[self.target]

    def columns(self, candidate: Candidate) -> dict[str, float | None]:
        """A candidate's `stored` figures, which are all None if it was not synthesized."""
        result = self.results.get(candidate)
        return {name: getattr(result, name, None) for name in self.fields.stored}

    @property
    def rank_correlation(self) -> float | None:
        """Spearman's rank correlation between the cost estimate and the synthesized size.

        It is None for fewer than three points, or where either side does not vary.
        """
        estimates = [candidate.cost.total for candidate in self.results]
        sizes = [
            sum(getattr(result, name) for name in self.fields.size)
            for result in self.results.values()
        ]
        if len(sizes) < 3 or not (np.ptp(estimates) and np.ptp(sizes)):
            return None
        return float(spearmanr(estimates, sizes).statistic)

    def __str__(self) -> str:
        if self.rank_correlation is None:
            return f"{len(self.results)} synthesized, too few to judge the cost estimate"
        size = " plus ".join(self.fields.headings[name] for name in self.fields.size)
        return (
            f"over {len(self.results)} cores, the cost estimate has a rank correlation of "
            f"{self.rank_correlation:.2f} with {size} on {self.target}"
        )


def synthesize_front(
    exploration: Exploration,
    core: CoreMaker,
    technology: Technology,
    progress: Progress = no_progress,
) -> FrontSynthesis:
    """Synthesize the Pareto points and the recommendation."""
    points, results = exploration.highlights, {}
    for done, candidate in enumerate(points):
        progress("Synthesis", done, len(points))
        results[candidate] = technology.synthesize(core(candidate.design))
    progress("Synthesis", len(points), len(points))
    return FrontSynthesis(results, technology.target)
