"""Test vectors for a core with logic before or after the loop: a front end, or the user's own.

Such a core's output depends on all its input since the reset, so each sequence must start with a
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
from sdchain_cosim.stimulus.sensitive import Words

from .sequences import BenchSequence

UNCHECKED = "long histories, short vectors and a start on zeros, which `sdchain cosim` runs"

_DITHER_PAUSE = 5


class DitherPattern(Model):
    """Says which vectors have no dither: those in range(first, end), and every `pause`-th one."""

    first: int = 0
    end: int = 0
    pause: int = 0

    def enables(self, vectors: int) -> NDArray[np.bool_]:
        number = np.arange(vectors)
        off = (self.first <= number) & (number < self.end)
        if self.pause:
            off |= number % self.pause == self.pause - 1
        return ~off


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
    for sequence in sequences:
        has_whole_vectors = sequence.span == group and sequence.name != "short vectors"
        if has_whole_vectors and not sequence.start and sequence.name != "history":
            yield sequence._replace(beats=min(sequence.beats, beats), window=beats, resets=True)
