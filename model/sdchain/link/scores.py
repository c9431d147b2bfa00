"""What one trial says of a transmitter: its bit errors, its EVM and its leakage."""

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import compiled

from .kernels import Numbers
from .transmitters import Reception
from .trial import Heard, Trial

SCORE = np.dtype([("errors", "<i4"), ("evm", "<f4"), ("leakage", "<f4", (2, 2))])
"""`evm` is the mean over the users of its square. `leakage` is that toward the users and then that
in all, each into the lower and the upper adjacent channel, as ratios of powers; NaN if none."""

Scores = NDArray[np.void]


def score(trial: Trial, reception: Reception, noise_power: float) -> tuple[int, float, Numbers]:
    """A trial's `SCORE`, with background noise of this power in the bit errors alone."""
    clean, gain, heard = reception
    gains = np.ascontiguousarray(np.atleast_2d(gain))
    noise = trial.noise, np.sqrt(noise_power)
    errors, evm = _judge(trial.sent, trial.qam.distances, np.ascontiguousarray(clean), gains, noise)
    if heard is None or not trial.waveform.adjacent:
        return errors, evm, np.full((2, 2), 0 if trial.waveform.adjacent else np.nan)
    users, total = map(trial.waveform.leakage, spectra(heard))
    return errors, evm, np.array([users.mean(axis=0), total])


def spectra(heard: Heard) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The power in each bin: at each user, and summed over the watched antennas."""
    return _power(heard.bins), _power(heard.sent).sum(axis=0)


@compiled
def _power(bins: Numbers) -> Numbers:
    total = np.zeros((len(bins), bins.shape[2]))
    for row in range(len(bins)):
        for values in bins[row]:
            for k in range(len(values)):
                total[row, k] += values[k].real ** 2 + values[k].imag ** 2
    return total


@compiled
def _judge(
    sent: Numbers, distances: Numbers, clean: Numbers, gains: Numbers, noise: tuple[Numbers, float]
) -> tuple[int, float]:
    """The wrong bits after deciding for the nearest point, and the users' mean squared EVM.

    `gains` broadcasts to `clean`. With y/gain = s + e, the best gain for the EVM is 1 + ⟨s,e⟩/‖s‖².
    """
    (unit, sigma), side = noise, len(distances)
    errors, squares = 0, 0.0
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
            miss = value * inverse - symbol
            signal += symbol.real**2 + symbol.imag**2
            error += miss.real**2 + miss.imag**2
            overlap += miss * symbol.conjugate()
        left = max(error - abs(overlap) ** 2 / signal, 0)
        squares += left / max(abs(signal + overlap) ** 2 / signal, 1e-30)
    return errors, squares / len(clean)
