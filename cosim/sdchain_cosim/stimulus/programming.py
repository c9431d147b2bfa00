"""The scenario for a programmable core: its register block, and tap changes while vectors flow."""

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

# Commits start this many beats before the end of a vector, so that one of them arrives in the very
# cycle in which the core decides whether the next vector gets the new taps.
_COMMIT_LEADS = (0, 1, 2, 3, 4, 5)
# The storage test uses the first and the last tap register, and at most this many others.
_SAMPLED_REGISTERS = 30
# The number of bus accesses that are outstanding together.
_OUTSTANDING_ACCESSES = 6
# The length of the burst that tests the overload counter.
_COUNTER_BEATS = 500


def safe_tap_norm(design: Design) -> int:
    """The largest raw Σ(|Re g| + |Im g|) that still leaves a safe amplitude of one input LSB."""
    fixed = design.require_fixed()
    return (design.levels << fixed.coef_frac) - (1 << max(fixed.coef_frac - fixed.data_frac, 0))


def random_core_taps(core: Core, random: Random, *, dense: bool) -> Design:
    """`random_taps` for a generated programmable core."""
    design = core.design
    return random_taps(
        design, core.tap_delays, safe_tap_norm(design), core.tap_word, random, dense=dense
    )


def random_taps(
    design: Design, delays: Sequence[Delay], norm: int, word: Word, random: Random, *, dense: bool
) -> Design:
    """The design with random taps, whose raw Σ(|Re g| + |Im g|) is at most `norm`.

    If `dense`, the sum is shared among the real and imaginary parts of all `delays`, and otherwise
    between two parts.
    """
    parts = [0] * 2 * len(delays)
    chosen = random.sample(range(len(parts)), len(parts) if dense else 2)
    cuts = sorted(random.randint(0, norm) for _ in chosen[1:])
    for index, low, high in zip(chosen, [0, *cuts], [*cuts, norm], strict=True):
        parts[index] = min(high - low, word.max) * random.choice((-1, 1))
    taps = [
        FixedTap(delay=delay, re=re, im=im)
        for delay, re, im in zip(delays, parts[::2], parts[1::2], strict=True)
    ]
    return with_written_taps(design, taps)


def with_written_taps(design: Design, taps: list[FixedTap]) -> Design:
    """The design with other taps. A safe drive drops to one LSB, so that larger taps are valid."""
    amplitude = None if design.tuned else 1
    return design.replace(fixed=design.require_fixed().replace(taps=taps, amplitude=amplitude))


def _reads(core: Core, design: Design, bank: int) -> Iterator[Access]:
    """Reads that expect this design's taps in the register bank at address `bank`."""
    for address, value in register_writes(core, design)[:-1]:
        yield Access(address=address - registers.SHADOW + bank, value=value)


def _decoder_test(core: Core) -> Iterator[Access]:
    """Accesses that test the address decoder and the checks on writes.

    A tap's lowest and highest values must read back. Values that are too wide, partial strobes,
    writes to read-only registers and unmapped addresses must be refused, and must change nothing.
    """
    word, taps = core.tap_word, len(core.tap_delays)
    yield Access(address=registers.ID, value=registers.IDENTITY)
    yield Access(address=registers.TAP_COUNT, value=taps)
    tap = registers.SHADOW
    for value in (word.min, word.max):
        yield Access(address=tap, value=value, write=True)
        yield Access(address=tap, value=value)
    too_wide = [1 << bit for bit in range(word.bits - 1, 31)]
    if word.bits < 32:
        too_wide.append(word.min - 1)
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
    """Unmapped addresses that differ in one bit from one of `near`, or lie just past a bank.

    They expose an address decoder that ignores a bit.
    """
    size, banks = registers.TAP_STRIDE * taps, (registers.SHADOW, registers.ACTIVE)
    addresses = {base ^ (1 << bit) for base in near for bit in range(2, registers.ADDRESS_BITS)}
    return sorted(
        address
        for address in addresses | {bank + size for bank in banks}
        if address > registers.OVERLOADS and not any(0 <= address - bank < size for bank in banks)
    )


