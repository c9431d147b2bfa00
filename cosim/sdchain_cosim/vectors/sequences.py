"""The sections of the default vectors, and the sequences in which the bench sends them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.disturbances import double_reset_gaps
from sdchain_cosim.stimulus.histories import SHORT, long_stall_beats, overload_runs, short_span
from sdchain_cosim.stimulus.scenarios import ZERO
from sdchain_cosim.stimulus.sensitive import Words
from sdchain_cosim.stimulus.vector_library import VectorLibrary

OPENING = "opening"
# The bench has a copy of the core for each power-up. From copy `ZEROS` on, it sets the registers
# that have no initial value.
MAIN, ZERO_START, ZEROS, COPIES = 0, 1, 2, 12
_OPENING_BEATS, _RESETS = 512, 16


class BenchSequence(NamedTuple):
    """One call of the bench's `play`: `beats` beats sent to one `copy` of the core.

    The beats are read cyclically from the `window` beats at `start` of the files, and only the
    first `span` beats of each group are sent. With `resets`, a reset comes first, and with a
    `false_start`, an earlier reset ends that many clocks before it. With `pausing`, the source, the
    sink and the clock enable pause at random. Their long pauses begin after `long_stall` beats,
    unless that is 0. With `cut`, the sequence ends as soon as its beats have gone in.
    """

    name: str
    beats: int
    window: int
    span: int
    start: int = 0
    copy: int = MAIN
    resets: bool = True
    pausing: bool = False
    long_stall: int = 0
    cut: bool = False
    false_start: int = 0


def default_sections(library: VectorLibrary) -> dict[str, Words]:
    layout = library.layout
    groups = max(_OPENING_BEATS // (layout.group_beats * layout.lanes), 3)
    return {
        OPENING: library.with_opening(library.sensitive.vectors(groups * layout.interleave)),
        **library.data,
        "overload runs": np.concatenate(list(overload_runs(library, SHORT.overloads))),
    }


def passes(interface: Interface, beats: int) -> list[BenchSequence]:
    """Two passes over the whole files: at full rate, and then with pauses."""
    first = BenchSequence("pass 1", beats, beats, interface.layout.group_beats)
    return [
        first,
        first._replace(name="pass 2", resets=not interface.has("in_valid"), pausing=True),
    ]


def further_sequences(
    library: VectorLibrary, sections: Mapping[str, range], *, power_ups: bool
) -> Iterator[BenchSequence]:
    """Long histories, resets and power-ups. `sections` has each section's range of beats."""
    interface, layout = library.interface, library.layout
    group, has_valid = layout.group_beats, interface.has("in_valid")
    base = BenchSequence("history", 0, len(sections[OPENING]), group)
    # The groups that a short history needs, to reach its number of beats and of vectors.
    groups_for_beats = -(-SHORT.beats // group)
    groups_for_vectors = -(-SHORT.vectors // layout.interleave)
    if interface.can_end_early:
        span = short_span(library) // layout.lanes * layout.interleave
        half = -(-groups_for_beats // 2) * group
        yield base._replace(beats=half)
        yield base._replace(
            name="short vectors", beats=(groups_for_vectors | 1) * span, span=span, resets=False
        )
        yield base._replace(beats=half, resets=False)
        for steps in range(1, min(3, group // layout.interleave)):
            span = steps * layout.interleave
            yield base._replace(name="short vectors", beats=7 * span, span=span, resets=False)
            yield base._replace(name="short vectors", beats=group, resets=False, pausing=True)
    else:
        yield base._replace(beats=max(groups_for_beats, groups_for_vectors) * group)
    settled = base._replace(beats=(library.settling_beats // group + 2) * group)
    for beat in long_stall_beats(library) if interface.has("in_valid", "clock_enable") else ():
        yield settled._replace(name="long pauses", long_stall=beat, resets=not has_valid)
    resets = _RESETS // max(layout.lanes // 4, 1) if interface.can_reset else 0
    for number in range(resets):
        yield base._replace(
            name="resets", beats=library.settling_beats + number, pausing=number % 2 > 0, cut=True
        )
    for clocks in double_reset_gaps(interface):
        yield base._replace(
            name="resets", beats=library.settling_beats, cut=True, false_start=clocks
        )
    yield settled._replace(name="resets")
    zeros = sections[ZERO]
    yield BenchSequence(
        "zero start", len(zeros), len(zeros), group, start=zeros.start, copy=ZERO_START
    )
    for copy in range(ZEROS, COPIES) if power_ups else ():
        name = ("zeros", "ones", "random")[min(copy - ZEROS, 2)]
        yield settled._replace(
            name=f"power-up, {name}", copy=copy, pausing=copy % 3 == 2 and copy > ZEROS
        )
