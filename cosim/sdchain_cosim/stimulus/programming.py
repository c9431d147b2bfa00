"""The scenario for a programmable core: taps rewritten while vectors flow."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random

import numpy as np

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


def programming(core: Core, layout: Layout, vectors: int, seed: int) -> Scenario:
    """Commits at each offset from a vector's end and in its middle, with `vectors` for each set
    of taps; then a reset, which must bring back the design's own taps and clear the counter."""
    random, group = Random(seed), layout.group_beats
    phase = vectors // layout.interleave * group
    leads = [min(lead, phase - 1) for lead in (*_LEADS, group // 2)]
    designs = [
        core.design,
        *(random_taps(core, random, dense=n % 3 != 1) for n in range(len(leads))),
    ]
    words = [Director(design, random.getrandbits(32)).vectors(vectors) for design in designs]
    words.append(signals.random_words(core.design, layout.interleave * (1 + 32 // group), seed))
    accesses = [replace(access, hold=phase - leads[0]) for access in _probes(core)]
    for index, (lead, design) in enumerate(zip(leads, designs[1:], strict=True)):
        point = (index + 1) * phase - lead
        *writes, commit = (
            Access(address=address, value=value, write=True)
            for address, value in register_writes(core, design)
        )
        if index < 2:
            writes += _reads(core, design, registers.SHADOW)
            writes += _reads(core, designs[index], registers.ACTIVE)
        writes.append(Access(address=registers.COMMIT, value=0, after_in=point, after_out=point))
        accesses += [replace(access, hold=point) for access in writes]
        accesses.append(replace(commit, commits=design))
    first = np.concatenate(words)
    total = len(first) * layout.antennas
    accesses.append(Access(address=registers.OVERLOADS, value=None, after_out=total))
    accesses += _reads(core, designs[-1], registers.ACTIVE)

    second = np.concatenate([words[0], words[-1]])
    after_reset = [
        *_reads(core, core.design, registers.SHADOW),
        *_reads(core, core.design, registers.ACTIVE),
        Access(address=registers.OVERLOADS, value=None, after_out=len(second) * layout.antennas),
        Access(address=registers.OVERLOADS, value=0, write=True),
        Access(address=registers.OVERLOADS, value=0),
    ]
    traffic = Traffic(gaps=0.2, stalls=0.3)
    bursts = (
        Burst(words=first, seed=seed, accesses=tuple(accesses)),
        Burst(words=second, seed=seed, traffic=traffic, accesses=tuple(after_reset)),
    )
    return Scenario("programming", bursts)
