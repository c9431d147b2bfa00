"""Stimulus and coverage for a core with sdchain's front end."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sdchain import Design, front_end
from sdchain.modulator.front import exact_sums, unsaturated_words
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.coverage import Bin

from .model import BlockModel, Flags, Words

FRONT_END = "front end"
_DITHER_OFF_PERIOD = 5  # on average, the dither is off for one vector in this many


class FrontModel(BlockModel):
    """The model of sdchain's front end: gain, dither, rounding and saturation."""

    def __init__(self, target: Target, seed: int) -> None:
        super().__init__(target, seed)
        self._design = target.core.design
        self._can_disable = target.interface.has("dither_enable")

    def _reset(self) -> None:
        """Do nothing: the dither depends only on the number of vectors since the reset."""

    def _with_port_words(self, burst: Burst, centred: Flags | None) -> Burst:
        dither = burst.dither
        if dither is None:
            dither = np.ones(len(burst.words), np.bool_)
            if self._can_disable:
                # Near the ends of the input range, some loop words cannot be produced once dither
                # is added. Vectors with such words are sent without dither.
                low, high = self._ranges(burst, dither)
                unreachable = ((low > self.port.max) | (high < self.port.min)).reshape(len(low), -1)
                mostly_on = self._random.integers(_DITHER_OFF_PERIOD, size=len(low)) > 0
                dither = mostly_on & ~unreachable.any(axis=1)
        low, high = self._ranges(burst, dither)
        return replace(burst, port=self._pick_from_ranges(low, high, centred), dither=dither)

    def _ranges(self, burst: Burst, dither: Flags) -> tuple[Words, Words]:
        """The lowest and the highest port word that give each of the loop's words."""
        design, x = self._design, burst.words
        formats, word = design.front_formats, design.formats.input
        offset = exact_sums(design, np.zeros_like(x), burst.start, dither).astype(np.float64)
        lsb = 2.0 ** (formats.accumulator.frac - word.frac)
        gain = formats.real_gain * 2.0**formats.accumulator.frac
        below, above = (((x + side) * lsb - offset) / gain for side in (-0.5, 0.5))
        # A tie goes to the even word.
        low = np.where(x % 2, np.floor(below) + 1, np.ceil(below))
        high = np.where(x % 2, np.ceil(above) - 1, np.floor(above))
        low[x == word.min], high[x == word.max] = self.port.min, self.port.max
        bound = 2**40
        return low.clip(-bound, bound).astype(np.int64), high.clip(-bound, bound).astype(np.int64)

    def _apply_stages(self, burst: Burst) -> Burst:
        if burst.dither is None or not self._can_disable:
            burst = replace(burst, dither=np.ones(len(burst.words), np.bool_))
        return replace(burst, words=loop_words(self._design, self._design, burst, recompute=True))


def loop_words(design: Design, taps: Design, burst: Burst, *, recompute: bool = False) -> Words:
    """The loop's input in a core that was generated for `design`, and programmed with `taps`.

    The new taps change the shaping of the dither, but not the gain. If the taps are the core's own,
    the burst's `words` are returned as they are, unless `recompute` is set.
    """
    if design.front is None or burst.dither is None or (taps is design and not recompute):
        return burst.words
    if taps is not design:
        fixed = design.require_fixed().replace(taps=taps.require_fixed().taps, amplitude=None)
        design = design.replace(rms=design.full_load_rms, amplitude=None, fixed=fixed)
    return front_end(design, burst.inputs, burst.start, dither_enable=burst.dither).raw


def front_bins(target: Target, bursts: Sequence[Burst]) -> Iterator[Bin]:
    """The front end's coverage bins, and whether these bursts hit each."""
    design, has = target.core.design, target.interface.has
    formats, word, port = design.front_formats, design.formats.input, design.port_word
    lsb = 2 ** (formats.accumulator.frac - word.frac)
    plain = [burst for burst in bursts if burst.is_plain]
    parts = [(design, b.inputs, b.start, b.dither) for b in plain if b.dither is not None]
    if not parts:
        return
    sums = np.concatenate([exact_sums(*part).reshape(-1, 2) for part in parts])
    rounded = np.concatenate([unsaturated_words(*part).reshape(-1, 2) for part in parts])
    ties = (2 * (sums % lsb) == lsb) & (rounded >= word.min) & (rounded <= word.max)
    saturates = port.max * formats.real_gain * 2**word.frac > word.max + 2
    for rail, name in enumerate("IQ"):
        for side, hit in (("high", rounded > word.max), ("low", rounded < word.min)):
            if saturates or hit[:, rail].any():
                title = f"saturates {side} on {name}"
                yield Bin.of(FRONT_END, title, bool(hit[:, rail].any()), proven_reachable=saturates)
        for way, hit in (("up", rounded * lsb > sums), ("down", rounded * lsb < sums)):
            if lsb > 1:
                title, seen = f"a tie rounds {way} on {name}", bool((ties & hit)[:, rail].any())
                yield Bin.of(FRONT_END, title, seen, proven_reachable=False)
    if not formats.dither:
        return
    after_reset = any(b.reset and b.dither is not None and b.dither[0] for b in bursts[1:])
    under_stalls = any(b.traffic.gaps and b.dither is not None and b.dither.any() for b in bursts)
    reachable_bin = partial(Bin.of, FRONT_END, proven_reachable=True)
    yield reachable_bin("dither after a reset", after_reset)
    yield reachable_bin("dither under stalls", under_stalls)
    if has("dither_enable"):
        steps = np.concatenate([np.diff(dither.astype(int)) for *_, dither in parts])
        yield reachable_bin("dither_enable falls between two vectors", bool((steps < 0).any()))
        yield reachable_bin("dither_enable rises between two vectors", bool((steps > 0).any()))
