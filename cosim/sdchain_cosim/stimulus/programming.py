"""The scenario for a programmable core: taps rewritten while vectors flow."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, front_end, modulate_fixed
from sdchain.records.array import Delay
from sdchain.records.design import FixedTap
from sdchain.records.formats import Word
from sdchain_cosim.dut.target import Target
from sdchain_hdl import Core, register_writes
from sdchain_hdl.parameters import registers

from . import signals
from .bursts import Access, Burst, Scenario, Traffic
from .directed import DirectedVectors

# A commit starts this many beats before a vector ends, to pass through the cycle that decides.
_LEADS = (0, 1, 2, 3, 4, 5)
_STORED, _OVERLAP = 30, 6
_COUNTED_BEATS = 500


def tap_room(design: Design) -> int:
    """The largest raw Σ(|Re g| + |Im g|) that leaves a safe amplitude of one word."""
    fixed = design.require_fixed()
    return (design.levels << fixed.coef_frac) - (1 << max(fixed.coef_frac - fixed.data_frac, 0))


def programmed_taps(core: Core, random: Random, *, dense: bool) -> Design:
    """`random_taps` for a generated programmable core."""
    design = core.design
    return random_taps(
        design, core.tap_delays, tap_room(design), core.tap_word, random, dense=dense
    )


def random_taps(
    design: Design, delays: Sequence[Delay], room: int, word: Word, random: Random, *, dense: bool
) -> Design:
    """The design with other taps whose sizes sum to `room`: some of every delay, or only two."""
    fixed = design.require_fixed()
    parts = [0] * 2 * len(delays)
    chosen = random.sample(range(len(parts)), len(parts) if dense else 2)
    marks = sorted(random.randint(0, room) for _ in chosen[1:])
    for index, low, high in zip(chosen, [0, *marks], [*marks, room], strict=True):
        parts[index] = min(high - low, word.max) * random.choice((-1, 1))
    taps = [
        FixedTap(delay=delay, re=re, im=im)
        for delay, re, im in zip(delays, parts[::2], parts[1::2], strict=True)
    ]
    return design.replace(fixed=fixed.replace(taps=taps, amplitude=None if design.tuned else 1))


def _reads(core: Core, design: Design, bank: int) -> Iterator[Access]:
    for address, value in register_writes(core, design)[:-1]:
        yield Access(address=address - registers.SHADOW + bank, value=value)


def _probes(core: Core) -> Iterator[Access]:
    """The ends of a tap's range read back, and what must be refused changes nothing."""
    word, taps = core.tap_word, len(core.tap_delays)
    yield Access(address=registers.ID, value=registers.IDENTITY)
    yield Access(address=registers.TAP_COUNT, value=taps)
    tap = registers.SHADOW
    for value in (word.min, word.max):
        yield Access(address=tap, value=value, write=True)
        yield Access(address=tap, value=value)
    too_wide = [1 << bit for bit in range(word.bits - 1, 31)] + (
        [word.min - 1] if word.bits < 32 else []
    )
    for value in too_wide:
        yield Access(address=tap, value=value, write=True, refused=True)
    for strobe in (0x0, 0x7, 0xB, 0xD, 0xE):
        yield Access(address=tap, value=0, write=True, strobe=strobe, refused=True)
    read_only = registers.ID, registers.TAP_COUNT, registers.ACTIVE
    for address in (*read_only, *_unmapped(taps, registers.COMMIT, registers.OVERLOADS, tap)):
        yield Access(address=address, value=1, write=True, refused=True)
    for address in _unmapped(taps, *read_only, registers.COMMIT, registers.OVERLOADS, tap):
        yield Access(address=address, value=0, refused=True)
    yield Access(address=tap, value=word.max)


def _unmapped(taps: int, *near: int) -> list[int]:
    """The addresses of no register that are one bit from one in `near`, or just past a bank."""
    size, banks = registers.TAP_STRIDE * taps, (registers.SHADOW, registers.ACTIVE)
    addresses = {base ^ 1 << bit for base in near for bit in range(2, registers.ADDRESS_BITS)}
    return sorted(
        address
        for address in addresses | {bank + size for bank in banks}
        if address > registers.OVERLOADS and not any(0 <= address - b < size for b in banks)
    )


