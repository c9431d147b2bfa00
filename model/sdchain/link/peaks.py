"""Lowering a precoded block's peaks with a signal that no user hears.

An array has many more antennas than users, and zero forcing leaves that freedom unused. Flatter
peaks overload less, so the same loop can be driven harder.
"""

import numpy as np

from sdchain.records.design import Peaks

from .precoded import Precoded
from .trial import Trial

_VALUES_AT_ONCE = 1 << 14


def lower_peaks(trial: Trial, block: Precoded, peaks: Peaks) -> Precoded:
    """In each pass, x becomes x - 2(I - H†H)e, where e is what clipping would take from x.

    Only part of e lies where the users hear nothing, and the factor of 2 makes up for that.
    """
    estimate = trial.flat_estimate("design.peak_passes:")
    top, samples = peaks.crest * block.rms(), block.samples()
    step = max(_VALUES_AT_ONCE // len(samples), 1)
    for first in range(0, samples.shape[1], step):
        x = samples[:, first : first + step].copy()
        for _ in range(peaks.passes):
            rails = x.view(np.float64)
            excess = (rails - np.clip(rails, -top, top)).view(np.complex128)
            x -= 2 * (excess - estimate.precoder @ (estimate.basis @ excess))
        samples[:, first : first + step] = x
    identity = np.zeros((len(samples), 0), dtype=np.complex128)
    return Precoded(identity, samples, block.tile, float(np.vdot(samples, samples).real))
