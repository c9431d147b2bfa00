"""Figures that need every antenna's output: the radiated ACLR and the EVM at the connectors."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.records.array import Array
from sdchain.records.radio import OfdmSpec

from .propagation.channels import Reals
from .scenario import LinkScenario
from .stages.receiver import Reception
from .transmitters import Transmitter
from .trial import Trial

_TRIALS = 8
_MAX_SAMPLES = 1 << 25  # of all antennas in one trial
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True, kw_only=True)
class RadioFigures:
    """The radiated ACLR and connector EVM of one scheme at one SNR.

    Both are ratios of powers that are summed over the trials. `aclr_radiated_db` is for the worse
    side, from the total radiated power of ideal isotropic elements after the DACs' zero-order hold.
    `evm_connector_percent` compares each antenna's output with its precoded signal, after one
    complex gain is fitted for each antenna and trial.
    """

    scheme: str
    snr_db: float
    aclr_radiated_db: float
    evm_connector_percent: float


def can_measure(scenario: LinkScenario) -> bool:
    """Whether the link is OFDM, and small enough to keep every antenna's samples of a trial."""
    return bool(scenario.ofdm) and scenario.array.antennas * scenario.vectors <= _MAX_SAMPLES


def measure_radio(
    scenario: LinkScenario, scheme: str, transmitter: Transmitter, snr_db: float, trials: int
) -> RadioFigures:
    """Measure the figures of one scheme on the first few of the `trials`."""
    scenario, powers, signal, error = (
        scenario.replace(record_all_antennas=True),
        np.zeros(3),
        0.0,
        0.0,
    )
    for index in range(min(trials, _TRIALS)):
        trial = Trial(scenario, index)
        reception = transmitter.send(trial, snr_db)
        powers += channel_powers(trial, reception)
        fitted, rest = _signal_and_error(trial, reception)
        signal, error = signal + fitted, error + rest
    return RadioFigures(
        scheme=scheme,
        snr_db=snr_db,
        aclr_radiated_db=ratio_db(powers[0], powers[1:].max()),
        evm_connector_percent=100 * float(np.sqrt(error / signal)) if signal else np.inf,
    )


def radiated_power(array: Array, bins: NDArray[np.complex64]) -> Reals:
    """The total radiated power in each bin, from `bins` of shape (antennas, symbols, FFT bins).

    That is the sum over antennas m and n of x[m] x*[n] sin(2πr)/(2πr), where r is their distance in
    wavelengths. It depends only on m - n, so an FFT across the array makes it a single sum.
    """
    padded = [2 * size for size in array.shape]
    lags = (scipy.fft.fftfreq(n) * n * step for n, step in zip(padded, array.spacing, strict=True))
    distance = np.linalg.norm(np.meshgrid(*lags, indexing="ij"), axis=0)
    weights = scipy.fft.fftn(np.sinc(2 * distance)).real.ravel() / distance.size
    columns = bins.reshape(*array.shape, -1)
    pieces = -(-distance.size * columns.shape[-1] // _VALUES_AT_ONCE)
    powers = []
    for piece in np.array_split(columns, min(pieces, columns.shape[-1]), axis=-1):
        spatial = scipy.fft.fftn(piece, padded, axes=range(array.axes)).reshape(distance.size, -1)
        powers.append(weights @ np.abs(spatial) ** 2)
    return np.concatenate(powers).reshape(bins.shape[1:]).sum(axis=0)


def channel_powers(trial: Trial, reception: Reception) -> Reals:
    """The radiated power in the used, the lower and the upper channel, after the DACs' hold."""
    assert trial.scenario.ofdm
    if reception.block is None:
        power = np.zeros(trial.waveform.size)
        power[trial.waveform.used] = 1
    else:
        power = (
            radiated_power(trial.array, reception.block.transmitted)
            / reception.block.transmitted[0].size
        )
    return powers_after_hold(trial.scenario.ofdm, power)


def powers_after_hold(ofdm: OfdmSpec, power: Reals) -> Reals:
    """Sum the `power` of the bins over the used, the lower and the upper channel.

    A DAC repeats its spectrum at every multiple of the sample rate, and its hold weights it by
    sinc².
    """
    centres = round(ofdm.spacing) * np.array([[0], [-1], [1]])
    offsets = centres + np.arange(ofdm.subcarriers) - ofdm.subcarriers // 2
    return np.maximum(np.vecdot(power[offsets % ofdm.fft], np.sinc(offsets / ofdm.fft) ** 2), 0)


def ratio_db(used: float, adjacent: float) -> float:
    """An ACLR in dB. With no power in the used channel it is minus infinity."""
    if not used:
        return -np.inf
    return float(10 * np.log10(used / adjacent)) if adjacent > 0 else np.inf


def _signal_and_error(trial: Trial, reception: Reception) -> tuple[float, float]:
    """Split the power on the used subcarriers into the precoded signal and the error."""
    if reception.block is None:
        return 1, 0
    transmitted = reception.block.transmitted
    waveform, users = trial.waveform, trial.scenario.users
    gain = np.atleast_2d(reception.gain)[:, : len(waveform.used)]
    weights = gain / trial.beams.gain * np.ones((users, 1))
    precoded = trial.precode(weights).samples().reshape(transmitted.shape)
    x, y = (
        waveform.subcarriers(bins).reshape(len(transmitted), -1)
        for bins in (waveform.to_bins(precoded.copy()), transmitted.astype(np.complex128))
    )
    ideal_power = np.vecdot(x, x).real
    fitted = np.abs(np.vecdot(x, y))[ideal_power > 0] ** 2 / ideal_power[ideal_power > 0]
    return float(fitted.sum()), max(float(np.vdot(y, y).real - fitted.sum()), 0)