def _storage_test(core: Core, random: Random) -> Iterator[Access]:
    """Accesses that expose stuck bits in the tap registers, and writes that corrupt a neighbour.

    A random pattern and its complement go through the shadow and the active bank, in rising and in
    falling address order. Writes that only resemble a commit must leave the active bank unchanged.
    The final pattern is the complement of the reset values, so that the next reset has to restore
    every bit. These taps leave no safe amplitude, so the test must run after the stream has ended.
    """
    word, defaults = core.tap_word, register_writes(core, core.design)[:-1]
    sampled = random.sample(defaults[1:-1], min(len(defaults) - 2, _SAMPLED_REGISTERS))
    reset_values = dict([defaults[0], *sampled, defaults[-1]])
    random_values = {address: random.randint(word.min, word.max) for address in reset_values}

    def complement(pattern: dict[int, int]) -> dict[int, int]:
        return {address: ~value for address, value in pattern.items()}

    def accesses(pattern: dict[int, int], bank: int, *, write: bool = False) -> list[Access]:
        return _overlapped(
            Access(address=address - registers.SHADOW + bank, value=value, write=write)
            for address, value in pattern.items()
        )

    rising = [random_values, complement(random_values)]
    falling = [dict(reversed(pattern.items())) for pattern in rising]
    for old, new in zip_longest((None, *rising), (*rising, *falling, complement(reset_values))):
        yield from accesses(new, registers.SHADOW, write=True)
        if old:
            yield Access(address=registers.COMMIT, value=-2, write=True)
            yield Access(address=registers.COMMIT, value=1, write=True, strobe=7, refused=True)
            for address in _unmapped(len(defaults) // 2, registers.COMMIT):
                yield Access(address=address, value=1, write=True, refused=True)
            yield from accesses(old, registers.ACTIVE)
        yield Access(address=registers.COMMIT, value=1, write=True)
        yield from accesses(new, registers.SHADOW)
        yield from accesses(new, registers.ACTIVE)


def _overlapped(accesses: Iterable[Access]) -> list[Access]:
    """The accesses, issued in overlapping runs of `_OUTSTANDING_ACCESSES`."""
    return [replace(item, eager=n % _OUTSTANDING_ACCESSES > 0) for n, item in enumerate(accesses)]


def _mixed_accesses(core: Core) -> list[Access]:
    """Overlapping reads and writes, some accepted and some refused, that change no register."""
    address, value = register_writes(core, core.design)[0]
    return _overlapped(
        [
            Access(address=registers.ID, value=0, write=True, refused=True),
            Access(address=0xC000, value=0, refused=True),
            Access(address=address, value=value, write=True),
            Access(address=registers.ID, value=registers.IDENTITY),
            Access(address=address, value=0, write=True, strobe=0, refused=True),
            Access(address=address, value=value),
        ]
    )


def tap_update(core: Core, design: Design) -> tuple[list[Access], Access]:
    """The writes that fill the shadow bank, and the one that commits it."""
    *writes, commit = (
        Access(address=address, value=value, write=True)
        for address, value in register_writes(core, design)
    )
    return writes, replace(commit, commits=design)


def _with_source_held(
    accesses: Iterable[Access], beats: int, *, drained: bool = False
) -> list[Access]:
    """The accesses, with the source held after `beats` beats.

    If `drained`, the accesses also wait until that many beats have come out.
    """
    return [replace(item, hold=beats, after_out=beats if drained else 0) for item in accesses]


def _tap_changes(core: Core, designs: list[Design], group: int, period: int) -> Iterator[Access]:
    """Accesses that commit the taps of each design in turn, one every `period` beats.

    Each commit comes shortly before the end of the vectors that were made for the previous design.
    """
    # The first commit comes while the stream is held in mid-vector, so it must stay pending.
    beat = period - group // 2
    writes, commit = tap_update(core, designs[1])
    yield from _with_source_held(
        [*_decoder_test(core), *writes, *_reads(core, designs[1], registers.SHADOW)], beat
    )
    yield from _with_source_held(
        [Access(address=registers.COMMIT, value=0), commit], beat, drained=True
    )
    if group > 1:
        pending = Access(address=registers.COMMIT, value=1)
        too_late = replace(writes[0], value=core.tap_word.min)
        yield from _with_source_held(
            [pending, too_late, *_reads(core, designs[0], registers.ACTIVE)], beat
        )
    for index, (lead, design) in enumerate(zip(_COMMIT_LEADS, designs[2:], strict=True)):
        beat = (index + 2) * period - min(lead, period - 1)
        writes, commit = tap_update(core, design)
        yield from _with_source_held(writes, beat)
        checks = [Access(address=registers.ID, value=registers.IDENTITY)]
        if index == 0:
            checks += [Access(address=registers.COMMIT, value=0)]
            checks += _reads(core, designs[1], registers.ACTIVE)
        yield from _with_source_held(checks, beat, drained=True)
        yield commit


def _counter_test(target: Target, seed: int) -> Burst:
    """A burst that tests every carry of the overload counter, and its saturation.

    The counter is loaded with a value just below a carry or saturation, one beat with overloads is
    sent, and the counter is read. Some loads come right after an overloaded beat, and must
    overwrite its count.
    """
    core, layout = target.core, target.interface.layout
    groups = -(-_COUNTER_BEATS // layout.group_beats)
    words = target.domain.fit(signals.random_words(core.design, layout.interleave * groups, seed))
    port = None
    if core.design.front:
        word = core.design.port_word
        port = np.random.default_rng(seed).integers(word.min, word.max, words.shape)
        words = front_end(core.design, port).raw
    overload = modulate_fixed(core.design, words).overload
    counts = layout.to_beats(overload[..., None]).sum(axis=(1, 2))
    ends = iter((np.flatnonzero(counts) + 1).tolist())
    full, accesses, beat = 2**32 - 1, [], 0
    starts = *(value for bit in range(32) for value in (2**bit - 1, full - 2**bit)), full
    for number, start in enumerate(starts):
        if number % 4 == 0:
            beat = next(ends, beat)
        load = Access(address=registers.OVERLOADS, value=start, write=True)
        accesses += _with_source_held([load], beat, drained=True)
        previous, beat = beat, next(ends, beat)
        total = start + int(counts[previous:beat].sum())
        counted = Access(address=registers.OVERLOADS, value=min(total, full))
        accesses += _with_source_held([counted], beat, drained=True)
    return Burst(words=words, port=port, seed=seed, accesses=tuple(accesses))


def programming(target: Target, vectors: int, seed: int) -> Scenario:
    """The scenario for the register block.

    After the test of the overload counter, the taps change every `vectors` vectors, with commits in
    mid-vector and at each small distance from a vector's end. A reset must then restore the
    design's own taps and clear the counter. Finally, resets interrupt bus accesses.
    """
    core, layout, domain = target.core, target.interface.layout, target.domain
    random, group, vector_beats = Random(seed), layout.group_beats, layout.antennas // layout.lanes
    others = (
        random_core_taps(core, random, dense=n % 3 != 1) for n in range(len(_COMMIT_LEADS) + 1)
    )
    designs = [core.design, *others]
    words = [
        DirectedVectors(taps, random.getrandbits(32), domain).vectors(vectors) for taps in designs
    ]
    overloading = signals.random_words(core.design, layout.interleave * (1 + 32 // group), seed)
    words.append(domain.fit(overloading))
    first, second = np.concatenate(words), np.concatenate([words[0], words[-1]])

    def read_counter(sent: NDArray[np.int64]) -> Access:
        beats = len(sent) * vector_beats
        return Access(address=registers.OVERLOADS, value=None, after_out=beats)

    changes = (
        *_tap_changes(core, designs, group, vectors * vector_beats),
        read_counter(first),
        Access(address=registers.OVERLOADS, value=0, write=True, strobe=7, refused=True),
        *_storage_test(core, random),
        read_counter(first),
    )
    after_reset = (
        Access(address=registers.COMMIT, value=0),
        *_reads(core, core.design, registers.SHADOW),
        *_reads(core, core.design, registers.ACTIVE),
        *_mixed_accesses(core),
        read_counter(second),
        Access(address=registers.OVERLOADS, value=0, write=True),
        Access(address=registers.OVERLOADS, value=0),
    )
    traffic, mixed = Traffic(gaps=0.2, stalls=0.3), tuple(_mixed_accesses(core))
    bursts = (
        _counter_test(target, seed),
        Burst(words=first, seed=seed, accesses=changes),
        Burst(words=second, seed=seed, traffic=traffic, accesses=after_reset),
        *(Burst(words=second, seed=seed, cut=cut, accesses=mixed) for cut in (2, 8)),
        Burst(words=words[-1], seed=seed, accesses=mixed),
    )
    return Scenario("programming", bursts)
