"""Baselines for model.py: sdchain's computations, written carefully with other libraries."""

import numpy as np
from apytypes import APyCFixedArray
from fxpmath import Fxp
from numpy.typing import NDArray

from sdchain import Design
from sdchain.link.propagation.channels import Delayed
from sdchain.link.scenario import LinkScenario
from sdchain.link.trial import Trial

Words = NDArray[np.int64]
Complex = NDArray[np.complex128]

ORDER = 16


def _tap_matrix(design: Design) -> Words:
    """The 2 by 2L real matrix that maps the last L residues, oldest first, to the feedback."""
    matrix = np.zeros((2, ORDER, 2), dtype=np.int64)
    for tap in design.require_fixed().taps:
        matrix[:, ORDER - tap.delay[0]] = [[tap.re, -tap.im], [tap.im, tap.re]]
    return matrix.reshape(2, -1)


def numpy_fixed(design: Design, raw: Words, *, skip_zeros: bool) -> Words:
    """The 8/8/8 half-even loop in int64, vectorized over vectors, with overload flags.

    The feedback is one integer matrix product, or with `skip_zeros` a sum over non-zero parts.
    """
    levels, taps, matrix = design.levels, design.require_fixed().taps, _tap_matrix(design)
    x = np.ascontiguousarray(raw.transpose(1, 2, 0)) << 8
    residues = np.zeros((ORDER + len(x), *x.shape[1:]), dtype=np.int64)
    codes, overload = np.empty_like(x), np.empty_like(x[:, 0], dtype=np.bool_)
    for n, acc in enumerate(x):
        if skip_zeros:
            for tap in taps:
                past = residues[ORDER + n - tap.delay[0]]
                if tap.re:
                    acc -= tap.re * past
                if tap.im:
                    acc[0] += tap.im * past[1]
                    acc[1] -= tap.im * past[0]
        else:
            acc -= matrix @ residues[n : n + ORDER].reshape(2 * ORDER, -1)
        codes[n] = np.minimum(np.maximum((acc + (levels << 16)) >> 17, 0), levels - 1)
        error = acc - ((2 * codes[n] - (levels - 1)) << 16)
        rounded = (error + 127 + ((error >> 8) & 1)) >> 8
        residues[ORDER + n] = np.minimum(np.maximum(rounded, -256), 255)
        overload[n] = (np.abs(acc) > levels << 16).any(axis=0)
    return codes.transpose(2, 0, 1)


def fxpmath_feedback(design: Design, residues: Words) -> None:
    """The feedback sum alone for one antenna; `residues` has shape (2L, vectors)."""
    taps = Fxp(_tap_matrix(design), signed=True, n_word=10, n_frac=8, raw=True)
    np.dot(taps, Fxp(residues, signed=True, n_word=9, n_frac=8, raw=True))


def apytypes_feedback(design: Design, residues: Words, antennas: int) -> None:
    """The feedback sum alone, for each of `antennas` antennas."""
    real, imaginary = _tap_matrix(design)[:, ::2]
    taps = APyCFixedArray.from_complex((real + 1j * imaginary)[None] / 256, int_bits=2, frac_bits=8)
    values = (residues[::2] + 1j * residues[1::2]) / 256
    past = APyCFixedArray.from_complex(values, int_bits=1, frac_bits=8)
    for _ in range(antennas):
        taps @ past


def _taps(design: Design) -> Complex:
    """The taps g as a dense array, up to the last non-zero one."""
    g = np.zeros(max(tap.delay[0] for tap in design.taps), dtype=complex)
    for tap in design.taps:
        g[tap.delay[0] - 1] = tap.value
    return g


def _modulate(design: Design, x: Complex) -> float:
    """Scale x, of shape (antennas, times), to the drive and modulate it. Returns the scale."""
    levels, g, rails = design.levels, _taps(design), x.view(float)
    size = np.sqrt(np.vdot(x, x).real / rails.size) if design.tuned else np.abs(rails).max()
    rails *= design.drive / size
    if design.tuned:
        reach = 2 ** (levels - 1).bit_length()
        np.clip(rails, -reach, reach, out=rails)

    def quantize(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return 2 * np.clip(np.floor((values + levels) / 2), 0, levels - 1) - (levels - 1)

    q = np.zeros((len(g) + len(x), x.shape[1]), dtype=complex)
    for n in range(len(x)):
        b = x[n] + g[::-1] @ q[n : n + len(g)]
        x[n] = quantize(b.real) + 1j * quantize(b.imag)
        error = x[n] - b
        q[n + len(g)] = np.clip(error.view(float), -1, 1).view(complex) if design.tuned else error
    return design.drive / size


def numpy_ber(design: Design, scenario: LinkScenario, snr_db: float, trials: int) -> float:
    """One BER point of 64-QAM, straight from the equations, vectorized over sample times.

    An OFDM trial is one symbol, whose prefix is skipped. A flat channel needs only one matrix
    inverse, and FFTs of the users' streams rather than the antennas'. Neither EVM nor leakage is
    measured.
    """
    rng, ofdm, g = np.random.default_rng(scenario.seed), scenario.ofdm, _taps(design)
    antennas, noise_power = design.array.antennas, (design.levels - 1) ** 2 / 10 ** (snr_db / 10)
    used, errors = np.arange(scenario.symbols) - scenario.symbols // 2, 0

    def to_time(values: Complex) -> Complex:
        if not ofdm:
            return values
        bins = np.zeros((len(values), ofdm.fft), dtype=complex)
        bins[:, used] = values
        return np.fft.ifft(bins, norm="ortho")

    def from_time(samples: Complex) -> Complex:
        return np.fft.fft(samples, norm="ortho")[:, used] if ofdm else samples

    for index in range(trials):
        azimuth, _, gain = scenario.draw_users(rng)
        sent = rng.integers(8, size=(2, len(gain), scenario.symbols))
        symbols = (2 * sent[0] - 7) + 1j * (2 * sent[1] - 7)
        omega = design.array.frequencies(azimuth)
        response = 1 + np.exp(-1j * omega * np.arange(1, len(g) + 1)) @ g
        weights = np.sqrt(gain**2 * 2 * antennas / 3 * np.abs(response) ** 2 + noise_power)[:, None]
        if scenario.multipath:
            paths = Trial(scenario, index).channel.actual
            assert ofdm
            assert isinstance(paths, Delayed)
            turns = np.exp(-2j * np.pi * used[:, None] * paths.delays[:, None] / ofdm.fft)
            channel = (turns @ paths.vectors).swapaxes(0, 1)
            adjoint = channel.conj().swapaxes(1, 2)
            solved = np.linalg.solve(channel @ adjoint, (weights * symbols).T[..., None])
            scale = _modulate(design, x := to_time((adjoint @ solved)[..., 0].T))
            y = (channel @ from_time(x).T[..., None])[..., 0].T
        else:
            alpha = gain * np.exp(2j * np.pi * rng.random(len(gain)))
            channel = alpha[:, None] * np.exp(-1j * omega * np.arange(antennas))
            scale = _modulate(design, x := np.linalg.pinv(channel) @ to_time(weights * symbols))
            y = from_time(channel @ x)
        noise = rng.normal(scale=np.sqrt(noise_power / 2), size=sent.shape)
        y = (y + noise[0] + 1j * noise[1]) / (scale * weights)
        decided = np.clip(np.floor((np.array([y.real, y.imag]) + 8) / 2), 0, 7).astype(int)
        errors += int(np.bitwise_count(sent ^ (sent >> 1) ^ decided ^ (decided >> 1)).sum())
    return errors / (trials * scenario.trial_bits)
