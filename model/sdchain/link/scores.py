"""The figures of one trial: its bit errors, its EVM and its adjacent-channel leakage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import compiled

from .kernels import Numbers
from .stages.receiver import ReceivedBlock, Reception
from .trial import Trial

SCORE = np.dtype(
    [("errors", "<i4"), ("evm", "<f4"), ("worst_evm", "<f4"), ("leakage", "<f4", (2, 2))]
)
"""`evm` is the mean over the users of the squared EVM, and `worst_evm` the largest. `leakage` is
the power in the lower and the upper adjacent channel, relative to the used channel. Its first row
is at the users, and its second is summed over the antennas. It is NaN if the sampled band holds no
adjacent channel."""

Scores = NDArray[np.void]

_NO_SIGNAL = 1e-12  # of the power that a user expects; less than this is rounding error


def score(trial: Trial, reception: Reception, noise_power: float) -> tuple[Any, ...]:
    """A trial's `SCORE`. Background noise of this power enters the bit errors, but not the EVM."""
    clean, gain, block = reception
    symbols, gains = trial.symbols, np.ascontiguousarray(np.atleast_2d(gain))
    noise, clean = (trial.noise, np.sqrt(noise_power)), np.ascontiguousarray(clean)
    figures = _errors_and_evm(symbols.indices, symbols.qam.distances, clean, gains, noise)
    if block is None or not trial.waveform.adjacent:
        return *figures, np.full((2, 2), 0 if trial.waveform.adjacent else np.nan)
    users, total = map(trial.waveform.leakage, spectra(block))
    return *figures, np.array([users.mean(axis=0), total])


def spectra(block: ReceivedBlock) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The power in each bin: at each user, and summed over the recorded antennas."""
    return _power(block.bins), _power(block.transmitted).sum(axis=0)


@compiled
def _power(bins: Numbers) -> Numbers:
    total = np.zeros((len(bins), bins.shape[2]))
    for row in range(len(bins)):
        for values in bins[row]:
            for k in range(len(values)):
                total[row, k] += values[k].real ** 2 + values[k].imag ** 2
    return total


@compiled
def _errors_and_evm(
    sent: Numbers, distances: Numbers, clean: Numbers, gains: Numbers, noise: tuple[Numbers, float]
) -> tuple[int, float, float]:
    """The bit errors after hard decisions, and the mean and the worst user's squared EVM.

    `gains` broadcasts to `clean`. With y/gain = s + e, the best gain for the EVM is 1 + ⟨s,e⟩/‖s‖².
    A user who receives none of its signal has an infinite EVM. One symbol has no EVM (NaN), since
    the fitted gain takes away all of its error.
    """
    (unit, sigma), side = noise, len(distances)
    errors, total, worst = 0, 0.0, 0.0
    for user in range(len(clean)):
        expected = gains[min(user, len(gains) - 1)]
        signal, error, overlap = 0.0, 0.0, 0j
        for t in range(clean.shape[1]):
            i, q, value = sent[user, t, 0], sent[user, t, 1], clean[user, t]
            inverse = 1 / expected[min(t, len(expected) - 1)]
            noisy = value + unit[user, t] * sigma
            for index, rail in ((i, noisy.real), (q, noisy.imag)):
                errors += distances[index, int(min(max((rail * inverse + side) / 2, 0), side - 1))]
            symbol = complex(2 * i - (side - 1), 2 * q - (side - 1))
            deviation = value * inverse - symbol
            signal += symbol.real**2 + symbol.imag**2
            error += deviation.real**2 + deviation.imag**2
            overlap += deviation * symbol.conjugate()
        residual = max(error - abs(overlap) ** 2 / signal, 0)
        received = abs(signal + overlap) ** 2 / signal
        square = residual / received if received > _NO_SIGNAL * signal else np.inf
        total, worst = total + square, max(worst, square)
    if clean.shape[1] == 1:
        return errors, np.nan, np.nan
    return errors, total / len(clean), worst
