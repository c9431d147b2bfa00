"""The scenario for a programmable core: taps rewritten while vectors flow."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain.design import FixedTap
from sdchain_hdl import Core, register_writes, registers

from ..beats import Layout
from . import signals
from .bursts import Access, Burst, Scenario, Traffic
from .directed import Director

# A commit starts this many beats before a vector ends, to pass through the cycle that decides.
_LEADS = (0, 1, 2, 3, 4, 5)


def random_taps(core: Core, random: Random, *, dense: bool) -> Design:
    """The core's design with other taps: some of every delay, or two as large as can be."""
    design, delays = core.design, registers.tap_delays(core)
    fixed = design.require_fixed()
    room = (design.levels << fixed.coef_frac) - (1 << max(fixed.coef_frac - fixed.data_frac, 0))
    parts = [0] * 2 * len(delays)
    chosen = random.sample(range(len(parts)), len(parts) if dense else 2)
    marks = sorted(random.randint(0, room) for _ in chosen[1:])
    for index, low, high in zip(chosen, [0, *marks], [*marks, room], strict=True):
        parts[index] = (high - low) * random.choice((-1, 1))
    taps = [
        FixedTap(delay=delay, re=re, im=im)
        for delay, re, im in zip(delays, parts[::2], parts[1::2], strict=True)
    ]
    return design.replace(fixed=fixed.replace(taps=taps, amplitude=1))


def _reads(core: Core, design: Design, bank: int) -> Iterator[Access]:
    for address, value in register_writes(core, design)[:-1]:
        yield Access(address=address - registers.SHADOW + bank, value=value)


def _probes(core: Core) -> Iterator[Access]:
    """The ends of a tap's range read back, and what must be refused changes nothing."""
    word, taps = core.tap_word, len(registers.tap_delays(core))
    yield Access(address=registers.ID, value=registers.IDENTITY)
    yield Access(address=registers.TAP_COUNT, value=taps)
    tap, beyond = registers.SHADOW, registers.SHADOW + 8 * taps
    for value in (word.min, word.max):
        yield Access(address=tap, value=value, write=True)
        yield Access(address=tap, value=value)
    too_wide = [1 << bit for bit in range(word.bits - 1, 31)] + [word.min - 1] * (word.bits < 32)
    for value in too_wide:
        yield Access(address=tap, value=value, write=True, refused=True)
    for strobe in (0x0, 0x7, 0xB, 0xD, 0xE):
        yield Access(address=tap, value=0, write=True, strobe=strobe, refused=True)
    for address in (registers.ID, registers.TAP_COUNT, registers.ACTIVE, beyond, 0x10, 0xC000):
        yield Access(address=address, value=0, write=True, refused=True)
    for address in (beyond, registers.ACTIVE + 8 * taps, 0x10, 0xC000):
        yield Access(address=address, value=0, refused=True)
    yield Access(address=tap, value=word.max)


def _rewrite(core: Core, design: Design) -> tuple[list[Access], Access]:
    """The writes that fill the shadow bank, and the one that commits it."""
    *writes, commit = (
        Access(address=address, value=value, write=True)
        for address, value in register_writes(core, design)
    )
    return writes, replace(commit, commits=design)


def _held(accesses: Iterable[Access], beats: int, *, drained: bool = False) -> list[Access]:
    """The accesses, while the stream may run up to `beats`, or once it stands there."""
    return [replace(item, hold=beats, after_out=beats * drained) for item in accesses]


def _changes(core: Core, designs: list[Design], group: int, phase: int) -> Iterator[Access]:
    """Each design's taps take over near the end of the `phase` beats of the one before."""
    # The first commit comes while the stream stands in mid-vector, so it must stay pending.
    point = phase - group // 2
    writes, commit = _rewrite(core, designs[1])
    yield from _held([*_probes(core), *writes, *_reads(core, designs[1], registers.SHADOW)], point)
    yield from _held([Access(address=registers.COMMIT, value=0), commit], point, drained=True)
    if group > 1:
        pending = Access(address=registers.COMMIT, value=1)
        yield from _held([pending, *_reads(core, designs[0], registers.ACTIVE)], point)
    for index, (lead, design) in enumerate(zip(_LEADS, designs[2:], strict=True)):
        point = (index + 2) * phase - min(lead, phase - 1)
        writes, commit = _rewrite(core, design)
        yield from _held(writes, point)
        checks = [Access(address=registers.ID, value=registers.IDENTITY)]
        if index == 0:
            checks += [Access(address=registers.COMMIT, value=0)]
            checks += _reads(core, designs[1], registers.ACTIVE)
        yield from _held(checks, point, drained=True)
        yield commit


def programming(core: Core, layout: Layout, vectors: int, seed: int) -> Scenario:
    """New taps every `vectors`, committed in mid-vector and at each offset from a vector's end;
    then a reset, which must bring back the design's own taps and clear the counter."""
    random, group = Random(seed), layout.group_beats
    others = (random_taps(core, random, dense=n % 3 != 1) for n in range(len(_LEADS) + 1))
    designs = [core.design, *others]
    words = [Director(design, random.getrandbits(32)).vectors(vectors) for design in designs]
    words.append(signals.random_words(core.design, layout.interleave * (1 + 32 // group), seed))
    first, second = np.concatenate(words), np.concatenate([words[0], words[-1]])

    def count(sent: NDArray[np.int64]) -> Access:
        beats = len(sent) * layout.antennas
        return Access(address=registers.OVERLOADS, value=None, after_out=beats)

    changes = (*_changes(core, designs, group, vectors * layout.antennas), count(first))
    after_reset = (
        Access(address=registers.COMMIT, value=0),
        *_reads(core, core.design, registers.SHADOW),
        *_reads(core, core.design, registers.ACTIVE),
        count(second),
        Access(address=registers.OVERLOADS, value=0, write=True),
        Access(address=registers.OVERLOADS, value=0),
    )
    traffic = Traffic(gaps=0.2, stalls=0.3)
    bursts = (
        Burst(words=first, seed=seed, accesses=changes),
        Burst(words=second, seed=seed, traffic=traffic, accesses=after_reset),
    )
    return Scenario("programming", bursts)
