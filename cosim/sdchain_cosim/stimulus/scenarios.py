"""The scenarios that test the arithmetic, and how long each is."""

from dataclasses import replace

import numpy as np

from sdchain import Design
from sdchain_cosim.dut.beats import Layout

from . import signals
from .bursts import Burst, Scenario
from .coverage import Coverage
from .directed import Director, directed_words

DIRECTED, JOINED = "corners", "arithmetic"


def is_long(layout: Layout) -> bool:
    """Filling and draining a chain costs the square of its size, so a long one does it seldom."""
    return layout.lanes > 8


def joined(scenarios: list[Scenario]) -> Scenario:
    """Scenarios of one plain burst each, as a single burst."""
    bursts = [scenario.bursts[0] for scenario in scenarios]
    return Scenario(JOINED, (replace(bursts[0], words=np.concatenate([b.words for b in bursts])),))


def vector_count(layout: Layout, samples: int, *, least: int = 2) -> int:
    """Whole groups of vectors with about this many samples, but fewer for a tiny array."""
    vectors = max(least, min(samples // layout.antennas, samples // 32))
    if layout.passes_last:
        vectors = max(vectors, 4 * least)
    return max(-(-vectors // layout.interleave), min(least, 2)) * layout.interleave


def data_scenarios(design: Design, layout: Layout, seed: int) -> tuple[list[Scenario], Coverage]:
    """Scenarios of one burst at full rate, which test the arithmetic, and their coverage."""
    directed, coverage = directed_words(design, vector_count(layout, 4096, least=4), seed)
    ladder = Director(design, seed).ladder(each_cell=layout.lanes > 1)
    words = {
        "zero": signals.zero_words(design, vector_count(layout, 128, least=1)),
        DIRECTED: layout.fill_groups(np.concatenate([directed, ladder])),
        "precoded": signals.precoded_words(design, vector_count(layout, 2048), seed),
        "random": signals.random_words(design, vector_count(layout, 1024), seed),
        "constants": signals.constant_words(design, vector_count(layout, 384, least=1)),
        "overload": signals.overload_words(design, vector_count(layout, 768, least=1), seed),
    }
    bursts = {name: Burst(words=value, seed=seed) for name, value in words.items()}
    return [Scenario(name, (burst,)) for name, burst in bursts.items()], coverage