def _storage(core: Core, random: Random) -> Iterator[Access]:
    """Every bit of some taps, both ways through each bank, and last unlike its reset value.

    Each pattern is written in both orders, since a write may spoil a tap before or after its own.
    These taps leave no amplitude, so the stream must have ended.
    """
    word, parts = core.tap_word, register_writes(core, core.design)[:-1]
    chosen = [parts[0], *random.sample(parts[1:-1], min(len(parts) - 2, _STORED)), parts[-1]]
    drawn = {address: random.randint(word.min, word.max) for address, _ in chosen}
    rising = [drawn, {a: ~v for a, v in drawn.items()}]
    falling = [dict(reversed(pattern.items())) for pattern in rising]
    patterns = *rising, *falling, {a: ~v for a, v in chosen}
    for old, new in zip_longest((None, *rising), patterns):
        yield from _together(Access(address=a, value=v, write=True) for a, v in new.items())
        if old:
            yield Access(address=registers.COMMIT, value=-2, write=True)
            yield Access(address=registers.COMMIT, value=1, write=True, strobe=7, refused=True)
            for address in _unmapped(len(parts) // 2, registers.COMMIT):
                yield Access(address=address, value=1, write=True, refused=True)
            offset = registers.ACTIVE - registers.SHADOW
            yield from _together(Access(address=a + offset, value=v) for a, v in old.items())
        yield Access(address=registers.COMMIT, value=1, write=True)
        for bank in (registers.SHADOW, registers.ACTIVE):
            offset = bank - registers.SHADOW
            yield from _together(Access(address=a + offset, value=v) for a, v in new.items())


def _together(accesses: Iterable[Access]) -> list[Access]:
    """The accesses in overlapping runs."""
    return [replace(item, eager=n % _OVERLAP > 0) for n, item in enumerate(accesses)]


def _crowd(core: Core) -> list[Access]:
    """Reads and writes at once, taken and refused by turns, which change nothing."""
    address, value = register_writes(core, core.design)[0]
    return _together(
        [
            Access(address=registers.ID, value=0, write=True, refused=True),
            Access(address=0xC000, value=0, refused=True),
            Access(address=address, value=value, write=True),
            Access(address=registers.ID, value=registers.IDENTITY),
            Access(address=address, value=0, write=True, strobe=0, refused=True),
            Access(address=address, value=value),
        ]
    )


def rewrite(core: Core, design: Design) -> tuple[list[Access], Access]:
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
    writes, commit = rewrite(core, designs[1])
    yield from _held([*_probes(core), *writes, *_reads(core, designs[1], registers.SHADOW)], point)
    yield from _held([Access(address=registers.COMMIT, value=0), commit], point, drained=True)
    if group > 1:
        pending = Access(address=registers.COMMIT, value=1)
        too_late = replace(writes[0], value=core.tap_word.min)
        yield from _held([pending, too_late, *_reads(core, designs[0], registers.ACTIVE)], point)
    for index, (lead, design) in enumerate(zip(_LEADS, designs[2:], strict=True)):
        point = (index + 2) * phase - min(lead, phase - 1)
        writes, commit = rewrite(core, design)
        yield from _held(writes, point)
        checks = [Access(address=registers.ID, value=registers.IDENTITY)]
        if index == 0:
            checks += [Access(address=registers.COMMIT, value=0)]
            checks += _reads(core, designs[1], registers.ACTIVE)
        yield from _held(checks, point, drained=True)
        yield commit


def _counting(target: Target, seed: int) -> Burst:
    """The counter is loaded just short of each carry, and of saturation, and sees one beat's
    overloads. Some loads come just after another beat's, which they must overwrite."""
    core, layout = target.core, target.interface.layout
    groups = -(-_COUNTED_BEATS // layout.group_beats)
    words = target.domain.fit(signals.random_words(core.design, layout.interleave * groups, seed))
    port = None
    if core.design.front:
        word = core.design.port_word
        port = np.random.default_rng(seed).integers(word.min, word.max, words.shape)
        words = front_end(core.design, port).raw
    counts = layout.to_beats(modulate_fixed(core.design, words).overload[..., None]).sum(
        axis=(1, 2)
    )
    ends = iter((np.flatnonzero(counts) + 1).tolist())
    full, accesses, beat = 2**32 - 1, [], 0
    starts = *(v for bit in range(32) for v in (2**bit - 1, full - 2**bit)), full
    for number, start in enumerate(starts):
        if number % 4 == 0:
            beat = next(ends, beat)
        load = Access(address=registers.OVERLOADS, value=start, write=True)
        accesses += _held([load], beat, drained=True)
        previous, beat = beat, next(ends, beat)
        total = start + int(counts[previous:beat].sum())
        counted = Access(address=registers.OVERLOADS, value=min(total, full))
        accesses += _held([counted], beat, drained=True)
    return Burst(words=words, port=port, seed=seed, accesses=tuple(accesses))


def programming(target: Target, vectors: int, seed: int) -> Scenario:
    """New taps every `vectors`, committed in mid-vector and at each offset from a vector's end;
    then a reset, which must bring back the design's own taps and clear the counter; then resets
    in the middle of bus traffic."""
    core, layout, domain = target.core, target.interface.layout, target.domain
    random, group, each = Random(seed), layout.group_beats, layout.antennas // layout.lanes
    others = (programmed_taps(core, random, dense=n % 3 != 1) for n in range(len(_LEADS) + 1))
    designs = [core.design, *others]
    words = [
        DirectedVectors(one, random.getrandbits(32), domain).vectors(vectors) for one in designs
    ]
    loud = signals.random_words(core.design, layout.interleave * (1 + 32 // group), seed)
    words.append(domain.fit(loud))
    first, second = np.concatenate(words), np.concatenate([words[0], words[-1]])

    def count(sent: NDArray[np.int64]) -> Access:
        beats = len(sent) * each
        return Access(address=registers.OVERLOADS, value=None, after_out=beats)

    changes = (
        *_changes(core, designs, group, vectors * each),
        count(first),
        Access(address=registers.OVERLOADS, value=0, write=True, strobe=7, refused=True),
        *_storage(core, random),
        count(first),
    )
    after_reset = (
        Access(address=registers.COMMIT, value=0),
        *_reads(core, core.design, registers.SHADOW),
        *_reads(core, core.design, registers.ACTIVE),
        *_crowd(core),
        count(second),
        Access(address=registers.OVERLOADS, value=0, write=True),
        Access(address=registers.OVERLOADS, value=0),
    )
    traffic, crowd = Traffic(gaps=0.2, stalls=0.3), tuple(_crowd(core))
    bursts = (
        _counting(target, seed),
        Burst(words=first, seed=seed, accesses=changes),
        Burst(words=second, seed=seed, traffic=traffic, accesses=after_reset),
        *(Burst(words=second, seed=seed, cut=cut, accesses=crowd) for cut in (2, 8)),
        Burst(words=words[-1], seed=seed, accesses=crowd),
    )
    return Scenario("programming", bursts)
