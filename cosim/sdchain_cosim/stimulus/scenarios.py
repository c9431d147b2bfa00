"""The default run: which scenarios there are, and how long each is."""

from dataclasses import replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design

from ..beats import Layout
from . import signals
from .arithmetic import Arithmetic
from .bursts import Burst, Scenario, Traffic
from .coverage import Coverage
from .directed import Director, directed_words

DIRECTED, JOINED = "corners", "arithmetic"

_STALLS = (
    Traffic(gaps=0.2, linger=True),
    Traffic(stalls=0.2, linger=True),
    Traffic(gaps=0.1, stalls=0.1, lazy=True, linger=True),
    Traffic(gaps=0.35, stalls=0.35),
)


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


class Disturbances:
    """Scenarios that test the control logic, on steered vectors, where any slip shows at once."""

    def __init__(
        self, design: Design, layout: Layout, pool: NDArray[np.int64], latency: int, seed: int
    ) -> None:
        self._layout, self._pool, self._latency = layout, pool, latency
        self._random = Random(seed)
        reach = max((term.offset for term in Arithmetic.of(design).active), default=0)
        # Enough beats to fill the pipeline, and to see the effect of every stale residue.
        self._settling = latency + min(layout.group_beats, (reach + 16) * layout.interleave) + 8

    def _burst(self, beats: int, traffic: Traffic, *, cut: bool, jam: int = 0) -> Burst:
        vectors = (beats // self._layout.group_beats + 1) * self._layout.interleave
        chosen = self._random.choices(range(len(self._pool)), k=vectors)
        return Burst(
            words=self._pool[chosen],
            traffic=traffic,
            seed=self._random.getrandbits(32),
            cut=beats if cut else None,
            jam=jam,
        )

    def stalls(self) -> Scenario:
        """Pauses on either side and on both, across at least one end of a vector."""
        group = self._layout.group_beats
        beats = max(group + self._settling, min(160, 24 * group))
        *short, whole = _STALLS
        if is_long(self._layout):
            bursts = [self._burst(12, short[-1], cut=False)]
            whole = Traffic(gaps=0.15, stalls=0.35)
        else:
            bursts = [self._burst(beats, traffic, cut=group > 128) for traffic in short]
        return Scenario("stalls", (*bursts, self._burst(beats + 16, whole, cut=False)))

    def resets(self) -> Scenario:
        """Resets in mid-vector: at full rate, with the output blocked, and amid pauses."""
        group, bursts = self._layout.group_beats, []
        kinds = [(Traffic(), 0), (Traffic(), 8), (_STALLS[-1], 0), (Traffic(), 1)]
        if is_long(self._layout):
            full = self._burst(self._settling, Traffic(), cut=True, jam=8)
            partly = self._burst(8, Traffic(), cut=True)
            return Scenario("resets", (partly, full, self._burst(8, Traffic(), cut=False)))
        for traffic, jam in kinds * (2 if self._settling < 64 else 1):
            beats = self._settling + self._random.randrange(min(group, 32))
            beats += group > 1 and beats % group == 0
            bursts.append(self._burst(beats, traffic, cut=True, jam=jam))
        return Scenario("resets", (*bursts, self._burst(self._settling, Traffic(), cut=False)))
