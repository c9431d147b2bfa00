import numpy as np
import pytest
from scipy.stats import norm

import sdchain
from sdchain import InputError, simulate_ber
from sdchain.filters.noise import noise_power
from sdchain.link import precoded_signal
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.symbols import Qam
from sdchain.link.transmitters import design_transmitters
from sdchain.link.trial import Trial
from support import make_design, make_spec, random_design

PLANAR = {"shape": (12, 6), "order": (2, 2), "elevation": [0, 20]}
PAPER = {"users": 8, "block": 500, "trials": 600}


def rates(spec):
    return {point.scheme: point.ber for point in simulate_ber(spec).points}


@pytest.mark.parametrize(
    ("antennas", "snr_db", "design", "expected"),
    [
        (1024, -12, {}, {"unquantized": 9.5e-4, "direct": 6.8e-3, "first_order": 1.5e-3}),
        (1024, -12, {}, {"second_order": 3.9e-2, "sector": 2.8e-3}),
        (256, 2, {}, {"unquantized": 7.7e-5, "direct": 3.1e-2, "direct_weighted": 1.4e-2}),
        (256, 2, {}, {"first_order": 1.4e-3, "second_order": 2.7e-2, "sector": 2.9e-3}),
        (256, 2, {"objective": "mean", "noise_model": "finite"}, {"sector": 7.5e-4}),
    ],
)
@pytest.mark.slow
def test_ber_matches_an_independent_prototype(antennas, snr_db, design, expected):
    link = PAPER | {"snr_db": snr_db, "schemes": list(expected)}
    for scheme, ber in rates(make_spec(shape=antennas, link=link, **design)).items():
        assert 1 / 1.3 < ber / expected[scheme] < 1.3


@pytest.mark.parametrize("order", [4, 16, 64, 256, 1024])
def test_neighbouring_symbols_differ_by_one_bit(order):
    qam = Qam(order)
    sent = np.stack(np.meshgrid(range(qam.side), range(qam.side)), axis=-1)
    assert (np.diag(qam.distances) == 0).all()
    assert (np.diag(qam.distances, 1) == 1).all()
    assert len(np.unique(qam.points(sent))) == order


def test_one_broadside_user_has_the_textbook_ber():
    link = {"users": 1, "qam": 4, "block": 5000, "snr_db": -6, "schemes": "unquantized"}
    spec = make_spec(shape=4, azimuth=None, method="users", users=[0], link=link)
    # With a random phase φ on the channel, the peak rail is |cos φ| + |sin φ| times larger.
    phases = [
        np.angle(Trial(LinkScenario.of(spec), n).channel.actual.basis[0, 0]) for n in range(20)
    ]
    amplitude = 4 * np.sqrt(2 * 10**-0.6) / (np.abs(np.cos(phases)) + np.abs(np.sin(phases)))
    assert rates(spec)["unquantized"] == pytest.approx(norm.sf(amplitude).mean(), rel=0.05)


@pytest.mark.parametrize("users", [24, 61])
def test_users_are_drawn_a_degree_apart_without_redrawing(users):
    scenario = LinkScenario.of(make_spec(link={"users": users}))
    rng = np.random.default_rng(0)
    azimuth, _, gain = np.stack([scenario.draw_users(rng) for _ in range(400)], axis=1)
    assert np.diff(azimuth).min() > 1 - 1e-9
    assert -30 <= azimuth.min() < -29.9 < 29.9 < azimuth.max() <= 30
    assert np.mean(30 / gain) == pytest.approx(60, rel=0.02)


@pytest.mark.parametrize("array", [{}, PLANAR])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_trial_matches_the_papers_equations_and_the_public_models(array, fixed):
    spec = make_spec(azimuth=[10, 50], link={"block": 150, "users": 3}, **array)
    design = sdchain.fix_design(
        sdchain.design_modulator(spec), data_frac=5, coef_frac=6, error_frac=4
    )
    taps, trial = design.quantized if fixed else design, Trial(LinkScenario.of(spec), 3)
    omega = spec.array.frequencies(trial.channel.azimuth, trial.channel.elevation)
    antennas = np.array(list(np.ndindex(spec.array.shape)))
    channel = trial.channel.actual.basis
    np.testing.assert_allclose(channel / channel[:, :1], np.exp(-1j * omega @ antennas.T))

    shaped = noise_power(taps, omega, "asymptotic") * 2 * len(antennas) / 3
    weights = np.sqrt(trial.channel.user_gain**2 * shaped + 1.6)[:, None]
    x = np.linalg.pinv(channel) @ (weights * trial.symbols.points)
    scale = taps.amplitude / np.abs(x.view(float)).max()
    x = (scale * x.T).reshape(150, *spec.array.shape)
    if fixed:
        sent = sdchain.modulate_fixed(design, sdchain.to_words(design, x).raw)
    else:
        sent = sdchain.modulate_float(design, x)
    y = channel @ sent.values.reshape(150, -1).T + np.sqrt(1.6) * trial.noise
    received = design_transmitters(design, spec)[fixed].transmit(trial, 10)
    np.testing.assert_allclose(received, y / (scale * weights), rtol=1e-7)


def test_the_pruned_peak_is_the_true_peak():
    scenario = LinkScenario.of(make_spec(link={"block": 300, "users": 6}))
    for index in range(30):
        block = Trial(scenario, index).precode(np.linspace(1, 2, 6)[:, None])
        assert block.peak() == max(np.abs(tile).max() for tile in block.tiles())


@pytest.mark.parametrize("array", [{}, PLANAR])
def test_a_fixed_scheme_with_long_words_counts_the_same_errors_as_its_float_scheme(array):
    link = {"schemes": ["sector", "users"], "trials": 5, "snr_db": 3}
    curves = simulate_ber(make_spec(fixed=(40, 28, 28), link=link, **array)).curves
    for scheme in ("sector", "users"):
        assert curves[scheme][0].errors == curves[f"{scheme}_fixed"][0].errors > 0


def test_short_words_cost_errors():
    ber = rates(make_spec(shape=256, fixed=(1, 3, 1), link={"snr_db": 6}))
    assert ber["sector_fixed"] > 3 * ber["sector"]


def test_designing_for_each_trial_beats_a_wide_sector():
    link = {"schemes": ["sector", "users"], "snr_db": 6}
    ber = rates(make_spec(shape=256, spacing=0.5, azimuth=[-80, 80], link=link))
    assert ber["users"] < ber["sector"] / 5


def test_an_ill_conditioned_channel_is_refused():
    spec = make_spec(shape=12, spacing=0.01, link={"users": 12})
    with pytest.raises(InputError, match=r"ill-conditioned.*fewer users"):
        simulate_ber(spec)


def test_a_design_for_another_array_is_refused():
    with pytest.raises(InputError, match="same array"):
        simulate_ber(make_spec(link={}), design=make_design())


@pytest.mark.parametrize("seed", range(12))
def test_any_design_has_a_precoded_signal_at_its_safe_amplitude(seed):
    design = random_design(seed, planar=seed % 2)
    words = sdchain.to_words(design, precoded_signal(design, 37)).raw
    assert words.shape == (37, *design.array.shape, 2)
    assert np.abs(words).max() == design.fixed.amplitude
