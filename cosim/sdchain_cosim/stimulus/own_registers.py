"""The scenario for a core with a register bus of its own: taps and settings change as it runs."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random

import numpy as np

from sdchain import Design
from sdchain.records.design import FixedTap
from sdchain.records.formats import Word
from sdchain_cosim.dut.register_map import RegisterMap
from sdchain_cosim.dut.target import Target

from .bursts import COMMIT_PULSE, FULL_RATE, Access, Burst, Scenario, Traffic
from .directed import DirectedVectors
from .programming import random_taps, tap_room
from .scenarios import vector_count
from .sensitive import Words

SCENARIO = "registers"

_RANDOM_SETS = 4
_BUSY = Traffic(gaps=0.2, stalls=0.3, disables=0.3)


def tap_writes(registers: RegisterMap, design: Design, hold: int | None = None) -> list[Access]:
    """The writes that give the core this design's taps. The last brings them into force."""
    taps, writes = {tap.delay: (tap.re, tap.im) for tap in design.require_fixed().taps}, []
    bits = registers.tap_bits or 0
    for place in registers.taps:
        re, im = taps.get(place.delay, (0, 0))
        if place.re == place.im and registers.shares_words:
            both = re % 2**bits << registers.re_bit | im % 2**bits << registers.im_bit
            writes.append((place.re, both))
        else:
            writes += [(place.re, re << registers.re_bit), (place.im, im << registers.im_bit)]
    if registers.commit:
        writes.append((registers.commit.address, registers.commit.value))
    elif registers.has_commit:
        writes.append((COMMIT_PULSE, 0))
    accesses = [Access(address=at, value=value, write=True, hold=hold) for at, value in writes]
    return [*accesses[:-1], *(replace(last, commits=design) for last in accesses[-1:])]


def register_scenario(target: Target, seed: int) -> Scenario:
    """Each set of taps takes over from the one before, with and without pauses of every kind.

    A last burst after a reset must find the design's own taps, and the settings, restored.
    """
    registers, random = target.interface.registers, Random(seed)
    assert registers
    design, layout = target.core.design, target.interface.layout
    count = max(vector_count(layout, 512), 2 * layout.interleave)

    def vectors(taps: Design) -> Words:
        return DirectedVectors(taps, random.getrandbits(32), target.domain).vectors(count)

    bursts, sets = [], list(_tap_sets(registers, design, random))
    for number, (old, new) in enumerate(zip(sets, [*sets[1:], *sets[:1]], strict=True)):
        # With a model, what follows the loop is computed for one set of taps in each burst.
        accesses, parts = tap_writes(registers, old, hold=0), [vectors(old)]
        if target.model is None:
            end = count * layout.antennas // layout.lanes
            accesses += _change(registers, new, end, layout.group_beats, number)
            parts.append(vectors(new))
        bursts.append(Burst(words=np.concatenate(parts), accesses=tuple(accesses)))
    for setting in target.settings:
        for number, value in enumerate(setting.values):
            write = Access(address=setting.address, value=value, write=True, hold=0)
            port = _port_words(target, 4 * count, random)
            bursts.append(
                Burst(words=np.zeros_like(port), port=port, accesses=(write,), reset=number == 0)
            )
    bursts.append(Burst(words=vectors(design)))
    timed = (
        replace(burst, seed=seed + n, traffic=_BUSY if n % 2 else FULL_RATE)
        for n, burst in enumerate(bursts)
    )
    return Scenario(SCENARIO, tuple(timed))


def _tap_sets(registers: RegisterMap, design: Design, random: Random) -> Iterator[Design]:
    """Random taps in every register, and then each end of the range in each part by itself."""
    if not registers.taps:
        return
    fixed, word = design.require_fixed(), Word(registers.tap_bits or 2, 0)
    most = fixed.tap_norm
    if registers.max_tap_sum is not None:
        most = int(registers.max_tap_sum * 2**fixed.coef_frac)
    room = most if design.tuned else min(most, tap_room(design))
    delays = [tap.delay for tap in registers.taps]
    for _ in range(_RANDOM_SETS):
        yield random_taps(design, delays, room, word, random, dense=True)
    ends = max(word.min, -room), min(word.max, room)
    parts = [(delay, part) for delay in delays for part in ("re", "im")]
    for number, (delay, part) in enumerate(random.sample(parts, min(len(parts), 8))):
        tap = FixedTap.parse({"delay": delay, "re": 0, part: ends[number % 2]})
        yield design.replace(fixed=fixed.replace(taps=[tap], amplitude=None if design.tuned else 1))


def _change(registers: RegisterMap, new: Design, end: int, group: int, number: int) -> list[Access]:
    """The writes after which the `new` taps hold from the vector that starts at beat `end`.

    Whatever must not take effect at once is written before that vector, while samples still flow.
    """
    point = end
    if registers.takes_effect == "next_vector" and group > 1:
        point -= (1, group // 2, group - 1, 0)[number % 4]
    *writes, last = (replace(it, after_out=point) for it in tap_writes(registers, new, hold=point))
    if registers.has_commit:
        writes = [replace(it, after_out=1) for it in writes]
    return [*writes, last]


def _port_words(target: Target, count: int, random: Random) -> Words:
    """Words of every size at the block's input, since a setting changes what each one means."""
    rng, word = np.random.default_rng(random.getrandbits(32)), target.port_word
    shape = count, *target.core.design.array.shape, 2
    words = rng.integers(word.min, word.max, shape, endpoint=True)
    words[1::2] >>= rng.integers(word.bits // 2 + 1, size=words[1::2].shape)
    return words if target.model and target.model.has_before else target.domain.fit(words)
