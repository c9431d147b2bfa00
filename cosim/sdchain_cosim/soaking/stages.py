"""The stimulus of a soak, in stages. The stages most likely to find a fault come first."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, cycle

import numpy as np

from sdchain import Design
from sdchain_cosim.blocks.scenarios import port_scenario
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus import disturbances, signals
from sdchain_cosim.stimulus.bursts import FULL_RATE, Burst, Traffic
from sdchain_cosim.stimulus.histories import HISTORY, LONG, SHORT, history
from sdchain_cosim.stimulus.plan import signal_burst, stream_scenarios
from sdchain_cosim.stimulus.programming import random_core_taps, tap_update
from sdchain_cosim.stimulus.sensitive import SensitiveVectors, Words
from sdchain_cosim.stimulus.vector_library import VectorLibrary
from sdchain_hdl import register_writes

from .sweeps import MAX_VALUES, AccumulatorSweep, word_sweep

RANDOM = "random signals"
_BLOCK_SAMPLES = 1 << 17
_POWER_UPS, _TAP_CHANGES = 40, 200
# Five traffic patterns against four signals, so that every combination occurs in twenty blocks.
_TRAFFIC = (
    Traffic(gaps=0.25, stalls=0.25, disables=0.1),
    FULL_RATE,
    Traffic(stalls=0.15),
    FULL_RATE,
    Traffic(gaps=0.15),
)
# Every seventh block is interrupted by a reset in the middle of a vector.
_RESET_PERIOD = 7


class Stages:
    """`bursts` maps the name of each stage to its bursts. The last stage never ends."""

    def __init__(self, target: Target, seed: int, signal: Words | None = None) -> None:
        self._target, self._seed = target, seed
        self.library = library = VectorLibrary(target, seed)
        self._sweep = AccumulatorSweep(library.sensitive)
        scenarios = stream_scenarios(library)
        if port_words := port_scenario(target, seed):
            scenarios.append(port_words)
        power_ups = [disturbances.zero_start(library), *disturbances.power_ups(library, _POWER_UPS)]
        self.bursts: dict[str, Iterator[Burst]] = {}
        if signal is not None:
            self.bursts["signal"] = self._user_signal(signal)
        self.bursts |= {scenario.name: iter(scenario.bursts) for scenario in scenarios}
        self.bursts[HISTORY] = history(library, SHORT)
        self.bursts |= {scenario.name: iter(scenario.bursts) for scenario in power_ups}
        if target.core.programmable:
            self.bursts["changes of taps"] = self._tap_changes()
        self.bursts["long history"] = history(library, LONG)
        if library.sensitive.loop.inputs[-1] - library.sensitive.loop.inputs[0] < MAX_VALUES:
            self.bursts["every input word"] = self._at_full_rate(word_sweep(library.sensitive))
        if self._sweep.size <= MAX_VALUES:
            self.bursts["every accumulator value"] = self._at_full_rate(self._sweep.words())
        self.bursts[RANDOM] = self._random()

    def unchecked(self, finished: list[str]) -> Iterator[str]:
        """The caveats of a run that completed only the `finished` stages."""
        if unfinished := [name for name in self.bursts if name not in (*finished, RANDOM)]:
            yield f"stages that need more samples: {'; '.join(unfinished)}"
        for name in ("every input word", "every accumulator value"):
            if name not in self.bursts:
                yield f"{name}: there are more than 2^24"
        if "every accumulator value" in finished and (missed := int(self._sweep.unhit.sum())):
            yield (
                f"{missed:,} of the {self._sweep.reachable:,} accumulator values of both rails "
                "that the taps allow, for which no input was found"
            )

    def _user_signal(self, signal: Words) -> Iterator[Burst]:
        """The user's signal, at full rate and with pauses."""
        burst = signal_burst(self._target, signal)
        if burst.port is None:
            burst = replace(burst, words=self.library.with_opening(burst.words))
        yield from (replace(burst, traffic=traffic) for traffic in (FULL_RATE, _TRAFFIC[0]))

    def _at_full_rate(self, parts: Iterator[Words]) -> Iterator[Burst]:
        for index, words in enumerate(parts):
            yield Burst(words=self.library.layout.fill_groups(words), reset=not index)

    def _tap_changes(self) -> Iterator[Burst]:
        """Bursts in which new taps are written and committed while vectors flow."""
        core, library, layout = self._target.core, self.library, self.library.layout
        beats = 8 * len(register_writes(core, core.design)) + 32
        vectors = (beats // layout.group_beats + 2) * layout.interleave
        changes = max(min(_TAP_CHANGES, (1 << 21) // (vectors * layout.antennas)), 8)
        for index, traffic in zip(range(changes), cycle(_TRAFFIC)):
            design = random_core_taps(core, library.random, dense=index % 3 != 1)
            writes, commit = tap_update(core, design)
            # Repeating a few writes varies the beat at which the commit arrives.
            repeated = library.random.choices(writes, k=library.random.randrange(8))
            sensitive = SensitiveVectors(design, self._target.domain, self._seed + index)
            yield Burst(
                words=sensitive.vectors(vectors),
                traffic=replace(traffic, disables=0.0),
                reset=not index,
                accesses=(*writes, *repeated, commit),
            )

    def _random(self) -> Iterator[Burst]:
        library, design, layout = self.library, self.library.design, self.library.layout
        # Each block ends by draining the core, so it must be much longer than the latency of a
        # chain.
        max_groups = max(
            _BLOCK_SAMPLES // (layout.antennas * layout.interleave), min(layout.lanes, 1024), 1
        )
        generators: tuple[Callable[[Design, int, int], Words], ...]
        generators = _usual_words, signals.random_words, signals.precoded_words, _scaled_words
        for index, generate, traffic in zip(count(), cycle(generators), cycle(_TRAFFIC)):
            # The first blocks are small, so that even a short run has every signal and pattern.
            groups = min(max_groups, max(max_groups >> 6, 1) << min(index // 20 * 3, 6))
            words = self._target.domain.fit(
                generate(design, groups * layout.interleave, self._seed << 48 | index)
            )
            reset = index % _RESET_PERIOD == 0
            burst = Burst(
                words=library.with_opening(words) if reset else words,
                traffic=traffic,
                seed=index,
                reset=reset,
            )
            if library.interface.can_reset and (index + 1) % _RESET_PERIOD == 0:
                cut = burst.beats(layout) - library.random.randrange(layout.group_beats)
                burst = replace(burst, cut=max(cut, 1))
            yield burst


def _usual_words(design: Design, vectors: int, seed: int) -> Words:
    """Uniform random words up to the design's usual peak."""
    peak, shape = signals.usual_peak(design), (vectors, *design.array.shape, 2)
    return np.random.default_rng(seed).integers(-peak, peak, shape, endpoint=True)


def _scaled_words(design: Design, vectors: int, seed: int) -> Words:
    """Random words, with each vector at its own scale from full scale down to one LSB."""
    shifts = np.random.default_rng([seed, 1]).integers(design.formats.input.bits, size=vectors)
    return (signals.random_words(design, vectors, seed).T >> shifts).T
