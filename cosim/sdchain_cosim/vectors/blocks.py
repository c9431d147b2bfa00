"""Test vectors for a block with stages around the loop.

Such a block's output depends on all its input since the reset, so each sequence must start with a
reset and at the start of the files.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdchain.records.schema import Model
from sdchain_cosim.blocks.scenarios import PORT_WORDS, block_model, port_scenario
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.scenarios import DIRECTED

from .sequences import BenchSequence

Words = NDArray[np.int64]

UNCHECKED = "long histories, short vectors and a start on zeros, which `sdchain cosim` runs"

_DITHER_PAUSE = 5


class DitherPattern(Model):
    """Dither is off for the vectors in range(first, end), and for the last of every `pause`."""

    first: int = 0
    end: int = 0
    pause: int = 0

    def enables(self, vectors: int) -> NDArray[np.bool_]:
        number = np.arange(vectors)
        off = (self.first <= number) & (number < self.end)
        return ~(off | (number % self.pause == self.pause - 1)) if self.pause else ~off


def block_vectors(
    target: Target, sections: Mapping[str, Words], seed: int
) -> tuple[dict[str, Words], Burst, DitherPattern]:
    """Add a section that tests the stages, and join all sections into one burst after a reset.

    Returns the sections, the burst and the dither pattern. The section of corners needs its exact
    words, so it is sent without dither.
    """
    model, scenario = block_model(target, seed), port_scenario(target, seed)
    assert model
    parts, pattern = dict(sections), DitherPattern()
    if scenario:
        parts[PORT_WORDS] = np.concatenate([burst.words for burst in scenario.bursts[:2]])
    words = np.concatenate(list(parts.values()))
    if target.interface.has("dither_enable"):
        first = sum(len(parts[name]) for name in list(parts)[: list(parts).index(DIRECTED)])
        pattern = DitherPattern(first=first, end=first + len(parts[DIRECTED]), pause=_DITHER_PAUSE)
    dither = pattern.enables(len(words)) if target.core.design.front else None
    port = model.drive(Burst(words=words, dither=dither)).inputs.copy()
    if scenario:
        port[-len(scenario.bursts[1].inputs) :] = scenario.bursts[1].inputs
    burst = Burst(words=words, port=port, dither=dither)
    return parts, next(run_from_reset(target, [burst])), pattern


def run_from_reset(target: Target, bursts: Iterable[Burst]) -> Iterator[Burst]:
    """Run the bursts through the model of the target's stages, if any, after a single reset."""
    model = block_model(target)
    for number, burst in enumerate(bursts):
        yield model.drive(replace(burst, reset=number == 0)) if model else burst


def playable_from_reset(
    sequences: Iterable[BenchSequence], target: Target, beats: int
) -> Iterator[BenchSequence]:
    """Keep the sequences that can start from a reset and the start of the files, and adapt them.

    `beats` is the length of the files.
    """
    group = target.interface.layout.group_beats
    for item in sequences:
        if item.span == group and not item.start and item.name not in ("history", "short vectors"):
            yield item._replace(beats=min(item.beats, beats), window=beats, resets=True)
