"""The vectors from which the scenarios for one core are put together."""

from random import Random

import numpy as np

from sdchain_cosim.dut.target import Target

from .bursts import FULL_RATE, Burst, Traffic
from .scenarios import DIRECTED, data_words
from .sensitive import OPENING_ANTENNAS, SensitiveVectors, Words

_OPENERS, _SENSITIVE = 12, 32


class VectorLibrary:
    """`data` has the vectors that test the arithmetic, and `coverage` what they reach.

    `settling` beats fill the core's pipeline, and show the effect of every stale residue.
    """

    def __init__(self, target: Target, seed: int) -> None:
        design, interface = target.core.design, target.interface
        self.design, self.interface, self.layout = design, interface, interface.layout
        self.random, self.sensitive = Random(seed), SensitiveVectors(design, target.domain, seed)
        self.data, self.coverage = data_words(design, self.layout, target.domain, seed)
        self._openers = self.sensitive.openers(_OPENERS)
        self._pools = self.data[DIRECTED], self.sensitive.vectors(_SENSITIVE)
        antennas = self.sensitive.loop.reach + OPENING_ANTENNAS + 4
        opening = min(self.layout.group_beats, antennas * self.layout.interleave)
        self.settling = interface.likely_latency + opening + 8

    def opened(self, words: Words) -> Words:
        """`words`, after a group of vectors that show every tap."""
        chosen = self.random.choices(range(_OPENERS), k=self.layout.interleave)
        return np.concatenate([self._openers[chosen], words])

    def burst(
        self, beats: int, traffic: Traffic = FULL_RATE, *, cut: bool = False, jam: int = 0
    ) -> Burst:
        """Steered vectors, on which any slip shows at once: more than `beats`, or cut there if the
        core has a reset."""
        count = beats // self.layout.group_beats * self.layout.interleave
        pools = self._pools[1:] if traffic.long_stall else self._pools
        later = [self.random.choice(self.random.choice(pools)) for _ in range(count)]
        return Burst(
            words=self.opened(np.array(later, np.int64).reshape(count, *self._openers.shape[1:])),
            traffic=traffic,
            seed=self.random.getrandbits(32),
            cut=beats if cut and self.interface.can_reset else None,
            jam=jam,
        )
