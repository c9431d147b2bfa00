"""The best that any signal within the DACs' range can do, with the channel in hand."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import LANES

from .precoded import Tile
from .trial import Trial
from .waveform import Complex

_STEPS = 20
_PENALTY = 0.1
_VALUES_AT_ONCE = 1 << 15


def nearest_tiles(trial: Trial, gain: float, top: float) -> Iterator[Tile]:
    """The signal that comes nearest to giving the users `gain` times their symbols."""
    channel = trial.flat_estimate("link.schemes: 'limit'").basis
    for rails in _nearest(channel, gain * trial.samples, top):
        for first in range(0, len(rails), LANES):
            tile, part = np.zeros((trial.array.antennas, LANES, 2)), rails[first : first + LANES]
            tile[:, : len(part)] = part.reshape(len(part), 2, -1).transpose(2, 0, 1)
            yield tile


def _nearest(channel: Complex, wanted: Complex, top: float) -> Iterator[NDArray[np.float32]]:
    """Rows of all I and then all Q, each within ±`top`, that minimize ‖Hx - wanted‖ at one time.

    It takes a set number of Douglas-Rachford steps in single precision. Whatever they reach is a
    signal within the range, so stopping early can only understate the limit.
    """
    real = np.block([[channel.real, -channel.imag], [channel.imag, channel.real]])
    left, singular, right = np.linalg.svd(real, full_matrices=False)
    squares = singular**2
    pull = (squares / (squares + _PENALTY * squares[-1])).astype(np.float32)
    basis = right.astype(np.float32)
    targets = (np.concatenate([wanted.real, wanted.imag]).T @ left / singular).astype(np.float32)
    step = LANES * max(_VALUES_AT_ONCE // (LANES * real.shape[1]), 1)
    for target in np.split(targets, range(step, len(targets), step)):
        state = target @ basis
        for _ in range(_STEPS):
            x = np.clip(state, -top, top)
            state = x + ((target - (x + x - state) @ basis.T) * pull) @ basis
        yield np.clip(state, -top, top)
