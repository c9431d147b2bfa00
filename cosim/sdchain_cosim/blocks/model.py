"""The base class of the block models, which turn stimulus for the loop into words at the ports."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst

Words = NDArray[np.int64]
Flags = NDArray[np.bool_]


class BlockModel(ABC):
    """A model of the stages around the loop, with their state since the last reset.

    Pass the bursts to `drive` in the order in which they are sent. `missed` counts the planned loop
    input words that no port word produced.
    """

    def __init__(self, target: Target, seed: int) -> None:
        self.target, self.port, self.missed = target, target.port_word, 0
        self._random, self._vectors = np.random.default_rng([seed, 2]), 0

    def drive(self, burst: Burst, centred: Flags | None = None) -> Burst:
        """The burst with its port words, the loop input that they give, and any expected `out`.

        If the burst has no port words, they are chosen so that the loop gets the burst's `words`.
        Each loop word results from a range of port words. The choice favours the edges of that
        range, to expose a wrong gain or rounding. Vectors that are marked in `centred` use the
        middle of the range instead.
        """
        if burst.power or (burst.reset and self.target.interface.can_reset):
            self._vectors = 0
            self._reset()
        layout = burst.laid_out(self.target.interface.layout)
        burst = replace(burst, start=self._vectors)
        if burst.port is None:
            driven = self._apply_stages(self._with_port_words(burst, centred))
            self.missed += int(np.count_nonzero(driven.words != burst.words))
        else:
            driven = self._apply_stages(burst)
        self._vectors += -(-burst.beats(layout) // layout.group_beats) * layout.interleave
        return driven

    def _pick_from_ranges(self, low: Words, high: Words, centred: Flags | None) -> Words:
        """A port word from each range. An empty range gives the nearest word."""
        port, random = self.port, self._random
        low = low.clip(port.min, port.max)
        high = high.clip(low, port.max)
        # The range is wide where the stage saturates, so offsets of every magnitude are tried.
        step = np.minimum(1 << random.integers(port.bits, size=low.shape), high - low)
        choice = random.integers(6, size=low.shape) % 4  # The edges are twice as likely.
        words = np.choose(choice, [low, high, low + step, high - step])
        if centred is not None:
            # A range that ends at the port's limit is saturated, so its other end is used.
            centre = np.select([high == port.max, low == port.min], [low, high], (low + high) // 2)
            words[centred] = centre[centred]
        return words

    @abstractmethod
    def _reset(self) -> None:
        """Reset the state of the stages."""

    @abstractmethod
    def _with_port_words(self, burst: Burst, centred: Flags | None) -> Burst:
        """The burst with port words that give the loop its `words`, as nearly as possible."""

    @abstractmethod
    def _apply_stages(self, burst: Burst) -> Burst:
        """The burst with the loop input `words`, and any `out`, computed from its port words."""
