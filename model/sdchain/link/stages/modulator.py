"""The modulators as stages of the link: in floating point, or bit for bit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdchain.link import kernels
from sdchain.modulator.compiled.front_kernels import clip_tile, round_tile
from sdchain.modulator.compiled.kernels import float_loop
from sdchain.modulator.compiled.loops import Codes, FixedLoop, FloatLoop, new_tile
from sdchain.modulator.front import FixedFront, FloatFront
from sdchain.records.design import Design

from .precoder import PrecodedBlock, Tile
from .receiver import ReceivedBlock, Receiver

InputScaling = tuple[float, float, float]
"""The factor from a block's samples to a core's input words, and the lowest and highest word."""


class TileLoop(Protocol):
    """A bit-accurate core, with its front end if it has one: the model, or simulated RTL."""

    dtype: type

    def seek(self, vector: int) -> None:
        """Move the dither to this vector number. Simulated RTL cannot seek, and ignores this."""

    def run(self, tile: NDArray[Any], codes: Codes) -> None: ...


class ModelLoop:
    """The fixed-point model as a `TileLoop`."""

    def __init__(self, design: Design) -> None:
        self._loop = FixedLoop(design)
        self._front = FixedFront(design) if design.front else None
        self._words = new_tile(design.array, self._loop.dtype)
        self.dtype = np.float64 if design.front else self._loop.dtype

    def seek(self, vector: int) -> None:
        if self._front:
            self._front.seek(vector)

    def run(self, tile: NDArray[Any], codes: Codes) -> None:
        if self._front:
            self._front.apply(tile, self._words)
            tile = self._words
        self._loop.run(tile, codes)

    def run_block(
        self, block: PrecodedBlock, scaling: InputScaling, receiver: Receiver, codes: Codes
    ) -> bool:
        """Send the whole block in one kernel. False if the words are too wide for it."""
        front, loop = self._front, self._loop.arguments
        if loop is None or (front and front.arguments is None):
            return False
        arguments, window = (front.arguments, front.dither.window) if front else (None, 0)
        tiles = block.tile, self._words, codes
        kernels.fixed_link(block.source, scaling, arguments, window, loop, receiver.sink, tiles)
        return True


LoopFactory = Callable[[Design], TileLoop]


class Modulator(ABC):
    """Turns a precoded block into the samples that the DACs send.

    `gain` is the actual gain over the intended one. It differs from 1 for a fixed-point front end,
    whose gain is rounded to a short constant.
    """

    gain = 1.0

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


class SaturatingFloatModulator(Modulator):
    """The float loop after its front end or, without one, after a clip to the safe amplitude."""

    def __init__(self, design: Design, first_vector: int) -> None:
        self._design, self._loop, self._first_vector = design, FloatLoop(design), first_vector

    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        return receiver.receive(self._tiles(block, scale))

    def _tiles(self, block: PrecodedBlock, scale: float) -> Iterator[Tile]:
        design = self._design
        front = FloatFront(design, self._first_vector) if design.front else None
        for tile in block.tiles():
            if front:
                front.apply(tile, scale)
            else:
                clip_tile(tile, scale, design.drive)
            float_loop(tile, 1.0, *self._loop.arguments, None)
            yield tile


class FixedModulator(Modulator):
    """The bit-accurate `loop`, fed with words that are rounded and saturated."""

    def __init__(self, design: Design, loop: TileLoop, first_vector: int) -> None:
        self._design, self._loop, self._first_vector = design, loop, first_vector
        fixed, word = design.require_fixed(), design.port_word
        self._limits, self._lsbs_per_level = (word.min, word.max), 2.0**fixed.data_frac
        if design.front:
            self._lsbs_per_level = design.front.input_rms / (design.full_load_rms or 1)
            self.gain = self._lsbs_per_level * design.front_formats.real_gain
        elif fixed.amplitude:
            self._limits = -fixed.amplitude, fixed.amplitude

    def send(self, block: PrecodedBlock, scale: float, receiver: Receiver) -> ReceivedBlock:
        loop, codes = self._loop, new_tile(self._design.array, np.int16)
        low, high = map(_float_toward_zero, self._limits)
        scaling = scale * self._lsbs_per_level, low, high
        loop.seek(self._first_vector)
        if isinstance(loop, ModelLoop) and loop.run_block(block, scaling, receiver, codes):
            return receiver.demodulate()
        return receiver.receive(self._tiles(block, scaling, codes))

    def _tiles(self, block: PrecodedBlock, scaling: InputScaling, codes: Codes) -> Iterator[Tile]:
        words = new_tile(self._design.array, self._loop.dtype)
        for tile in block.tiles():
            round_tile(tile, *scaling, words)
            self._loop.run(words, codes)
            kernels.codes_to_levels(codes, self._design.levels - 1, tile)
            yield tile


def _float_toward_zero(word: int) -> float:
    """The double nearest to `word` that is no larger in magnitude."""
    nearest = float(word)
    return nearest if abs(nearest) <= abs(word) else math.nextafter(nearest, 0)
