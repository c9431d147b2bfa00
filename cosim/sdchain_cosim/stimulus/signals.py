"""Input signals that need no steering: precoded QAM, random words, constants and overloads."""

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, to_words
from sdchain.link import precoded_signal


def usual_peak(design: Design) -> int:
    """The peak input word in normal use: the safe amplitude, or twice a tuned design's rms."""
    word = design.formats.input
    return min(round(2 * design.rms * 2**word.frac), word.max) if design.rms else design.safe_word


def zero_words(design: Design, vectors: int) -> NDArray[np.int64]:
    return np.zeros((vectors, *design.array.shape, 2), dtype=np.int64)


def precoded_words(design: Design, vectors: int, seed: int) -> NDArray[np.int64]:
    """ZF-precoded QAM at the safe amplitude, or at a tuned design's rms."""
    return to_words(design, precoded_signal(design, vectors, seed=seed)).raw


def random_words(design: Design, vectors: int, seed: int) -> NDArray[np.int64]:
    """Words drawn from the whole input range, safe or not."""
    word, shape = design.formats.input, (vectors, *design.array.shape, 2)
    return np.random.default_rng(seed).integers(word.min, word.max, shape, endpoint=True)


def constant_words(design: Design, vectors: int) -> NDArray[np.int64]:
    """Constant runs of ±1 LSB, and of a half and a third of a step, which provoke limit cycles."""
    one = 1 << design.formats.input.frac
    values = [(1, -1), (-1, 1), (one, -one), (2 * one // 3, one), (-one, -2 * one // 3), (0, 0)]
    return _in_runs(design, np.array(values)[:, None], vectors)


def overload_words(design: Design, vectors: int, seed: int) -> NDArray[np.int64]:
    """Overloading runs, each followed by silence or a normal signal to test the recovery.

    The runs cover all four sign combinations of I and Q, at twice the usual peak and at full scale.
    """
    word, peak = design.formats.input, usual_peak(design)
    random = np.random.default_rng(seed)
    runs: list[NDArray[np.int64]] = []
    for low, high in ((max(-2 * peak, word.min), min(2 * peak, word.max)), (word.min, word.max)):
        for signed_peaks in ((high, high), (low, high), (low, low), (high, low)):
            recovery = random.integers(-peak, peak, (64, 2), endpoint=True)
            if len(runs) % 4 == 0:
                recovery[:] = 0
            runs += [np.full((64, 2), signed_peaks), recovery]
    return _in_runs(design, np.array(runs), vectors)


def _in_runs(design: Design, runs: NDArray[np.int64], vectors: int) -> NDArray[np.int64]:
    """Fill `vectors` vectors by cycling through `runs`, each repeated or cut to the same length."""
    samples = vectors * design.array.antennas
    length = max(min(samples // len(runs), 64), 1)
    stretched = np.concatenate([np.resize(run, (length, 2)) for run in runs])
    return np.resize(stretched, (vectors, *design.array.shape, 2))
