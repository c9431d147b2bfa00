"""The scenarios that test the control logic: pauses, resets, framing and power-ups."""

from dataclasses import replace
from itertools import product

import numpy as np

from sdchain_cosim.dut.interface import Interface

from .bursts import FULL_RATE, Burst, Power, ResetInputs, Scenario, Traffic
from .scenarios import ZERO, is_long
from .vector_library import VectorLibrary

POWER_UPS: dict[str, Power] = {f"power-up, {name}": name for name in ("zeros", "ones", "random")}

_STALLS = (
    Traffic(gaps=0.2, linger=True),
    Traffic(stalls=0.2, linger=True),
    Traffic(gaps=0.1, stalls=0.1, lazy=True, linger=True),
    Traffic(gaps=0.35, stalls=0.35),
)
_CALM = ResetInputs(valid=False, framing=False, ready=False)
_DISABLES = Traffic(disables=0.3), Traffic(gaps=0.25, stalls=0.25, disables=0.25)


def stalls(library: VectorLibrary) -> Scenario:
    """Pauses on either side, on both and of the clock enable, across an end of a vector."""
    group = library.layout.group_beats
    beats = max(group + library.settling, min(160, 24 * group))
    *short, whole = _STALLS
    if is_long(library.layout):
        bursts = [library.burst(12, short[-1])]
        whole = Traffic(gaps=0.15, stalls=0.35)
    else:
        bursts = [library.burst(beats, traffic, cut=group > 128) for traffic in short]
    bursts.append(library.burst(beats + 16, whole))
    if library.interface.has("clock_enable"):
        bursts += [library.burst(2 * beats, traffic) for traffic in _DISABLES]
    return Scenario("stalls", tuple(bursts))


def resets(library: VectorLibrary) -> Scenario:
    """Resets in mid-vector: at full rate, with the output blocked, and amid pauses. Others cut the
    set-up short."""
    group, settling, bursts = library.layout.group_beats, library.settling, []
    kinds = [(FULL_RATE, 0), (FULL_RATE, 8), (_STALLS[-1], 0), (FULL_RATE, 1)]
    if is_long(library.layout):
        partly, full = library.burst(8, cut=True), library.burst(settling, cut=True, jam=8)
        return Scenario(
            "resets", (partly, full, library.burst(settling, cut=True), library.burst(8))
        )
    for traffic, jam in kinds * (2 if settling < 64 else 1):
        beats = settling + library.random.randrange(min(group, 32))
        beats += group > 1 and beats % group == 0
        bursts.append(library.burst(beats, traffic, cut=True, jam=jam))
    for cycles in false_starts(library.interface):
        inputs = replace(_CALM, false_start=cycles)
        bursts.append(replace(library.burst(settling, cut=True), reset=inputs))
    return Scenario("resets", (*bursts, *_reset_sweep(library), library.burst(settling)))


def false_starts(interface: Interface) -> list[int]:
    """The gaps between two resets that leave the set-up at each of its steps, or at a dozen."""
    lead = interface.lead_cycles * interface.can_reset
    return sorted({1 + (lead - 1) * step // 11 for step in range(12 * (lead > 0))})


def _reset_sweep(library: VectorLibrary) -> list[Burst]:
    """Every combination of inputs during a reset, which finds the core running or blocked; then
    resets while a vector's last beat waits at the output. Each burst tests its own reset, and
    leaves the state that the next one's will find."""
    group, bursts, both = library.layout.group_beats, [], (True, False)
    beats = min(library.settling, library.interface.likely_latency + 24 * library.layout.interleave)
    beats += group > 1 and beats % group == 0
    for jam, valid, framing, ready in product((0, 8), both, both, both):
        # Whether a stale residue changes a code is chance, so the likeliest slips get more.
        for _ in range(3 if valid and ready and not jam else 1):
            inputs = ResetInputs(valid=valid, framing=framing, ready=ready)
            bursts.append(replace(library.burst(beats, cut=True, jam=jam), reset=inputs))
    for valid in both:
        waiting = library.burst(max(group - 1, 1), cut=True, jam=8)
        inputs = ResetInputs(valid=valid, framing=False, ready=False)
        after = library.burst(beats, cut=True)
        bursts += [replace(waiting, cut_at_output=True), replace(after, reset=inputs)]
    return [library.burst(beats, cut=True), *bursts]


def framing(library: VectorLibrary) -> Scenario:
    """Vectors that `last` ends early, alone and back to back, after which the state is clear."""
    layout, bursts = library.layout, []
    for most in (1, 5, 24):
        length = min(most, layout.antennas // layout.lanes - 1) * layout.interleave
        short = replace(library.burst(length), length=length, closed=True)
        bursts += [short, replace(library.burst(library.settling, cut=True), reset=False)]
    steps = layout.antennas // layout.lanes
    for beats, traffic in product({1, 2, 3, min(steps - 1, 24)}, (FULL_RATE, _STALLS[-1])):
        if beats < steps:
            run = library.burst((5 if layout.interleave < 8 else 1) * layout.group_beats, traffic)
            bursts.append(replace(run, span=beats * layout.lanes))
    return Scenario("framing", tuple(bursts))


def zero_start(library: VectorLibrary) -> Scenario:
    """A second power-up, in which the inputs do not move until the first vectors are through."""
    zeros = library.data[ZERO]
    words = np.concatenate([zeros, library.opened(zeros[:0])])
    return Scenario(ZERO, (Burst(words=words, power="unknown", reset=_CALM),))


def power_ups(library: VectorLibrary, randoms: int) -> list[Scenario]:
    """The registers without an initial value wake as zeros, as ones, and at random."""
    group, scenarios = library.layout.group_beats, []
    for name, power in POWER_UPS.items():
        bursts = []
        for number in range(randoms if power == "random" else 2 if randoms > 8 else 1):
            # Some registers matter only in a pause, or once the first vector has ended.
            traffic = replace(_STALLS[-1], disables=0.1) if number % 2 else FULL_RATE
            whole = group <= 64 or number == 0
            beats = 4 if is_long(library.layout) else group * whole + library.settling
            burst = library.burst(beats, traffic, cut=not is_long(library.layout))
            bursts.append(replace(burst, power=power, reset=number % 2 > 0 or _CALM))
        scenarios.append(Scenario(name, tuple(bursts)))
    return scenarios
