"""The radiated ACLR as a requirement: the gate, the bound on the taps, and the choices made."""

import numpy as np
import pytest

from sdchain import InputError, check_aclr, design_modulator, explore_word_lengths, sign_off
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import radiated_noise_db
from sdchain.tuning.wording import radiation_warning
from support import make_design, make_spec

OFDM = {"fft": 64, "subcarriers": 16, "cyclic_prefix": 4}
LINK = {"users": 2, "qam": 4, "block": 128, "trials": 40, "snr_db": 10, "ofdm": OFDM}


def tuned(envelope=None, **keys):
    spec = make_spec(shape=32, levels=4, order=4, link=LINK, drive="tuned", **keys)
    return spec.replace(envelope=envelope)


def plain_aclr(tap, rms):
    """One tap on 32 antennas, held and radiated over the sphere, with nothing from sdchain."""
    rng, used, adjacent = np.random.default_rng(3), 0, np.zeros(2)
    sphere = np.exp(0.5j * np.pi * np.outer(np.linspace(-1, 1, 201)[:-1] + 0.005, np.arange(32)))
    for _ in range(30):
        azimuths = np.radians(rng.uniform(-30, 30, (2, 1)))
        bins = np.zeros((2, 8, 64), complex)
        bins[..., np.arange(-8, 8)] = rng.choice([-1, 1], (2, 8, 16, 2)) @ [1, 1j]
        beams = np.linalg.pinv(np.exp(-0.5j * np.pi * np.sin(azimuths) * np.arange(32)))
        x = np.tensordot(beams, np.fft.ifft(bins), 1)
        x, sent, residue = x * rms / np.sqrt(np.mean(abs(x) ** 2) / 2), [], 0
        for sample in x:
            rails = (sample - tap * residue).view(float)
            levels = np.clip(2 * np.floor(rails / 2) + 1, -3, 3)
            residue = np.clip(rails - levels, -1, 1).view(complex)
            sent.append(levels.view(complex))
        held = np.fft.fft(np.repeat(sent, 8, axis=-1))
        power = np.sum(abs(np.tensordot(sphere, held, 1)) ** 2, axis=(0, 1))
        used += power[np.arange(-8, 8)].sum()
        adjacent += power[np.arange(-24, -8)].sum(), power[np.arange(8, 24)].sum()
    return 10 * np.log10(used / adjacent.max())


@pytest.mark.parametrize("tap", [0, -0.75])
def test_the_gate_agrees_with_plain_numpy_and_can_fail(tap):
    design = make_design({1: (round(tap * 256), 0)}, levels=4, shape=(32,), rms=1.2)
    expected = plain_aclr(tap, 1.2)
    passed, failed = (check_aclr(tuned(), min_aclr=expected + n, design=design) for n in (-1, 1))
    assert passed.aclr_db == pytest.approx(expected, abs=0.4)
    assert (passed.verdict, failed.verdict, bool(failed)) == ("pass", "fail", False)


def test_a_modulator_that_sends_nothing_fails():
    silent = make_design({}, levels=5, shape=(32,), rms=0.05)
    spec = make_spec(shape=32, order=1, link=LINK, drive="tuned")
    assert check_aclr(spec, min_aclr=1, design=silent).verdict == "fail"


def test_a_link_without_an_adjacent_channel_is_refused():
    with pytest.raises(InputError, match=r"add \[link.ofdm\]"):
        check_aclr(make_spec(link={}), min_aclr=20)
    with pytest.raises(InputError, match=r"envelope.min_aclr: .* add \[link.ofdm\]"):
        make_spec(link={}).replace(envelope={"max_evm": 8, "min_aclr": 20})


@pytest.mark.parametrize("max_taps", [None, 2])
def test_the_bound_on_the_radiated_noise_is_met_by_both_solvers(max_taps):
    spec = tuned(rms=1, tap_bound=1.6, max_taps=max_taps, radiated_noise_db=-3)
    free = solve_design(spec.with_design(radiated_noise_db=None))
    by_cvxpy, direct = solve_design(spec), solve_design(spec, quickly=True)
    assert radiated_noise_db(free) > -2.95
    h = np.zeros(5, complex)
    h[[0, *(tap.delay[0] for tap in by_cvxpy.taps)]] = 1, *(tap.value for tap in by_cvxpy.taps)
    # Column m of this matrix is what antenna m's error sends from each antenna.
    spread = sum(value * np.eye(32, k=-delay) for delay, value in enumerate(h))
    coupling = np.sinc(np.subtract.outer(np.arange(32), np.arange(32)) / 2)
    assert np.trace(spread.conj().T @ coupling @ spread).real / 32 == pytest.approx(10**-0.3, 1e-4)
    assert [t.value for t in direct.taps] == pytest.approx(
        [t.value for t in by_cvxpy.taps], abs=1e-3
    )
    assert radiation_warning(by_cvxpy) is None
    assert "out of reach" in radiation_warning(
        solve_design(spec.with_design(radiated_noise_db=-30))
    )


@pytest.mark.slow
def test_the_tuner_and_explore_meet_a_limit_that_the_plain_design_misses():
    plain = design_modulator(tuned())
    limit = check_aclr(tuned(), min_aclr=0, design=plain).aclr_db + 1
    spec = tuned({"max_evm": 30, "users": 2, "allocation": [0.25, 1], "min_aclr": limit})
    failed = sign_off(spec, design=plain)
    assert (failed.verdict, failed.evm_verdict) == ("fail", "pass")
    assert "the radiated ACLR is" in failed.reason
    assert b"<failure" in failed.to_junit()
    assert sign_off(spec, design=design_modulator(spec))

    words = {"data_frac": [1, 6], "coef_frac": [6], "error_frac": [1, 6], "max_taps": [4]}
    found = explore_word_lengths(
        tuned(), max_loss=3, at_ber=0.02, min_aclr=limit, trials=60, **words
    )
    assert found.aclr
    assert check_aclr(tuned(), min_aclr=limit, design=found.design)
