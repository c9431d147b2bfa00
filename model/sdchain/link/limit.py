"""The best that any signal within the DACs' range can do, with the channel in hand."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]

_STEPS = 20
_PENALTY = 0.1
_VALUES_AT_ONCE = 1 << 15


def nearest_reception(channel: Complex, wanted: Complex, top: float) -> Complex:
    """Hx for the x within ±`top` on each rail that minimizes ‖Hx - wanted‖, at each symbol time.

    It takes a set number of Douglas-Rachford steps in single precision. Whatever they reach is a
    signal within the range, so stopping early can only understate the limit.
    """
    real = np.block([[channel.real, -channel.imag], [channel.imag, channel.real]])
    left, singular, right = np.linalg.svd(real, full_matrices=False)
    squares = singular**2
    pull = (squares / (squares + _PENALTY * squares[-1])).astype(np.float32)
    basis = right.astype(np.float32)
    targets = (np.concatenate([wanted.real, wanted.imag]).T @ left / singular).astype(np.float32)
    reached = []
    for target in np.array_split(targets, -(-len(targets) * real.shape[1] // _VALUES_AT_ONCE)):
        state = target @ basis
        for _ in range(_STEPS):
            x = np.clip(state, -top, top)
            state = x + ((target - (x + x - state) @ basis.T) * pull) @ basis
        reached.append(np.clip(state, -top, top) @ real.T)
    re, im = np.split(np.concatenate(reached).T, 2)
    return re + 1j * im
