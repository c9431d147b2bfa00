"""Long runs and long stalls, which expose counters that wrap and timers that expire."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.interface import Interface

from .bursts import Burst, Traffic
from .sensitive import Words
from .vector_library import VectorLibrary

HISTORY = "history"
_DEEPEST_BUFFER = 4200  # samples
_POOL_SAMPLES = 1 << 18
_MANY_PAUSES = Traffic(gaps=0.1, stalls=0.1, disables=0.1)
# A burst holds at most this many samples, counting those that a short vector leaves out.
_BURST_SAMPLES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class History:
    """The lengths of the longest runs and pauses, either as achieved or as a goal.

    Attributes:
        vectors: Vectors without a reset.
        beats: Beats without a reset.
        idle_clocks: Consecutive clocks without valid input.
        blocked_clocks: Consecutive clocks of back-pressure.
        disabled_clocks: Consecutive clocks with the clock enable low.
        overloads: Consecutive beats with an overload.

    The three pauses come in mid-vector, if a vector has several beats.
    """

    vectors: int = 0
    beats: int = 0
    idle_clocks: int = 0
    blocked_clocks: int = 0
    disabled_clocks: int = 0
    overloads: int = 0

    def __str__(self) -> str:
        counts = {name.replace("_", " "): count for name, count in vars(self).items()}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"


def _with_pauses(clocks: int, **counts: int) -> History:
    return History(idle_clocks=clocks, blocked_clocks=clocks, disabled_clocks=clocks, **counts)


SHORT = _with_pauses(1100, vectors=300, beats=10_000, overloads=300)
LONG = _with_pauses(66_000, vectors=66_000, beats=132_000, overloads=66_000)


class LongestRunTracker:
    """Tracks the `longest` runs and pauses in the bursts that a core has passed, added in order."""

    def __init__(self, interface: Interface) -> None:
        self._interface, self._vectors, self._beats = interface, 0, 0
        self.longest = History()

    def add(self, burst: Burst, overload: NDArray[np.bool_]) -> None:
        """`overload` has the model's flags for the beats that came out, shape (beats, lanes)."""
        interface, layout = self._interface, burst.laid_out(self._interface.layout)
        if burst.reset:
            self._vectors = self._beats = 0
        self._beats += len(overload)
        self._vectors += len(overload) // layout.group_beats * layout.interleave
        no_overload = np.flatnonzero(np.concatenate([[True], ~overload.any(axis=1), [True]]))
        pause = burst.traffic.long_stall if len(overload) > burst.traffic.long_stall_at else 0
        now = History(
            vectors=self._vectors,
            beats=self._beats,
            idle_clocks=pause if interface.has("in_valid") else 0,
            blocked_clocks=pause if interface.has("out_ready") else 0,
            disabled_clocks=pause if interface.has("clock_enable") else 0,
            overloads=int(np.diff(no_overload).max()) - 1,
        )
        pairs = vars(self.longest).items()
        self.longest = History(**{name: max(count, getattr(now, name)) for name, count in pairs})


