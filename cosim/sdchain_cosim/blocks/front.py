"""Stimulus and coverage for a core with our front end."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdchain import Design, front_end
from sdchain.modulator.front import exact_sums, unsaturated_words
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst

from .model import BlockModel, Flags, Words

DITHER_PAUSE = 5  # the dither is off for one vector in this many


class FrontModel(BlockModel):
    def __init__(self, target: Target, seed: int) -> None:
        super().__init__(target, seed)
        self._design = target.core.design
        self._can_disable = target.interface.has("dither_enable")

    def _reset(self) -> None:
        """The dither depends on the count of vectors alone."""

    def _aim(self, burst: Burst, centred: Flags | None) -> Burst:
        dither = burst.dither
        if dither is None:
            dither = np.ones(len(burst.words), np.bool_)
            if self._can_disable:
                # Near an end of the input, the dither can take a word out of the gain's reach.
                low, high = self._ranges(burst, dither)
                beyond = ((low > self.port.max) | (high < self.port.min)).reshape(len(low), -1)
                dither = ~beyond.any(axis=1) & (
                    self._random.integers(DITHER_PAUSE, size=len(low)) > 0
                )
        return replace(
            burst, port=self._choose(*self._ranges(burst, dither), centred), dither=dither
        )

    def _ranges(self, burst: Burst, dither: Flags) -> tuple[Words, Words]:
        """The lowest and the highest baseband word that give each of the loop's words."""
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
        return low.clip(-(2**40), 2**40).astype(np.int64), high.clip(-(2**40), 2**40).astype(
            np.int64
        )

    def _run(self, burst: Burst) -> Burst:
        if burst.dither is None or not self._can_disable:
            burst = replace(burst, dither=np.ones(len(burst.words), np.bool_))
        return replace(burst, words=loop_words(self._design, self._design, burst, again=True))


def loop_words(built: Design, taps: Design, burst: Burst, *, again: bool = False) -> Words:
    """The loop's input in a core `built` for one design, when it holds the `taps` of another.

    The taps shape the dither, but the gain stays. With `again`, the burst's own words are not used.
    """
    if built.front is None or burst.dither is None or (taps is built and not again):
        return burst.words
    if taps is not built:
        fixed = built.require_fixed().replace(taps=taps.require_fixed().taps, amplitude=None)
        built = built.replace(rms=built.full_load_rms, amplitude=None, fixed=fixed)
    return front_end(built, burst.inputs, burst.start, dither_enable=burst.dither).raw


def front_bins(target: Target, bursts: Sequence[Burst]) -> Iterator[tuple[str, bool, bool]]:
    """The name of each bin, whether these bursts hit it, and whether it can certainly be hit."""
    design, has = target.core.design, target.interface.has
    formats, word, port = design.front_formats, design.formats.input, design.port_word
    lsb = 2 ** (formats.accumulator.frac - word.frac)
    whole = [b for b in bursts if not (b.cut or b.length or b.span or b.accesses)]
    parts = [(design, b.inputs, b.start, b.dither) for b in whole if b.dither is not None]
    if not parts:
        return
    sums = np.concatenate([exact_sums(*part).reshape(-1, 2) for part in parts])
    rounded = np.concatenate([unsaturated_words(*part).reshape(-1, 2) for part in parts])
    ties = (2 * (sums % lsb) == lsb) & (rounded >= word.min) & (rounded <= word.max)
    saturates = port.max * formats.real_gain * 2**word.frac > word.max + 2
    for rail, name in enumerate("IQ"):
        for side, hit in (("high", rounded > word.max), ("low", rounded < word.min)):
            if saturates or hit[:, rail].any():
                yield f"saturates {side} on {name}", bool(hit[:, rail].any()), saturates
        for way, hit in (("up", rounded * lsb > sums), ("down", rounded * lsb < sums)):
            if lsb > 1:
                yield f"a tie rounds {way} on {name}", bool((ties & hit)[:, rail].any()), False
    if not formats.dither:
        return
    dithered = [b for b in bursts if b.dither is not None and b.dither.any()]
    yield (
        "dither after a reset",
        any(b.reset and b.dither is not None and b.dither[0] for b in bursts[1:]),
        True,
    )
    yield "dither under stalls", any(b.traffic.gaps for b in dithered), True
    if has("dither_enable"):
        steps = np.concatenate([np.diff(part[-1].astype(int)) for part in parts])
        yield "dither_enable falls between two vectors", bool((steps < 0).any()), True
        yield "dither_enable rises between two vectors", bool((steps > 0).any()), True
