"""A realistic input for any design, outside the BER engine."""

import numpy as np
from numpy.typing import NDArray

from sdchain.records.design import Design

from .channel import Scenario


def precoded_signal(design: Design, vectors: int, *, seed: int = 1) -> NDArray[np.complex128]:
    """ZF-precoded QAM of shape (vectors, *array shape), scaled to the design's drive.

    A safe design's signal peaks at its amplitude, that of the fixed-point form if there is one. A
    tuned design's has its `rms`, and saturates in `to_words` and the models. The users lie in the
    design's sector, or within ±30° if it has none, and are no more than the array can separate.
    """
    from .trial import Trial

    array, spec = design.array, design.spec
    if not vectors:
        return np.zeros((0, *array.shape), dtype=np.complex128)
    low, high = (spec and spec.design.azimuth) or (-30.0, 30.0)
    link = spec.link if spec else None
    beams = array.shape[0] * array.spacing[0] * np.ptp(np.sin(np.radians([low, high])))
    wanted = (link and link.users) or 8
    scenario = Scenario(
        array=array,
        azimuth=(low, high),
        elevation=(spec and spec.design.elevation) or (0, 0),
        gain=spec.design.gain if spec else (0.3, 1.5),
        users=max(1, int(min(wanted, beams / 2, high - low, array.shape[0] / 2))),
        qam=link.qam if link else 64,
        block=vectors,
        seed=seed,
    )
    rails = Trial(scenario, 0).precoded(np.ones(scenario.users)).view(np.float64)
    drive = (design.quantized if design.fixed else design).drive
    if design.tuned:
        rails *= drive / np.sqrt(np.mean(rails**2))
    else:
        rails = np.clip(rails * (drive / np.abs(rails).max()), -drive, drive)
    return rails.view(np.complex128)
