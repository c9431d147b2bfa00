"""Long runs without a reset, so that any counter or timer in a core reaches its limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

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
    """The most of each without a reset. The clocks were in a row, and in mid-vector where a
    vector has several beats; `overloads` are beats in a row that overload."""

    vectors: int = 0
    beats: int = 0
    idle_clocks: int = 0
    blocked_clocks: int = 0
    disabled_clocks: int = 0
    overloads: int = 0

    def __str__(self) -> str:
        counts = {name.replace("_", " "): count for name, count in vars(self).items()}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"


def _lasting(clocks: int, **counts: int) -> History:
    return History(idle_clocks=clocks, blocked_clocks=clocks, disabled_clocks=clocks, **counts)


SHORT = _lasting(1100, vectors=300, beats=10_000, overloads=300)
LONG = _lasting(66_000, vectors=66_000, beats=132_000, overloads=66_000)


class LongestRunTracker:
    """Keeps the `longest` history among the bursts that a core has passed, in their order."""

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
        calm = np.flatnonzero(np.concatenate([[True], ~overload.any(axis=1), [True]]))
        pause = burst.traffic.long_stall * (len(overload) > burst.traffic.long_stall_at)
        now = History(
            vectors=self._vectors,
            beats=self._beats,
            idle_clocks=pause * interface.has("in_valid"),
            blocked_clocks=pause * interface.has("out_ready"),
            disabled_clocks=pause * interface.has("clock_enable"),
            overloads=int(np.diff(calm).max()) - 1,
        )
        most = {name: max(count, getattr(now, name)) for name, count in vars(self.longest).items()}
        self.longest = History(**most)


def history(library: VectorLibrary, wanted: History) -> Iterator[Burst]:
    """Bursts that last as long as `wanted`, on vectors that would show a lost state anywhere."""
    interface, layout = library.interface, library.layout
    group, turn = layout.group_beats, layout.interleave
    groups = -(-wanted.beats // group)
    lacking = -(-wanted.vectors // turn) - groups
    if not interface.can_end_early:
        groups += max(lacking, 0)
    runs = list(overload_runs(library, wanted.overloads))
    # The overloads count toward the beats, as long as they leave the most to sensitive vectors.
    groups -= min(sum(map(len, runs)) // turn, groups // 8)
    if not interface.has("in_valid"):
        # The stream cannot pause, so all must be one burst, as far as memory allows.
        most = max(4 * _BURST_SAMPLES // (layout.antennas * turn), 1)
        parts = [*_sensitive(library, min(groups, most)), *(run[: most * turn] for run in runs)]
        yield Burst(words=library.opened(np.concatenate(parts)))
    else:
        first, *early = _sensitive(library, -(-groups // 2))
        yield Burst(words=library.opened(first))
        yield from (Burst(words=words, reset=False) for words in early)
        if interface.can_end_early:
            yield from _short_vectors(library, lacking, wanted)
        for words in _sensitive(library, groups // 2):
            yield Burst(words=words, reset=False, traffic=_MANY_PAUSES)
        yield from (Burst(words=words, reset=False) for words in runs)
    if interface.has("in_valid", "clock_enable"):
        yield from _long_stalls(library, wanted.idle_clocks)


def _sensitive(library: VectorLibrary, groups: int, span: int | None = None) -> Iterator[Words]:
    """Whole groups, in parts of a bounded size, drawn from one pool."""
    layout, random = library.layout, library.sensitive.random
    vectors, most = groups * layout.interleave, max(_BURST_SAMPLES // 4 // layout.antennas, 1)
    size = max(min(vectors, _POOL_SAMPLES // layout.antennas), 1)
    pool, step = (
        library.sensitive.vectors(size, span),
        -(-most // layout.interleave) * layout.interleave,
    )
    # A chain has no state between beats, and simulates far faster while its input stands still.
    repeats = max(layout.lanes // 4, 1) if layout.passes_last else 1
    for start in range(0, vectors, step):
        count = min(step, vectors - start)
        yield pool[np.resize(random.permutation(size).repeat(repeats), count)]


def _nearest(library: VectorLibrary) -> int:
    return min((term.offset for term in library.sensitive.loop.active), default=0)


def short_span(library: VectorLibrary) -> int:
    """The antennas of a vector that ends early, and yet shows a state that was kept."""
    lanes = library.layout.lanes
    return lanes * min(
        -(-(_nearest(library) + 4) // lanes) | 1, library.layout.antennas // lanes - 1
    )


def _short_vectors(library: VectorLibrary, lacking: int, wanted: History) -> Iterator[Burst]:
    """The vectors that are lacking, in few beats. Their number is odd, so that what a counter of
    beats does later falls on another antenna."""
    layout, span = library.layout, short_span(library)
    beats = span // layout.lanes
    # A core that interleaves may count its groups, so these are made as many where that is cheap.
    groups = max(lacking, min(wanted.vectors, wanted.beats // (beats * layout.interleave)), 1)
    groups = 1 if lacking <= 0 and layout.interleave == 1 else groups | 1
    yield from (Burst(words=w, reset=False, span=span) for w in _sensitive(library, groups, span))


def overload_runs(library: VectorLibrary, beats: int) -> Iterator[Words]:
    """Runs of at least `beats` overloads: on I alone, on Q alone, and on both.

    Each begins at another antenna, so that whatever counts them does not always act at a vector's
    end, where there is no state to lose.
    """
    layout, turn = library.layout, library.layout.interleave
    groups = -(-beats // layout.group_beats)
    size = max(min(groups * turn, _POOL_SAMPLES // layout.antennas, 64), 1)
    groups = min(groups, max(4 * _BURST_SAMPLES // (layout.antennas * turn), 1))
    repeats = max(layout.lanes // 4, 1) if layout.passes_last else 1
    kinds = ((0,), 1), ((1,), -1), ((0, 1), library.random.choice((1, -1)))
    for number, (rails, sign) in enumerate(kinds):
        antennas = range(layout.antennas)
        middle = (layout.antennas // 2 + number * layout.lanes) % layout.antennas
        start = library.sensitive.overloads(turn, rails, sign, antennas[middle:])
        pool = library.sensitive.overloads(size, rails, sign, antennas)
        ending = library.sensitive.overloads(
            turn, rails, sign, antennas[: layout.antennas // 4 + 1]
        )
        yield np.concatenate([start, pool[np.arange(groups * turn) // repeats % size], ending])


def long_stall_beats(library: VectorLibrary) -> list[int]:
    """After how many beats each long_stall begins.

    Where the core stands when its output is blocked is not known, and at a vector's end it has no
    state to lose. So a small array gets a second long_stall, one antenna later.
    """
    layout = library.layout
    steps = layout.antennas // layout.lanes
    start = 3 if steps == 1 else min(-(-(_nearest(library) + 1) // layout.lanes), max(steps - 2, 1))
    return [(start + later) * layout.interleave for later in range(1 + (1 < steps < 64))]


def _long_stalls(library: VectorLibrary, clocks: int) -> Iterator[Burst]:
    interface, layout = library.interface, library.layout
    # A core that pushes back ends this burst early; only a deep buffer takes all of it.
    deep = max(_DEEPEST_BUFFER // layout.lanes, 3 * interface.likely_latency)
    cut = interface.can_reset and interface.has("out_ready")
    for number, beat in enumerate(long_stall_beats(library)):
        beats = (
            max(deep, beat + library.settling) if cut else 2 * layout.group_beats + library.settling
        )
        burst = library.burst(beats, Traffic(long_stall=clocks, long_stall_at=beat), cut=cut)
        yield replace(burst, cut_at_output=cut, reset=number > 0 or not interface.has("in_valid"))
