"""Proposes shorter stimuli that may show the same failure as a long one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import trace
from sdchain_cosim.checking.verdict import Failure
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic
from sdchain_cosim.stimulus.bursts import FULL_RATE, Burst
from sdchain_cosim.stimulus.steering import Steering

Bursts = tuple[Burst, ...]


def size(bursts: Bursts, layout: Layout) -> int:
    """The number of samples that these bursts send."""
    return sum(burst.cut or burst.beats(layout) for burst in bursts) * layout.lanes


def candidates(target: Target, bursts: Bursts, failure: Failure) -> list[Bursts]:
    """Parts of `bursts` that may still fail, smallest first. The last of `bursts` has failed."""
    *earlier, burst = bursts
    if burst.accesses:
        return []
    layout = burst.laid_out(target.interface.layout)
    group, mismatch = layout.group_beats, failure.mismatch
    end = mismatch.beat + 1 if mismatch else burst.cut or burst.beats(layout)
    if not mismatch and failure.kind != "missing" and failure.cycle is not None:
        end = min(end, failure.cycle + 1)
    # A core may hold back part of a vector, so only whole vectors can show that output is missing.
    unit = group if failure.kind == "missing" or not target.interface.can_reset else 1
    singles = [_part(burst, layout, 0, n * unit) for n in _lengths(-(-end // unit), dense=2)]
    if mismatch:
        starts = {max(mismatch.beat // group - back, 0) * group for back in (0, 1)}
        parts = [_part(burst, layout, start, -(-end // unit) * unit) for start in starts]
        singles += [*(replace(part, traffic=FULL_RATE) for part in parts), *parts]
        if layout.lanes == 1 and target.interface.can_reset and not (burst.power or burst.span):
            singles += _recreated_accumulators(target, burst.words[mismatch.vector], mismatch.beat)
    stimuli: list[Bursts] = [(single,) for single in singles]
    if earlier and (cut := earlier[-1].cut):
        after = _part(burst, layout, 0, end)
        stimuli += [(replace(earlier[-1], cut=n), after) for n in _lengths(cut, dense=2)]
    return sorted(stimuli, key=lambda item: size(item, layout))


def _lengths(most: int, *, dense: int) -> Sequence[int]:
    """Lengths to try: each one up to `dense`, then the powers of two, and `most` itself."""
    doubling = (1 << bit for bit in range(most.bit_length()))
    return sorted({*range(1, min(dense, most) + 1), *doubling, most})


def _part(burst: Burst, layout: Layout, start: int, end: int) -> Burst:
    """A burst with the beats from `start`, where a group begins, up to `end`, after a reset."""
    first_group, end_group = start // layout.group_beats, -(-end // layout.group_beats)
    part = burst.vectors(first_group * layout.interleave, end_group * layout.interleave)
    return Burst(
        words=part.words,
        port=part.port,
        dither=part.dither,
        traffic=replace(burst.traffic, long_stall=0),
        seed=burst.seed,
        length=end - start,
        reset=burst.reset or True,
        power=burst.power,
        span=burst.span,
    )


def _recreated_accumulators(
    target: Target, vector: NDArray[np.int64], beat: int
) -> Iterator[Burst]:
    """Short bursts that recreate the last few accumulators before the mismatch, from antenna 0."""
    design, layout = target.core.design, target.interface.layout
    _, index = layout.locate(beat)
    steps = list(trace(design, vector.reshape(-1, 2).tolist()))[: index + 1]
    steering = Steering(LoopArithmetic.of(design, target.domain), Random(0))
    for length in _lengths(len(steps), dense=20)[:-1]:
        for step in steps[-length:]:
            steering.put(*(steering.input_above(r, acc) for r, acc in enumerate(step.accumulator)))
        words = np.zeros((layout.interleave, layout.antennas, 2), dtype=np.int64)
        words[:, :length] = steering.take()
        yield Burst(words=words.reshape(-1, *vector.shape), length=length * layout.interleave)
