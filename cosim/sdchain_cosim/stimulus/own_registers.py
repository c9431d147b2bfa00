"""The scenario for the user's own register bus: taps and settings change while the core runs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np

from sdchain import Design
from sdchain.records.array import Delay
from sdchain.records.design import FixedTap
from sdchain.records.formats import Word
from sdchain_cosim.dut.register_map import RegisterMap
from sdchain_cosim.dut.target import Target

from .bursts import COMMIT_PULSE, FULL_RATE, Access, Burst, Scenario, Traffic
from .directed import DirectedVectors
from .programming import random_taps, safe_tap_norm, with_written_taps
from .scenarios import vector_count
from .sensitive import SensitiveVectors, Words

SCENARIO = "registers"

_RANDOM_SETS = 4
_BUSY = Traffic(gaps=0.2, stalls=0.3, disables=0.3)

Part = tuple[Delay, str]
"""A tap's delay, with "re" or "im"."""


def tap_writes(registers: RegisterMap, design: Design, hold: int | None = None) -> list[Access]:
    """The register writes that load this design's taps. The last write makes them active."""
    taps, writes = {tap.delay: (tap.re, tap.im) for tap in design.require_fixed().taps}, []
    mask = (1 << (registers.tap_bits or 0)) - 1
    for address in registers.taps:
        re, im = taps.get(address.delay, (0, 0))
        if address.re == address.im and registers.shares_words:
            packed = (re & mask) << registers.re_bit | (im & mask) << registers.im_bit
            writes.append((address.re, packed))
        else:
            writes += [(address.re, re << registers.re_bit), (address.im, im << registers.im_bit)]
    if registers.commit:
        writes.append((registers.commit.address, registers.commit.value))
    elif registers.has_commit:
        writes.append((COMMIT_PULSE, 0))
    accesses = [Access(address=at, value=value, write=True, hold=hold) for at, value in writes]
    if accesses:
        accesses[-1] = replace(accesses[-1], commits=design)
    return accesses


def register_scenario(target: Target, seed: int) -> Scenario:
    """Bursts that change from each set of taps to the next, and then write each setting's values.

    A walking one goes through every tap register, to expose stuck and swapped bits. Every second
    burst has stalls of every kind. The final burst checks that a reset restores the design's own
    taps and the settings.
    """
    registers, random = target.interface.registers, Random(seed)
    assert registers
    design, layout = target.core.design, target.interface.layout
    count = max(vector_count(layout, 512), 2 * layout.interleave)

    def vectors(taps: Design) -> Words:
        return DirectedVectors(taps, random.getrandbits(32), target.domain).vectors(count)

    bursts, sets = [], list(_tap_sets(registers, design, random))
    for number, (old, new) in enumerate(zip(sets, [*sets[1:], *sets[:1]], strict=True)):
        # The user's model computes the stages after the loop with one set of taps for each burst,
        # so with a model the taps do not change within a burst.
        accesses, parts = tap_writes(registers, old, hold=0), [vectors(old)]
        if target.model is None:
            end = count * layout.antennas // layout.lanes
            accesses += _tap_change(registers, new, end, layout.group_beats, number)
            parts.append(vectors(new))
        bursts.append(Burst(words=np.concatenate(parts), accesses=tuple(accesses)))
    for taps in _walking_ones(registers, design):
        sensitive = SensitiveVectors(taps, target.domain, random.getrandbits(32))
        words = sensitive.vectors(max(vector_count(layout, 256), 2 * layout.interleave))
        bursts.append(Burst(words=words, accesses=tuple(tap_writes(registers, taps, hold=0))))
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


def _largest_norm(registers: RegisterMap, design: Design) -> int:
    """The largest raw Σ(|Re g| + |Im g|) that may be written."""
    fixed = design.require_fixed()
    most = fixed.tap_norm
    if registers.max_tap_sum is not None:
        most = int(registers.max_tap_sum * 2**fixed.coef_frac)
    return most if design.tuned else min(most, safe_tap_norm(design))


def _with_parts(design: Design, values: Mapping[Part, int]) -> Design:
    """The design with these real and imaginary parts in its taps. All other parts are zero."""
    taps = [
        FixedTap(delay=delay, re=values.get((delay, "re"), 0), im=values.get((delay, "im"), 0))
        for delay in dict.fromkeys(delay for delay, _ in values)
    ]
    return with_written_taps(design, taps)


def _tap_sets(registers: RegisterMap, design: Design, random: Random) -> Iterator[Design]:
    """Designs with random values in all tap registers, then with one part at an extreme value."""
    if not registers.taps:
        return
    norm, word = _largest_norm(registers, design), Word(registers.tap_bits or 2, 0)
    delays = [tap.delay for tap in registers.taps]
    for _ in range(_RANDOM_SETS):
        yield random_taps(design, delays, norm, word, random, dense=True)
    ends = max(word.min, -norm), min(word.max, norm)
    parts = list(product(delays, ("re", "im")))
    for number, part in enumerate(random.sample(parts, min(len(parts), 8))):
        yield _with_parts(design, {part: ends[number % 2]})


def _walking_ones(registers: RegisterMap, design: Design) -> Iterator[Design]:
    """Designs that set each part of each tap to every power of two in turn, and to all ones (-1).

    Each design holds as many of these values as the limit on the taps' sum allows.
    """
    norm, bits = _largest_norm(registers, design), registers.tap_bits or 2
    values = [value for value in (-1, *(1 << n for n in range(bits - 1))) if abs(value) <= norm]
    sets: list[dict[Part, int]] = []
    for value, tap, name in product(reversed(values), registers.taps, ("re", "im")):
        for chosen in sets:
            if (tap.delay, name) not in chosen and sum(map(abs, [value, *chosen.values()])) <= norm:
                chosen[tap.delay, name] = value
                break
        else:
            sets.append({(tap.delay, name): value})
    return (_with_parts(design, chosen) for chosen in sets)


def _tap_change(
    registers: RegisterMap, new: Design, end: int, group: int, number: int
) -> list[Access]:
    """The writes that make the `new` taps active from the vector that starts at beat `end`.

    Writes that must not take effect immediately are made before that vector, while samples are
    flowing. This exposes a core that applies the writes too early.
    """
    beat = end
    if registers.takes_effect == "next_vector" and group > 1:
        beat -= (1, group // 2, group - 1, 0)[number % 4]
    *writes, last = tap_writes(registers, new, hold=beat)
    first_write_at = 1 if registers.has_commit else beat
    writes = [replace(write, after_out=first_write_at) for write in writes]
    return [*writes, replace(last, after_out=beat)]


def _port_words(target: Target, count: int, random: Random) -> Words:
    """Port words of all magnitudes, since a setting such as a gain changes which ones saturate."""
    rng, word = np.random.default_rng(random.getrandbits(32)), target.port_word
    shape = count, *target.core.design.array.shape, 2
    words = rng.integers(word.min, word.max, shape, endpoint=True)
    words[1::2] >>= rng.integers(word.bits // 2 + 1, size=words[1::2].shape)
    return words if target.model and target.model.has_before else target.domain.fit(words)
