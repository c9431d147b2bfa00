"""The scenarios that test the control logic: pauses, resets and framing."""

from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.dut.beats import Layout

from .arithmetic import Arithmetic
from .bursts import Burst, ResetInputs, Scenario, Traffic
from .scenarios import is_long

BLACKOUT_CYCLES = 300
DEEPEST_BUFFER = 4200  # samples

_STALLS = (
    Traffic(gaps=0.2, linger=True),
    Traffic(stalls=0.2, linger=True),
    Traffic(gaps=0.1, stalls=0.1, lazy=True, linger=True),
    Traffic(gaps=0.35, stalls=0.35),
)


def _most_telling(design: Design, pool: NDArray[np.int64]) -> NDArray[np.int64]:
    """The vector whose codes change most if the state is lost in a blackout, after three beats."""
    flat = pool.reshape(len(pool), -1, 2)
    restarted = np.roll(flat, -3, axis=1).reshape(pool.shape)
    kept, lost = (modulate_fixed(design, w).codes.reshape(flat.shape) for w in (pool, restarted))
    return pool[(kept[:, 3:] != lost[:, :-3])[:, :24].sum(axis=(1, 2)).argmax()]


class Disturbances:
    """Scenarios that test the control logic, on steered vectors, where any slip shows at once."""

    def __init__(
        self, design: Design, layout: Layout, pool: NDArray[np.int64], latency: int, seed: int
    ) -> None:
        self._layout, self._pool, self._latency = layout, pool, latency
        self._random = Random(seed)
        self._telling = _most_telling(design, pool)
        reach = max((term.offset for term in Arithmetic.of(design).active), default=0)
        # Enough beats to fill the pipeline, and to see the effect of every stale residue.
        self._settling = latency + min(layout.group_beats, (reach + 16) * layout.interleave) + 8

    def _burst(self, beats: int, traffic: Traffic, *, cut: bool, jam: int = 0) -> Burst:
        vectors = (beats // self._layout.group_beats + 1) * self._layout.interleave
        chosen = self._random.choices(range(len(self._pool)), k=vectors)
        return Burst(
            words=self._pool[chosen],
            traffic=traffic,
            seed=self._random.getrandbits(32),
            cut=beats if cut else None,
            jam=jam,
        )

    def stalls(self) -> Scenario:
        """Pauses on either side and on both, across at least one end of a vector."""
        group = self._layout.group_beats
        beats = max(group + self._settling, min(160, 24 * group))
        *short, whole = _STALLS
        if is_long(self._layout):
            bursts = [self._burst(12, short[-1], cut=False)]
            whole = Traffic(gaps=0.15, stalls=0.35)
        else:
            bursts = [self._burst(beats, traffic, cut=group > 128) for traffic in short]
        bursts.append(self._burst(beats + 16, whole, cut=False))
        # A core that pushes back ends this burst early; only a deep buffer takes all of it.
        deep = max(DEEPEST_BUFFER // self._layout.lanes, 3 * self._latency)
        blackout = Traffic(blackout=40 if is_long(self._layout) else BLACKOUT_CYCLES)
        bursts.append(replace(self._burst(deep, blackout, cut=True), cut_at_output=True))
        bursts[-1].words[: self._layout.interleave] = self._telling
        return Scenario("stalls", tuple(bursts))

    def resets(self) -> Scenario:
        """Resets in mid-vector: at full rate, with the output blocked, and amid pauses."""
        group, bursts = self._layout.group_beats, []
        kinds = [(Traffic(), 0), (Traffic(), 8), (_STALLS[-1], 0), (Traffic(), 1)]
        if is_long(self._layout):
            full = self._burst(self._settling, Traffic(), cut=True, jam=8)
            partly = self._burst(8, Traffic(), cut=True)
            return Scenario("resets", (partly, full, self._burst(8, Traffic(), cut=False)))
        for traffic, jam in kinds * (2 if self._settling < 64 else 1):
            beats = self._settling + self._random.randrange(min(group, 32))
            beats += group > 1 and beats % group == 0
            bursts.append(self._burst(beats, traffic, cut=True, jam=jam))
        bursts += self._reset_sweep()
        return Scenario("resets", (*bursts, self._burst(self._settling, Traffic(), cut=False)))

    def _reset_sweep(self) -> list[Burst]:
        """Every combination of inputs during a reset, which finds the core running or blocked;
        then resets while a vector's last beat waits at the output. Each burst tests its own reset,
        and leaves the state that the next one's will find."""
        group, bursts = self._layout.group_beats, []
        both = (True, False)
        beats = min(self._settling, self._latency + 24 * self._layout.interleave)
        beats += group > 1 and beats % group == 0
        for jam, valid, framing, ready in product((0, 8), both, both, both):
            # Whether a stale residue changes a code is chance, so the likeliest slips get more.
            for _ in range(3 if valid and ready and not jam else 1):
                inputs = ResetInputs(valid=valid, framing=framing, ready=ready)
                bursts.append(
                    replace(self._burst(beats, Traffic(), cut=True, jam=jam), reset=inputs)
                )
        for valid in both:
            waiting = self._burst(max(group - 1, 1), Traffic(), cut=True, jam=8)
            inputs = ResetInputs(valid=valid, framing=False, ready=False)
            after = self._burst(beats, Traffic(), cut=True)
            bursts += [replace(waiting, cut_at_output=True), replace(after, reset=inputs)]
        return [self._burst(beats, Traffic(), cut=True), *bursts]

    def framing(self) -> Scenario:
        """Vectors that `last` ends early, after each of which the state must be clear."""
        layout, bursts = self._layout, []
        for most in (1, 5, 24):
            length = min(most, layout.antennas - 1) * layout.interleave
            short = replace(self._burst(length, Traffic(), cut=False), length=length, closed=True)
            after = self._burst(self._settling, Traffic(), cut=True)
            bursts += [short, replace(after, reset=False)]
        return Scenario("framing", tuple(bursts))
