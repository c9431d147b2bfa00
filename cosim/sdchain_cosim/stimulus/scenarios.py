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

# Scenario names. A long chain runs all datapath vectors but the zeros as one scenario, `JOINED`.
DIRECTED, JOINED, ZERO = "corners", "arithmetic", "zero"


def is_long_chain(layout: Layout) -> bool:
    """Whether the core has so many lanes that it should get fewer bursts.

    The time to simulate filling and draining a chain grows with the square of its length.
    """
    return layout.lanes > 8


def vector_count(layout: Layout, samples: int, *, least: int = 2) -> int:
    """The number of vectors, in whole groups, for about `samples` samples; fewer in tiny arrays."""
    vectors = max(least, min(samples // layout.antennas, samples // 32))
    if layout.passes_last:
        vectors = max(vectors, 4 * least)
    return max(-(-vectors // layout.interleave), min(least, 2)) * layout.interleave


def data_words(
    design: Design, layout: Layout, domain: Domain, seed: int
) -> tuple[dict[str, Words], Coverage]:
    """The vectors of each datapath scenario, in whole groups, and their coverage."""
    directed, coverage = directed_words(design, vector_count(layout, 4096, least=4), seed, domain)
    steered = [
        directed,
        DirectedVectors(design, seed, domain).walking_ones(each_cell=layout.lanes > 1),
    ]
    coincident, pairs = coincident_words(design, seed, domain)
    steered, coverage = [*steered, coincident], Coverage(coverage.bins + pairs.bins)
    if layout.lanes > 1:
        more, cells = cell_words(design, layout.lanes, seed, domain)
        steered, coverage = [*steered, more], Coverage(coverage.bins + cells.bins)
    words = {
        DIRECTED: layout.fill_groups(np.concatenate(steered)),
        "precoded": signals.precoded_words(design, vector_count(layout, 2048), seed),
        "random": signals.random_words(design, vector_count(layout, 1024), seed),
        "constants": signals.constant_words(design, vector_count(layout, 384, least=1)),
        "overload": signals.overload_words(design, vector_count(layout, 768, least=1), seed),
        ZERO: signals.zero_words(design, vector_count(layout, 128, least=1)),
    }
    return {name: domain.fit(value) for name, value in words.items()}, coverage
