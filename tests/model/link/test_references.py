"""The real link against closed forms, plain NumPy and an independent prototype."""

from math import comb

import numpy as np
import pytest
from scipy.stats import norm

import sdchain
from link_support import ECHOES, OFDM, file_spec, rayleigh
from sdchain import simulate_ber
from sdchain.link import link_signal
from sdchain.link.propagation.multipath import draw_paths
from sdchain.link.scenario import LinkScenario
from sdchain.link.scores import score
from sdchain.link.stages.receiver import Receiver, Reception
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.records.radio import MultipathSpec
from support import make_design, make_spec

# The exact BER of Gray-coded QAM is Σ weight · Q(distance/σ), with levels two apart.
GRAY = {4: {1: 1}, 16: {1: 3 / 4, 3: 1 / 2, 5: -1 / 4}}
AXES = ["trials", "users", "subcarriers", "antennas"]
ONE_TAP = {"taps": {1: (-5, -5)}, "fracs": (10, 3, 10), "rms": 1.55}


def faded_q(snr, branches):
    """The mean of Q(√(2·snr·g)), for g the sum of so many Rayleigh powers (Proakis)."""
    p = (1 - np.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def last(spec, design=None):
    result = simulate_ber(spec, design=design)
    return result.points[-1], result.quality[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("source", "qam"), [("flat", 16), ("subcarriers", 4), ("multipath", 4)])
def test_zero_forcing_in_rayleigh_fading_has_the_closed_form_ber(tmp_path, source, qam):
    """With beams of unit power, each of K users on N antennas has N - K + 1 branches."""
    link, trials, branches = {"users": 3, "qam": qam, "block": 48, "ofdm": OFDM}, 600, 2
    if source == "flat":
        spec, trials = file_spec(tmp_path, rayleigh(4000, 3, 4), link=link | {"ofdm": None}), 4000
    elif source == "subcarriers":
        spec = file_spec(tmp_path, rayleigh(trials, 3, 48, 4), link=link, axes=AXES)
    else:
        link |= {"users": 1, "multipath": ECHOES}
        spec, trials, branches = make_spec(shape=1, gain=[1, 1], link=link), 1500, 1
    scenario, errors = LinkScenario.of(spec), 0
    for index in range(trials):
        trial = Trial(scenario, index)
        weights = trial.beam_power**-0.5
        received = Receiver(trial).receive(trial.precode(weights).tiles())
        errors += score(trial, Reception.of(trial, received, weights), noise_power=2)[0]
    expected = sum(share * faded_q(d**2 / 2, branches) for d, share in GRAY[qam].items())
    assert errors / (trials * scenario.trial_bits) == pytest.approx(expected, rel=0.03)


def test_unquantized_qpsk_has_the_ber_of_its_worst_case_peak(tmp_path):
    channels = rayleigh(60, 2, 5)
    link = {"users": 2, "qam": 4, "block": 2000, "trials": 60, "snr_db": 2}
    point, quality = last(file_spec(tmp_path, channels, link=link | {"schemes": "unquantized"}))
    inverse = np.linalg.pinv(channels)
    peak = (np.abs(inverse.real) + np.abs(inverse.imag)).sum(axis=2).max(axis=1)
    assert point.ber == pytest.approx(norm.sf(np.sqrt(2 * 10**0.2) / peak).mean(), rel=0.03)
    assert (quality.evm_percent, quality.aclr_total_db) == (0, None)


@pytest.mark.parametrize("used", [256, 128])
def test_ofdm_on_a_flat_channel_is_a_single_carrier_with_less_noise_in_band(used):
    design = make_design(shape=(128,), **ONE_TAP | {"rms": 1.2})
    link = {"users": 6, "block": 512, "trials": 40, "snr_db": -2}
    options = {"shape": 128, "azimuth": [10, 50]}
    ber, single = last(make_spec(link=link, **options), design)
    link |= {"ofdm": {"fft": 256, "subcarriers": used, "cyclic_prefix": 18}}
    point, quality = last(make_spec(link=link, **options), design)
    assert quality.evm_percent == pytest.approx(single.evm_percent * (used / 256) ** 0.5, rel=0.05)
    if used == 256:
        assert point.ber == pytest.approx(ber.ber, rel=0.05)
    else:
        assert point.ber < ber.ber / 2


def test_leakage_is_white_noise_that_shaping_moves_and_adds_to():
    """In all, a quantizer sends ‖1 + g‖²/3 a rail over the whole band, against rms² in a third."""
    design = make_design(shape=(128,), **ONE_TAP | {"rms": 1.0})
    ofdm = {"fft": 192, "subcarriers": 64, "cyclic_prefix": 0}
    link = {"block": 256, "snr_db": -10, "ofdm": ofdm}
    result = simulate_ber(make_spec(shape=128, azimuth=[10, 50], link=link), design=design)
    quality, spectrum = result.quality[-1], result.spectra["sector_fixed"]
    density = (1 + 2 * 0.625**2) / 3
    assert quality.aclr_total_db == pytest.approx(10 * np.log10(1 + 3 / density), abs=0.15)
    assert quality.filter_db == 45 - quality.aclr_total_db
    assert quality.aclr_users_db == pytest.approx(
        -20 * np.log10(quality.evm_percent / 100), abs=0.3
    )
    outside = np.abs(spectrum.frequency) > 0.17
    assert spectrum.total[outside].mean() == pytest.approx(density / (3 + density), rel=0.05)
    assert spectrum.users[outside].mean() == pytest.approx(
        (quality.evm_percent / 100) ** 2, rel=0.07
    )


@pytest.mark.parametrize("subarray", [None, (4,)])
@pytest.mark.parametrize("prefix", [16, 1])
def test_an_ofdm_trial_is_a_convolution_around_the_public_model(prefix, subarray):
    link = {"users": 3, "block": 100, "snr_db": 9, "multipath": ECHOES}
    spec = make_spec(shape=12, link=link | {"ofdm": OFDM | {"cyclic_prefix": prefix}})
    design = make_design(shape=(12,), rms=1.1, subarray=subarray)
    trial, bins = Trial(LinkScenario.of(spec), 0), np.arange(-24, 24)
    paths, delays = trial.channel.actual.vectors, trial.channel.actual.delays
    assert delays.max() in range(2, 17)
    turns = np.exp(-2j * np.pi * bins[:, None, None] * delays / 64)
    channel = np.einsum("fup,upn->fun", turns, paths)

    spread, size = np.eye(12, dtype=complex), design.loop_shape[0]
    for tap in design.quantized.taps:
        spread += tap.value * np.kron(np.eye(12 // size), np.eye(size, k=-tap.delay[0]))
    weights = np.sqrt(2 / 3 * np.sum(np.abs(channel @ spread) ** 2, axis=2) + 16 / 10**0.9)
    symbols = trial.symbols.points.reshape(3, 3, 48)
    precoded = np.einsum("fnu,fu,usf->sfn", np.linalg.pinv(channel), weights, symbols)
    fourier = np.exp(2j * np.pi * np.outer(np.arange(-prefix, 64), bins) / 64) / 8
    x = fourier @ precoded
    scale = 1.1 / np.sqrt(np.mean(np.abs(x[:, prefix:]) ** 2) / 2)
    x = scale * x.reshape(-1, 12)
    np.testing.assert_allclose(link_signal(spec, design), x, atol=1e-9)

    sent = sdchain.modulate_fixed(design, sdchain.to_words(design, x).raw).values
    y = np.zeros((3, len(x)), dtype=complex)
    for (user, path), delay in np.ndenumerate(delays):
        y[user] += np.roll(sent @ paths[user, path], delay)
    y = y.reshape(3, 3, -1)[..., prefix:] @ fourier[prefix:].conj() / (scale * weights.T[:, None])
    reception = SigmaDelta(design=design, fixed=True).send(trial, 9)
    np.testing.assert_allclose(reception.clean / reception.gain, y.reshape(3, -1), atol=1e-7)

    fit = np.vecdot(trial.symbols.points, y.reshape(3, -1)) / np.vecdot(
        trial.symbols.points, trial.symbols.points
    )
    error = np.sum(np.abs(y.reshape(3, -1) / fit[:, None] - trial.symbols.points) ** 2, axis=1)
    evm = np.mean(error / np.sum(np.abs(trial.symbols.points) ** 2, axis=1))
    assert score(trial, reception, 1.0)[1] == pytest.approx(evm)


def test_a_file_that_repeats_one_matrix_over_the_band_is_a_flat_channel(tmp_path):
    flat, counts = rayleigh(20, 4, 24), []
    link = {"ofdm": OFDM, "schemes": ["direct", "sector", "users"], "snr_db": 15}
    for channels in (flat, flat[:, :, None].repeat(6, axis=2)):
        axes = AXES if channels.ndim == 4 else ["trials", "users", "antennas"]
        spec = file_spec(tmp_path, channels, axes=axes, link=link, order=2, fixed=(6, 6, 6))
        counts.append([point.errors for point in simulate_ber(spec).points])
    np.testing.assert_allclose(*counts, rtol=0.02)


def test_a_file_of_the_built_in_channels_counts_the_same_errors(tmp_path):
    options = {"azimuth": [10, 50], "noise_model": "finite", "order": 4, "fixed": (6, 6, 6)}
    link = {"schemes": ["unquantized", "direct", "direct_weighted", "sector", "users"]}
    spec = make_spec(link=link, **options)
    channels = np.array([Trial(LinkScenario.of(spec), n).channel.actual.basis for n in range(20)])
    ours, theirs = map(simulate_ber, (spec, file_spec(tmp_path, channels, link=link, **options)))
    for built_in, read in zip(ours.points, theirs.points, strict=True):
        solved_anew = built_in.scheme.startswith("users")
        assert read.errors == pytest.approx(built_in.errors, rel=0.1 * solved_anew)
    assert theirs.channels.outside_sector < 0.05


@pytest.mark.slow
def test_a_file_made_from_the_papers_equations_has_the_prototypes_ber(tmp_path):
    rng, shape = np.random.default_rng(5), (600, 8, 1)
    azimuth = np.sort(rng.uniform(-30, 23, shape), axis=1) + np.arange(8)[:, None]
    alpha = np.exp(2j * np.pi * rng.random(shape)) * 30 / rng.uniform(20, 100, shape)
    channels = alpha * np.exp(-0.5j * np.pi * np.sin(np.radians(azimuth)) * np.arange(256))
    expected = {"direct": 3.1e-2, "direct_weighted": 1.4e-2, "sector": 7.5e-4}
    link = {"users": 8, "block": 500, "trials": 600, "snr_db": 2, "schemes": list(expected)}
    spec = file_spec(tmp_path, channels, link=link, objective="mean", noise_model="finite")
    for point in simulate_ber(spec).points:
        assert 1 / 1.3 < point.ber / expected[point.scheme] < 1.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("impairments", "needed_db"), [(None, -3.9), ({"gain_db": 0.5, "phase_deg": 3}, -3.5)]
)
def test_one_tap_needs_the_prototypes_snr_with_gain_and_phase_errors(impairments, needed_db):
    link = {"users": 8, "block": 250, "trials": 400, "snr_db": [needed_db - 0.3, needed_db + 0.3]}
    spec = make_spec(shape=256, azimuth=[10, 50], link=link).replace(impairments=impairments)
    design = make_design(shape=(256,), **ONE_TAP).replace(fixed=None)
    below, above = simulate_ber(spec, design=design).points
    assert below.ber > 1e-3 > above.ber


def test_an_error_in_the_estimate_leaks_its_share_of_the_other_users(tmp_path):
    link = {"users": 4, "block": 200, "trials": 100, "estimate_error_db": -20}
    spec = file_spec(tmp_path, rayleigh(400, 64), link=link | {"schemes": "unquantized"})
    assert last(spec)[1].evm_percent == pytest.approx(100 * np.sqrt(0.01 * 3 / 60), rel=0.06)


def test_a_3gpp_profile_is_centred_on_its_user():
    """Between close antennas, the mean phase step is that of the paths' mean sine."""
    array, rng = make_spec(shape=2, order=1, spacing=0.01).array, np.random.default_rng(1)
    broadside = np.zeros(200)
    paths, _ = draw_paths(MultipathSpec(profile="cdl-c"), array, broadside, broadside, rng)
    step = np.angle(np.vdot(paths[..., 0], paths[..., 1]))
    assert abs(step / (2 * np.pi * 0.01)) < np.sin(np.radians(2))


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["cdl-a", "cdl-b", "cdl-c"])
def test_about_a_third_of_a_3gpp_profile_lies_outside_30_degrees(profile):
    spec = make_spec(shape=32, spacing=0.5, link={"multipath": {"profile": profile}, "trials": 2})
    survey = simulate_ber(spec).channels
    assert 0.3 < survey.outside_sector < 0.6
    assert "outside the sector" in survey.warnings[0]


def test_an_unquantized_signal_leaks_nothing_whatever_the_estimate():
    link = {"ofdm": OFDM, "estimate_error_db": -20, "schemes": "unquantized", "trials": 2}
    quality = last(make_spec(link=link))[1]
    assert (quality.aclr_users_db, quality.aclr_total_db, quality.filter_db) == (np.inf, np.inf, 0)
