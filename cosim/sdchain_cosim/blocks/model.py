"""Takes stimulus for the loop to a block's ports, and follows the block's state between resets."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst

Words = NDArray[np.int64]
Flags = NDArray[np.bool_]


class BlockModel(ABC):
    """Bursts must be given to `drive` in the order in which they are played.

    `missed` counts the samples for which no port word gave the loop the word that was wanted.
    """

    def __init__(self, target: Target, seed: int) -> None:
        self.target, self.port, self.missed = target, target.port_word, 0
        self._random, self._vectors = np.random.default_rng([seed, 2]), 0

    def drive(self, burst: Burst, centred: Flags | None = None) -> Burst:
        """The burst with its port words, and with what the loop and the output make of them.

        Unless it has port words already, they are chosen to give the loop its `words`. They lie at
        the edges of the range that does so, where a wrong gain or rounding shows, except in vectors
        that are `centred`.
        """
        if burst.power or (burst.reset and self.target.interface.can_reset):
            self._vectors = 0
            self._reset()
        layout = burst.laid_out(self.target.interface.layout)
        wanted, burst = burst.port is None, replace(burst, start=self._vectors)
        driven = self._run(self._aim(burst, centred) if wanted else burst)
        if wanted:
            self.missed += int(np.count_nonzero(driven.words != burst.words))
        self._vectors += -(-burst.beats(layout) // layout.group_beats) * layout.interleave
        return driven

    def _choose(self, low: Words, high: Words, centred: Flags | None) -> Words:
        """A port word from each range. An empty range gives the nearest word."""
        port, random = self.port, self._random
        low = low.clip(port.min, port.max)
        high = high.clip(low, port.max)
        # Where the stage saturates the range is wide, and steps of every size sample it.
        step = np.minimum(1 << random.integers(port.bits, size=low.shape), high - low)
        words = np.choose(
            random.integers(6, size=low.shape) % 4, [low, high, low + step, high - step]
        )
        if centred is not None:
            centre = np.where(
                high == port.max, low, np.where(low == port.min, high, (low + high) // 2)
            )
            words[centred] = centre[centred]
        return words

    @abstractmethod
    def _reset(self) -> None:
        """Return any state of the stages to that after a reset."""

    @abstractmethod
    def _aim(self, burst: Burst, centred: Flags | None) -> Burst:
        """The burst with port words that give the loop its `words`, as nearly as possible."""

    @abstractmethod
    def _run(self, burst: Burst) -> Burst:
        """The burst with the `words`, and any words `out`, that its port words give."""
