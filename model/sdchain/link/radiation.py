"""Measures the transmitted spectrum and the radiation pattern."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .propagation.channels import Reals
from .scenario import LinkScenario
from .scores import spectra
from .stages.receiver import Receiver
from .transmitters import SigmaDelta, Transmitter
from .trial import Trial

_SPECTRUM_POINTS = 256
_SPECTRUM_TRIALS = 20
_DIRECTIONS = 721
_VALUES_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power spectral densities, relative to their mean in the used band.

    `users` is measured at the users, and `total` is summed over the antenna connectors. `frequency`
    is in units of the sample rate.
    """

    frequency: Reals
    users: Reals
    total: Reals


def measure_spectra(
    scenario: LinkScenario, transmitters: Mapping[str, Transmitter], snr_db: float, trials: int
) -> dict[str, Spectrum]:
    """Each transmitter's spectrum over the first few of the `trials`. A single carrier has none."""
    if (ofdm := scenario.ofdm) is None:
        return {}
    count = min(trials, _SPECTRUM_TRIALS)
    sums = {name: np.zeros((2, ofdm.fft)) for name in transmitters}
    for index in range(count):
        trial = Trial(scenario, index)
        waveform = trial.waveform
        for name, transmitter in transmitters.items():
            if (block := transmitter.send(trial, snr_db).block) is None:
                sums[name][:, waveform.used] += 1
                continue
            for total, power in zip(sums[name], spectra(block), strict=True):
                rows = np.atleast_2d(power)
                used = rows[:, waveform.used].mean(axis=1, keepdims=True)
                total += np.divide(rows, used, out=np.zeros_like(rows), where=used > 0).mean(axis=0)
    groups = np.array_split(np.argsort(waveform.offsets), min(_SPECTRUM_POINTS, ofdm.fft))

    def smoothed(values: Reals) -> Reals:
        return np.array([values[group].mean() for group in groups])

    frequency = smoothed(waveform.offsets) / ofdm.fft
    return {name: Spectrum(frequency, *map(smoothed, sums[name] / count)) for name in sums}


@dataclass(frozen=True, eq=False, kw_only=True)
class Pattern:
    """In-band power against azimuth at one `elevation`, relative to the strongest beam.

    `noise` is the power of the difference from the signal of an ideal, unquantized array. `users`
    holds the azimuths of the users at this elevation. It is empty for a channel file.
    """

    azimuth: Reals
    elevation: float
    signal: Reals
    noise: Reals
    users: Reals


def measure_pattern(scenario: LinkScenario, transmitter: SigmaDelta, snr_db: float) -> Pattern:
    """The pattern of the first trial. A planar array's cut passes through its first user."""
    trial, array = Trial(scenario, 0), scenario.array
    elevation = float(np.mean(scenario.elevation) if scenario.table else trial.channel.elevation[0])
    users = (
        np.zeros(0)
        if scenario.table
        else trial.channel.azimuth[trial.channel.elevation == elevation]
    )
    azimuth = np.union1d(np.linspace(-90, 90, _DIRECTIONS), users)
    _, block, scale = transmitter.drive(trial, snr_db)
    pieces = -(-len(azimuth) * max(array.antennas, block.times) // _VALUES_AT_ONCE)
    moments = []
    for piece in np.array_split(azimuth, min(pieces, len(azimuth))):
        steering = array.response(array.frequencies(piece, elevation))
        receiver = Receiver(trial, transmitter.dac_levels, trial.channel.toward(steering))
        received = transmitter.modulator(trial).send(block, scale, receiver)
        ideal = block.toward(steering).reshape(received.bins.shape)
        x, y = (
            trial.waveform.subcarriers(bins).reshape(len(piece), -1)
            for bins in (trial.waveform.to_bins(ideal), received.bins)
        )
        moments.append([np.vecdot(x, x), np.vecdot(x, y), np.vecdot(y, y)])
    xx, xy, yy = np.concatenate(moments, axis=1)
    gain = xy.sum() / xx.sum()
    signal = abs(gain) ** 2 * xx.real
    noise = np.maximum(yy.real - 2 * (gain.conjugate() * xy).real + signal, 0)
    top = signal.max() or noise.max() or 1
    return Pattern(
        azimuth=azimuth, elevation=elevation, signal=signal / top, noise=noise / top, users=users
    )
