"""Generates realistic input signals for a design, without running the BER engine."""

import numpy as np
from numpy.typing import NDArray

from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError


def precoded_signal(design: Design, vectors: int, *, seed: int = 1) -> NDArray[np.complex128]:
    """ZF-precoded QAM of shape (vectors, *array shape), scaled to the design's drive.

    For a safe design, the signal peaks at the amplitude, using the fixed-point amplitude if there
    is one. For a tuned design, the signal has the design's `rms` and peak reduction, and `to_words`
    and the models saturate it. The users lie in the design's sector, or within ±30° if it has none.
    Their number is limited to what the array can separate.
    """
    from .scenario import LinkScenario
    from .stages.drive import drive
    from .trial import Trial

    array, spec = design.array, design.spec
    if not vectors:
        return np.zeros((0, *array.shape), dtype=np.complex128)
    target, link = (spec.design, spec.link) if spec else (None, None)
    low, high = target.azimuth if target and target.azimuth else (-30.0, 30.0)
    beams = array.shape[0] * array.spacing[0] * np.ptp(np.sin(np.radians([low, high])))
    users = link.users if link and link.users else 8
    scenario = LinkScenario(
        array=array,
        azimuth=(low, high),
        elevation=target.elevation if target and target.elevation else (0, 0),
        gain=target.gain if target else (0.3, 1.5),
        users=max(1, int(min(users, beams / 2, high - low, array.shape[0] / 2))),
        qam=link.qam if link else 64,
        block=vectors,
        seed=seed,
    )
    driven = design.quantized if design.fixed else design
    _, block, scale = drive(Trial(scenario, 0), driven)
    signal = np.multiply(block.samples().T, scale, order="C").reshape(vectors, *array.shape)
    return _within_amplitude(signal, driven)


def link_signal(
    spec: Spec, design: Design, vectors: int | None = None, *, trial: int = 0
) -> NDArray[np.complex128]:
    """The modulator's input on the spec's link, of shape (vectors, *array shape).

    This is the signal that `simulate_ber(spec, design=design)` sends at the link's highest SNR,
    including any OFDM cyclic prefixes. It starts with the block of trial number `trial`, and
    continues with the next trials until it has `vectors` vectors. Each block is scaled to the drive
    of the fixed-point form, if there is one.
    """
    from .scenario import LinkScenario
    from .transmitters import SigmaDelta
    from .trial import Trial

    scenario, snr_db = LinkScenario.of(spec), max(spec.require_link().snr_db)
    require_match(spec, design)
    if trial < 0 or (vectors is not None and vectors < 1):
        raise InputError(f"trial must be from 0 and vectors from 1, not {trial} and {vectors}")
    fixed, model = design.fixed is not None, (design.spec or spec).design.noise_model
    transmitter = SigmaDelta(design=design, fixed=fixed, noise_model=model)
    count = -(-(vectors or 1) // scenario.vectors)
    trials = range(trial, trial + count)
    blocks = [transmitter.signal(Trial(scenario, index), snr_db, vectors) for index in trials]
    return _within_amplitude(
        np.concatenate(blocks)[:vectors], design.quantized if fixed else design
    )


def _within_amplitude(signal: NDArray[np.complex128], design: Design) -> NDArray[np.complex128]:
    """Clip the rounding error by which a signal scaled to a safe amplitude can exceed it."""
    if limit := design.amplitude:
        rails = signal.view(np.float64)
        np.clip(rails, -limit, limit, out=rails)
    return signal


def require_match(spec: Spec, design: Design) -> None:
    """Refuse a design whose array or levels differ from the spec's."""
    if (design.array, design.levels) != (spec.array, spec.modulator.levels):
        raise InputError(
            "the design and the spec must have the same array and levels: the design has "
            f"{design.array} levels={design.levels}, and the spec {spec.array} "
            f"levels={spec.modulator.levels}"
        )
