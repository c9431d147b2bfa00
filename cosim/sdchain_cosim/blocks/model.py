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

    Pass the bursts to `drive` in the order in which they are sent. `missed` counts the wanted loop
    input words that no port word produced.
    """

    def __init__(self, target: Target, seed: int) -> None:
        self.target, self.port, self.missed = target, target.port_word, 0
        self._random, self._vectors = np.random.default_rng([seed, 2]), 0

    def drive(self, burst: Burst, centred: Flags | None = None) -> Burst:
        """The burst with its port words, the loop input that they give, and any expected `out`.

        If the burst has no port words, they are chosen so that the loop gets the burst's `words`. A
        range of port words gives each loop word. The choice favours the edges of that range, which
        exposes a wrong gain or rounding. Vectors that are marked in `centred` use the middle
        instead.
        """
        if burst.power or (burst.reset and self.target.interface.can_reset):
            self._vectors = 0
            self._reset()
        layout = burst.laid_out(self.target.interface.layout)
        needs_port_words, burst = burst.port is None, replace(burst, start=self._vectors)
        driven = self._apply_stages(
            self._with_port_words(burst, centred) if needs_port_words else burst
        )
        if needs_port_words:
            self.missed += int(np.count_nonzero(driven.words != burst.words))
        self._vectors += -(-burst.beats(layout) // layout.group_beats) * layout.interleave
        return driven

    def _pick_from_ranges(self, low: Words, high: Words, centred: Flags | None) -> Words:
        """A port word from each range. An empty range gives the nearest word."""
        port, random = self.port, self._random
        low = low.clip(port.min, port.max)
        high = high.clip(low, port.max)
        # The range is wide where the stage saturates, so offsets of every magnitude are tried.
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
        """Reset the state of the stages."""

    @abstractmethod
    def _with_port_words(self, burst: Burst, centred: Flags | None) -> Burst:
        """The burst with port words that give the loop its `words`, as nearly as possible."""

    @abstractmethod
    def _apply_stages(self, burst: Burst) -> Burst:
        """The burst with the loop input `words`, and any `out`, computed from its port words."""
