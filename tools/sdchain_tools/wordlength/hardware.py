"""Real cost for an exploration's Pareto points, and how well the estimate foretold it."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from sdchain.system.progress import Progress, no_progress
from sdchain.wordlength.exploration.results import Exploration
from sdchain.wordlength.exploration.space import Candidate
from sdchain_hdl import Core, Synthesis, synthesize

COLUMNS = ("logic_cells", "flip_flops", "lut_rams", "block_rams", "fmax_mhz")


@dataclass(frozen=True)
class FrontSynthesis:
    """The stream core of each point, placed and routed with one seed."""

    results: dict[Candidate, Synthesis]

    def columns(self, candidate: Candidate) -> dict[str, float | None]:
        """A candidate's figures, each None if it was not synthesized."""
        result = self.results.get(candidate)
        return {name: getattr(result, name, None) for name in COLUMNS}

    @property
    def rank_correlation(self) -> float | None:
        """Spearman's coefficient of the estimate against logic cells plus flip-flops.

        It is None for fewer than three points, or where either side does not vary.
        """
        estimates = [candidate.cost.total for candidate in self.results]
        real = [result.logic_cells + result.flip_flops for result in self.results.values()]
        if len(real) < 3 or not (np.ptp(estimates) and np.ptp(real)):
            return None
        return float(spearmanr(estimates, real).statistic)

    def __str__(self) -> str:
        if self.rank_correlation is None:
            return f"{len(self.results)} synthesized, too few to judge the cost estimate by"
        return (
            f"the cost estimate ranks {len(self.results)} cores as logic cells plus flip-flops do "
            f"with a Spearman correlation of {self.rank_correlation:.2f}"
        )


def synthesize_front(exploration: Exploration, progress: Progress = no_progress) -> FrontSynthesis:
    """Synthesize the Pareto points and the recommendation."""
    points, results = exploration.highlights, {}
    for done, candidate in enumerate(points):
        progress("Synthesis", done, len(points))
        results[candidate] = synthesize(Core(candidate.design), seeds=1)
    progress("Synthesis", len(points), len(points))
    return FrontSynthesis(results)