def history(library: VectorLibrary, goal: History) -> Iterator[Burst]:
    """Bursts with the runs and pauses of `goal`. Their sensitive vectors expose a lost state."""
    interface, layout = library.interface, library.layout
    group, interleave = layout.group_beats, layout.interleave
    groups = -(-goal.beats // group)
    missing_groups = -(-goal.vectors // interleave) - groups
    if not interface.can_end_early:
        groups += max(missing_groups, 0)
    runs = list(overload_runs(library, goal.overloads))
    # The overload runs count toward the beats, but replace at most an eighth of the groups.
    groups -= min(sum(map(len, runs)) // interleave, groups // 8)
    if not interface.has("in_valid"):
        # Without a valid the stream cannot pause, so all vectors go into one burst.
        most = _most_groups(layout)
        parts = list(_sensitive_parts(library, min(groups, most)))
        parts += [run[: most * interleave] for run in runs]
        yield Burst(words=library.with_opening(np.concatenate(parts)))
    else:
        first, *early = _sensitive_parts(library, -(-groups // 2))
        yield Burst(words=library.with_opening(first))
        yield from (Burst(words=words, reset=False) for words in early)
        if interface.can_end_early:
            yield from _short_vectors(library, missing_groups, goal)
        for words in _sensitive_parts(library, groups // 2):
            yield Burst(words=words, reset=False, traffic=_MANY_PAUSES)
        yield from (Burst(words=words, reset=False) for words in runs)
    if interface.has("in_valid", "clock_enable"):
        yield from _long_stalls(library, goal.idle_clocks)


def _most_groups(layout: Layout) -> int:
    """The most groups in a run that cannot be split into several bursts."""
    return max(4 * _BURST_SAMPLES // (layout.antennas * layout.interleave), 1)


def _sensitive_parts(
    library: VectorLibrary, groups: int, span: int | None = None
) -> Iterator[Words]:
    """`groups` groups of sensitive vectors, drawn from one pool and split to limit memory."""
    layout, random = library.layout, library.sensitive.random
    vectors, most = groups * layout.interleave, max(_BURST_SAMPLES // 4 // layout.antennas, 1)
    size = max(min(vectors, _POOL_SAMPLES // layout.antennas), 1)
    pool, repeats = library.sensitive.vectors(size, span), _repeats(layout)
    step = -(-most // layout.interleave) * layout.interleave
    for start in range(0, vectors, step):
        count = min(step, vectors - start)
        yield pool[np.resize(random.permutation(size).repeat(repeats), count)]


def _repeats(layout: Layout) -> int:
    """The number of times in a row that each vector is sent.

    A chain keeps no state between beats, and simulates much faster while its input is constant.
    """
    return max(layout.lanes // 4, 1) if layout.passes_last else 1


def _nearest_tap_offset(library: VectorLibrary) -> int:
    return min((term.offset for term in library.sensitive.loop.active), default=0)


def short_span(library: VectorLibrary) -> int:
    """A length, in antennas, for vectors that end early and can still expose uncleared state."""
    lanes = library.layout.lanes
    odd_beats = -(-(_nearest_tap_offset(library) + 4) // lanes) | 1
    return lanes * min(odd_beats, library.layout.antennas // lanes - 1)


def _short_vectors(library: VectorLibrary, missing_groups: int, goal: History) -> Iterator[Burst]:
    """Vectors that end early, which reach the goal's count of vectors in few beats.

    The number of groups is odd. That shifts the later beats, so a fault in a beat counter does not
    always strike the same antenna.
    """
    layout, span = library.layout, short_span(library)
    group_beats = span // layout.lanes * layout.interleave
    if missing_groups <= 0 and layout.interleave == 1:
        groups = 1
    else:
        # An interleaving core may count groups rather than vectors, so it gets as many groups as
        # the goal has vectors, if that takes few beats.
        groups = max(missing_groups, min(goal.vectors, goal.beats // group_beats), 1) | 1
    for words in _sensitive_parts(library, groups, span):
        yield Burst(words=words, reset=False, span=span)


def overload_runs(library: VectorLibrary, beats: int) -> Iterator[Words]:
    """Runs of at least `beats` consecutive overloads: on I alone, on Q alone, and on both.

    Each run starts at a different antenna. Otherwise an overload counter might always wrap at the
    end of a vector, where a corrupted state has no effect.
    """
    layout, interleave = library.layout, library.layout.interleave
    groups = -(-beats // layout.group_beats)
    size = max(min(groups * interleave, _POOL_SAMPLES // layout.antennas, 64), 1)
    groups = min(groups, _most_groups(layout))
    pool_indices = np.arange(groups * interleave) // _repeats(layout) % size
    antennas, overloads = range(layout.antennas), library.sensitive.overloads
    kinds = ((0,), 1), ((1,), -1), ((0, 1), library.random.choice((1, -1)))
    for number, (rails, sign) in enumerate(kinds):
        middle = (layout.antennas // 2 + number * layout.lanes) % layout.antennas
        start = overloads(interleave, rails, sign, antennas[middle:])
        pool = overloads(size, rails, sign, antennas)
        ending = overloads(interleave, rails, sign, antennas[: layout.antennas // 4 + 1])
        yield np.concatenate([start, pool[pool_indices], ending])


def long_stall_beats(library: VectorLibrary) -> list[int]:
    """For each long stall, the number of input beats before it.

    The antenna at which a blocked core stops is not known, and at the end of a vector a lost state
    has no effect. So a small array gets a second long stall, one antenna later.
    """
    layout = library.layout
    vector_beats = layout.antennas // layout.lanes
    if vector_beats == 1:
        return [3 * layout.interleave]
    beats_to_feedback = -(-(_nearest_tap_offset(library) + 1) // layout.lanes)
    start = min(beats_to_feedback, max(vector_beats - 2, 1))
    starts = [start, start + 1] if vector_beats < 64 else [start]
    return [beat * layout.interleave for beat in starts]


def _long_stalls(library: VectorLibrary, clocks: int) -> Iterator[Burst]:
    """Bursts with long pauses, which expose timeouts, and FIFOs that overflow when blocked."""
    interface, layout = library.interface, library.layout
    # A core that applies back-pressure ends this burst early. Only a deep FIFO accepts all of it.
    fifo_beats = max(_DEEPEST_BUFFER // layout.lanes, 3 * interface.likely_latency)
    cut = interface.can_reset and interface.has("out_ready")
    for number, beat in enumerate(long_stall_beats(library)):
        if cut:
            beats = max(fifo_beats, beat + library.settling_beats)
        else:
            beats = 2 * layout.group_beats + library.settling_beats
        burst = library.burst(beats, Traffic(long_stall=clocks, long_stall_at=beat), cut=cut)
        yield replace(burst, cut_at_output=cut, reset=number > 0 or not interface.has("in_valid"))
