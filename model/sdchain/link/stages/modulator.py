"""The modulators as stages of the link: in floating point, or bit for bit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdchain.link import kernels
from sdchain.modulator.compiled.loops import Codes, FloatLoop, new_tile
from sdchain.records.design import Design

from .precoder import PrecodedBlock, Tile
from .receiver import ReceivedBlock, Receiver


class TileLoop(Protocol):
    """A fixed-point loop with the interface of `FixedLoop`, such as simulated RTL."""

    dtype: type

    def run(self, tile: NDArray[Any], codes: Codes) -> None: ...


LoopFactory = Callable[[Design], TileLoop]


class Modulator(ABC):
    """Turns a precoded block into the samples that the DACs send."""

    @abstractmethod
    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        """Modulate `scale` times the block, and pass the output to `receiver`."""


class Clipper(Modulator):
    """DACs of full resolution, whose range is ±`top`."""

    def __init__(self, top: int) -> None:
        self._top = top

    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        scaled = (np.multiply(tile, scale, out=tile) for tile in block.tiles())
        return receiver.receive(np.clip(tile, -self._top, self._top, out=tile) for tile in scaled)


class FloatModulator(Modulator):
    """The float loop. One fused kernel runs the precoder, the loop and the channel."""

    def __init__(self, design: Design) -> None:
        self._loop = FloatLoop(design)

    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        kernels.float_link(block.source, scale, self._loop.arguments, receiver.sink, block.tile)
        return receiver.demodulate()


class FixedModulator(Modulator):
    """The bit-accurate `loop`, fed with words that are rounded and saturated."""

    def __init__(self, design: Design, loop: TileLoop) -> None:
        self._design, self._loop = design, loop

    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        return receiver.receive(self._tiles(block, scale))

    def _tiles(self, block: PrecodedBlock, scale: float) -> Iterator[Tile]:
        design, loop = self._design, self._loop
        fixed, word = design.require_fixed(), design.formats.input
        limits = (-fixed.amplitude, fixed.amplitude) if fixed.amplitude else (word.min, word.max)
        low, high = map(_float_toward_zero, limits)
        words, codes = new_tile(design.array, loop.dtype), new_tile(design.array, np.int16)
        for tile in block.tiles():
            kernels.round_tile(tile, scale * 2.0**fixed.data_frac, low, high, words)
            loop.run(words, codes)
            kernels.codes_to_levels(codes, design.levels - 1, tile)
            yield tile


def _float_toward_zero(word: int) -> float:
    """The double nearest to `word` that is no larger in magnitude."""
    nearest = float(word)
    return nearest if abs(nearest) <= abs(word) else math.nextafter(nearest, 0)
