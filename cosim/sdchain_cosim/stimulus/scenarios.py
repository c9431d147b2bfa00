"""The vectors of the scenarios that test the datapath, and the length of each scenario."""

import numpy as np

from sdchain import Design
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.domain import Domain

from . import signals
from .coincidences import coincident_words
from .coverage import Coverage
from .directed import DirectedVectors, cell_words, directed_words
from .sensitive import Words

# Scenario names. On a long chain, `ALL_DATAPATH` joins the datapath scenarios other than `ZERO`.
DIRECTED, ALL_DATAPATH, ZERO = "corners", "arithmetic", "zero"


def is_long_chain(layout: Layout) -> bool:
    """Whether the core has so many lanes that it should get fewer bursts.

    The time to simulate filling and draining a chain grows with the square of its length.
    """
    return layout.lanes > 8


def vector_count(layout: Layout, samples: int, *, least: int = 2) -> int:
    """A number of vectors, in whole groups, with about `samples` samples. Tiny arrays get fewer."""
    vectors = max(least, min(samples // layout.antennas, samples // 32))
    if layout.passes_last:
        vectors = max(vectors, 4 * least)
    return max(-(-vectors // layout.interleave), min(least, 2)) * layout.interleave


def data_words(
    design: Design, layout: Layout, domain: Domain, seed: int
) -> tuple[dict[str, Words], Coverage]:
    """The vectors of each datapath scenario, in whole groups, and their coverage."""
    directed, coverage = directed_words(design, vector_count(layout, 4096, least=4), seed, domain)
    walking = DirectedVectors(design, seed, domain).walking_ones(each_cell=layout.lanes > 1)
    coincident, coincidence_coverage = coincident_words(design, seed, domain)
    steered, bins = [directed, walking, coincident], coverage.bins + coincidence_coverage.bins
    if layout.lanes > 1:
        per_cell, cell_coverage = cell_words(design, layout.lanes, seed, domain)
        steered.append(per_cell)
        bins += cell_coverage.bins
    words = {
        DIRECTED: layout.fill_groups(np.concatenate(steered)),
        "precoded": signals.precoded_words(design, vector_count(layout, 2048), seed),
        "random": signals.random_words(design, vector_count(layout, 1024), seed),
        "constants": signals.constant_words(design, vector_count(layout, 384, least=1)),
        "overload": signals.overload_words(design, vector_count(layout, 768, least=1), seed),
        ZERO: signals.zero_words(design, vector_count(layout, 128, least=1)),
    }
    return {name: domain.fit(value) for name, value in words.items()}, Coverage(bins)
