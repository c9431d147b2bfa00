"""The scenarios that test the control logic: stalls, resets, framing and power-ups."""

from dataclasses import replace
from itertools import product

import numpy as np

from sdchain_cosim.dut.interface import Interface

from .bursts import FULL_RATE, Burst, Power, ResetInputs, Scenario, Traffic
from .scenarios import ZERO, is_long_chain
from .vector_library import VectorLibrary

POWER_UPS: dict[str, Power] = {f"power-up, {name}": name for name in ("zeros", "ones", "random")}

_LIGHT_STALLS = (
    Traffic(gaps=0.2, linger=True),
    Traffic(stalls=0.2, linger=True),
    Traffic(gaps=0.1, stalls=0.1, lazy=True, linger=True),
)
_HEAVY_STALLS = Traffic(gaps=0.35, stalls=0.35)
_IDLE_INPUTS = ResetInputs(valid=False, framing=False, ready=False)
_DISABLES = Traffic(disables=0.3), Traffic(gaps=0.25, stalls=0.25, disables=0.25)


def stalls(library: VectorLibrary) -> Scenario:
    """Idle input, back-pressure, both together, and a low clock enable, across the end of a vector.

    They expose state that advances without a handshake, and beats that are lost or repeated.
    """
    group = library.layout.group_beats
    beats = max(group + library.settling_beats, min(160, 24 * group))
    if is_long_chain(library.layout):
        bursts = [library.burst(12, _LIGHT_STALLS[-1])]
        heavy = Traffic(gaps=0.15, stalls=0.35)
    else:
        bursts = [library.burst(beats, traffic, cut=group > 128) for traffic in _LIGHT_STALLS]
        heavy = _HEAVY_STALLS
    bursts.append(library.burst(beats + 16, heavy))
    if library.interface.has("clock_enable"):
        bursts += [library.burst(2 * beats, traffic) for traffic in _DISABLES]
    return Scenario("stalls", tuple(bursts))


def resets(library: VectorLibrary) -> Scenario:
    """Resets in mid-vector, which expose state and valid flags that a reset does not clear.

    The resets come at full rate, with the output blocked, and during random stalls. Further resets
    interrupt the set-up that follows a reset.
    """
    group, settling_beats, bursts = library.layout.group_beats, library.settling_beats, []
    if is_long_chain(library.layout):
        partly_filled = library.burst(8, cut=True)
        blocked = library.burst(settling_beats, cut=True, stall_after_cut=8)
        running = library.burst(settling_beats, cut=True)
        return Scenario("resets", (partly_filled, blocked, running, library.burst(8)))
    kinds = [(FULL_RATE, 0), (FULL_RATE, 8), (_HEAVY_STALLS, 0), (FULL_RATE, 1)]
    for traffic, stall in kinds * (2 if settling_beats < 64 else 1):
        beats = _in_mid_vector(settling_beats + library.random.randrange(min(group, 32)), group)
        bursts.append(library.burst(beats, traffic, cut=True, stall_after_cut=stall))
    for cycles in double_reset_gaps(library.interface):
        inputs = replace(_IDLE_INPUTS, false_start=cycles)
        bursts.append(replace(library.burst(settling_beats, cut=True), reset=inputs))
    return Scenario("resets", (*bursts, *_reset_sweep(library), library.burst(settling_beats)))


def _in_mid_vector(beats: int, group_beats: int) -> int:
    """`beats`, or one more if that many would end exactly on a vector boundary."""
    return beats + 1 if group_beats > 1 and beats % group_beats == 0 else beats


def double_reset_gaps(interface: Interface) -> list[int]:
    """Gaps between two resets, in cycles, that interrupt the set-up at up to 12 of its steps."""
    if not (interface.can_reset and interface.lead_cycles):
        return []
    return sorted({1 + (interface.lead_cycles - 1) * step // 11 for step in range(12)})


def _reset_sweep(library: VectorLibrary) -> list[Burst]:
    """Resets under every combination of valid, framing and ready. The reset must always win.

    Each combination is tried on a running core and on a blocked one. Then come resets while a
    vector's last beat waits at the output. Each burst checks the reset that it starts with, and is
    cut off to leave the core busy for the next reset.
    """
    group, bursts, both = library.layout.group_beats, [], (True, False)
    beats = min(
        library.settling_beats, library.interface.likely_latency + 24 * library.layout.interleave
    )
    beats = _in_mid_vector(beats, group)
    for stall, valid, framing, ready in product((0, 8), both, both, both):
        inputs = ResetInputs(valid=valid, framing=framing, ready=ready)
        # A stale residue changes a code only by chance. The likeliest fault, a transfer that
        # overrides the reset, is therefore tried three times.
        for _ in range(3 if valid and ready and not stall else 1):
            burst = library.burst(beats, cut=True, stall_after_cut=stall)
            bursts.append(replace(burst, reset=inputs))
    for valid in both:
        waiting = library.burst(max(group - 1, 1), cut=True, stall_after_cut=8)
        inputs = ResetInputs(valid=valid, framing=False, ready=False)
        after = library.burst(beats, cut=True)
        bursts += [replace(waiting, cut_at_output=True), replace(after, reset=inputs)]
    return [library.burst(beats, cut=True), *bursts]


def framing(library: VectorLibrary) -> Scenario:
    """Vectors that `last` ends early, singly and back to back.

    They expose a core that counts antennas instead of clearing its state on `last`.
    """
    layout, bursts = library.layout, []
    vector_beats = layout.antennas // layout.lanes
    for most_beats in (1, 5, 24):
        length = min(most_beats, vector_beats - 1) * layout.interleave
        short = replace(library.burst(length), length=length, ends_with_last=True)
        bursts += [short, replace(library.burst(library.settling_beats, cut=True), reset=False)]
    for beats, traffic in product({1, 2, 3, min(vector_beats - 1, 24)}, (FULL_RATE, _HEAVY_STALLS)):
        if beats < vector_beats:
            run = library.burst((5 if layout.interleave < 8 else 1) * layout.group_beats, traffic)
            bursts.append(replace(run, span=beats * layout.lanes))
    return Scenario("framing", tuple(bursts))


def zero_start(library: VectorLibrary) -> Scenario:
    """A second power-up that starts with zero vectors, so that the input data does not toggle."""
    zeros = library.data[ZERO]
    words = np.concatenate([zeros, library.with_opening(zeros[:0])])
    return Scenario(ZERO, (Burst(words=words, power="unknown", reset=_IDLE_INPUTS),))


def power_ups(library: VectorLibrary, random_runs: int) -> list[Scenario]:
    """Power-ups with the uninitialized registers at zeros, at ones, and at random values.

    They expose a missing reset that simulation with X hides, since `if (X)` takes the else branch.
    """
    group, scenarios = library.layout.group_beats, []
    long_chain = is_long_chain(library.layout)
    constant_runs = 2 if random_runs > 8 else 1
    for name, power in POWER_UPS.items():
        bursts = []
        for number in range(random_runs if power == "random" else constant_runs):
            # Some registers matter only in a pause, or once the first vector has ended.
            traffic = replace(_HEAVY_STALLS, disables=0.1) if number % 2 else FULL_RATE
            if long_chain:
                beats = 4
            elif group <= 64 or number == 0:
                beats = group + library.settling_beats
            else:
                beats = library.settling_beats
            burst = library.burst(beats, traffic, cut=not long_chain)
            bursts.append(replace(burst, power=power, reset=True if number % 2 else _IDLE_INPUTS))
        scenarios.append(Scenario(name, tuple(bursts)))
    return scenarios
