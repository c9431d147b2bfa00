"""The scenarios that test the arithmetic, and how long each is."""

import numpy as np

from sdchain import Design
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.domain import Domain

from . import signals
from .coincidences import coincident_words
from .coverage import Coverage
from .directed import DirectedVectors, cell_words, directed_words
from .sensitive import Words

DIRECTED, JOINED, ZERO = "corners", "arithmetic", "zero"


def is_long(layout: Layout) -> bool:
    """Filling and draining a chain costs the square of its size, so a long one does it seldom."""
    return layout.lanes > 8


def vector_count(layout: Layout, samples: int, *, least: int = 2) -> int:
    """Whole groups of vectors with about this many samples, but fewer for a tiny array."""
    vectors = max(least, min(samples // layout.antennas, samples // 32))
    if layout.passes_last:
        vectors = max(vectors, 4 * least)
    return max(-(-vectors // layout.interleave), min(least, 2)) * layout.interleave


def data_words(
    design: Design, layout: Layout, domain: Domain, seed: int
) -> tuple[dict[str, Words], Coverage]:
    """Whole groups of vectors that test the arithmetic, by scenario, and their coverage."""
    directed, coverage = directed_words(design, vector_count(layout, 4096, least=4), seed, domain)
    steered = [directed, DirectedVectors(design, seed, domain).ladder(each_cell=layout.lanes > 1)]
    together, pairs = coincident_words(design, seed, domain)
    steered, coverage = [*steered, together], Coverage(coverage.bins + pairs.bins)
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
