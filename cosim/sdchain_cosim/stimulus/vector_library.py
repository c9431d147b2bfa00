"""Builds and caches the test vectors that the scenarios share."""

from random import Random

import numpy as np

from sdchain_cosim.dut.target import Target

from .bursts import FULL_RATE, Burst, Traffic
from .scenarios import DIRECTED, data_words
from .sensitive import OPENING_ANTENNAS, SensitiveVectors, Words

_OPENING_VECTORS, _SENSITIVE_VECTORS = 12, 32


class VectorLibrary:
    """The vectors for one core and one seed.

    Attributes:
        data: The vectors of each datapath scenario.
        coverage: The coverage of `data`.
        settling_beats: The number of beats after a reset that fill the core's pipeline, and let
            any stale residue reach the output.
    """

    def __init__(self, target: Target, seed: int) -> None:
        design, interface = target.core.design, target.interface
        self.design, self.interface, self.layout = design, interface, interface.layout
        self.random, self.sensitive = Random(seed), SensitiveVectors(design, target.domain, seed)
        self.data, self.coverage = data_words(design, self.layout, target.domain, seed)
        self._opening_vectors = self.sensitive.opening_vectors(_OPENING_VECTORS)
        self._sensitive_pool = self.sensitive.vectors(_SENSITIVE_VECTORS)
        antennas = self.sensitive.loop.reach + OPENING_ANTENNAS + 4
        opening = min(self.layout.group_beats, antennas * self.layout.interleave)
        self.settling_beats = interface.likely_latency + opening + 8

    def with_opening(self, words: Words) -> Words:
        """`words`, preceded by one group of the vectors from `SensitiveVectors.opening_vectors`."""
        chosen = self.random.choices(range(_OPENING_VECTORS), k=self.layout.interleave)
        return np.concatenate([self._opening_vectors[chosen], words])

    def burst(
        self,
        beats: int,
        traffic: Traffic = FULL_RATE,
        *,
        cut: bool = False,
        stall_after_cut: int = 0,
    ) -> Burst:
        """A burst of more than `beats` beats, in which a wrong state soon changes a code.

        With `cut`, the burst is cut off after `beats` beats, provided that the core has a reset.
        """
        count = beats // self.layout.group_beats * self.layout.interleave
        pools = [self._sensitive_pool]
        if not traffic.long_stall:
            pools.insert(0, self.data[DIRECTED])
        vectors = [self.random.choice(self.random.choice(pools)) for _ in range(count)]
        words = np.array(vectors, np.int64).reshape(count, *self._opening_vectors.shape[1:])
        return Burst(
            words=self.with_opening(words),
            traffic=traffic,
            seed=self.random.getrandbits(32),
            cut=beats if cut and self.interface.can_reset else None,
            stall_after_cut=stall_after_cut,
        )
