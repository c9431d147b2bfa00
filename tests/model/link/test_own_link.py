"""Channels and precoders that come from Python, and channel arrays as other tools give them."""

import numpy as np
import pytest

import sdchain
from sdchain import InputError, simulate_ber
from sdchain.link.scenario import LinkScenario
from sdchain.link.survey import survey_channels
from sdchain.link.trial import Trial
from support import make_spec

LINK = {"users": 2, "snr_db": [0, 6], "trials": 20, "block": 48, "schemes": ["sector"]}
OFDM = {"fft": 64, "subcarriers": 48, "cyclic_prefix": 4}


def spec_with(**link):
    return make_spec(shape=16, order=2, link=LINK | link)


def channels(*shape):
    azimuths = np.random.default_rng(1).uniform(-0.5, 0.5, shape)
    return np.exp(-0.5j * np.pi * np.sin(azimuths)[..., None] * np.arange(16))


def errors(spec, **arguments):
    return [point.errors for point in simulate_ber(spec, **arguments).points]


def test_an_array_gives_what_its_file_gives(tmp_path):
    np.save(tmp_path / "h.npy", channels(30))
    from_file = errors(spec_with(channels=str(tmp_path / "h.npy")))
    assert errors(spec_with(), channels=channels(30)) == from_file != errors(spec_with())


def test_the_pseudo_inverse_at_any_scale_gives_zero_forcing():
    scaled = errors(spec_with(), precoder=lambda h: 3j * np.linalg.pinv(h), workers=2)
    assert scaled == pytest.approx(errors(spec_with()), rel=0.02)


def test_regularization_is_its_formula():
    def formula(h):
        loading = 0.1 * np.sum(abs(h) ** 2) / len(h)
        return h.conj().T @ np.linalg.inv(h @ h.conj().T + loading * np.eye(len(h)))

    by_key = errors(spec_with(regularization=0.1))
    assert errors(spec_with(), precoder=formula) == by_key != errors(spec_with())


def test_saved_trials_are_not_reused_for_another_function_or_array(tmp_path):
    mode = {"rule": np.linalg.pinv}

    def precoder(h):
        return mode["rule"](h)

    first = errors(spec_with(), precoder=precoder, checkpoint=tmp_path)
    mode["rule"] = lambda h: h.conj().T
    assert errors(spec_with(), precoder=precoder, checkpoint=tmp_path) != first
    first = errors(spec_with(), channels=channels(30), checkpoint=tmp_path)
    assert errors(spec_with(), channels=channels(30) / 2, checkpoint=tmp_path) != first


@pytest.mark.parametrize(
    ("precoder", "message"),
    [
        (lambda h: h, "must be .antennas, users."),
        (lambda h: h.T * np.nan, "NaN"),
        (lambda h: h.T * 0, "a gain of 0"),
        (np.eye(2), "must be a function"),
    ],
)
def test_a_bad_precoder_is_refused(precoder, message):
    with pytest.raises(InputError, match=message):
        simulate_ber(spec_with(), precoder=precoder)


def test_a_stored_design_opens_and_asks_for_its_precoder_again(tmp_path):
    spec = spec_with().with_link(channels=channels(30), precoder=np.linalg.pinv)
    sdchain.save_design(sdchain.design_modulator(spec), tmp_path / "design.json")
    stored = sdchain.load_design(tmp_path / "design.json").spec
    with pytest.raises(InputError, match="pass precoder= again"):
        simulate_ber(stored, channels=channels(30))
    assert errors(stored, channels=channels(30), precoder=np.linalg.pinv) == errors(spec)


def test_a_trial_draws_among_all_the_users_of_its_matrix():
    axes = {"file": "unused", "axes": ["trials", "users", "antennas"]}
    scenario = LinkScenario.of(spec_with(channels=axes).with_link(channels=channels(1, 5, 1, 4)))
    assert {row % 4 for trial in range(20) for row in scenario.rows(trial)} == {0, 1, 2, 3}
    assert "draws 2 of its 4 users" in scenario.table.description


def test_all_the_bins_of_the_fft_are_not_taken_for_trials():
    with pytest.raises(InputError, match="keep only the 48 used"):
        simulate_ber(spec_with(ofdm=OFDM, users=5), channels=channels(5, 64))


def test_path_loss_is_refused_until_it_is_normalized():
    with pytest.raises(InputError, match="normalize = true"):
        simulate_ber(spec_with(), channels=channels(30) * 1e-6)
    normalized = spec_with(channels={"file": "unused", "normalize": True})
    assert errors(normalized, channels=channels(30) * 2.0**-20) == errors(
        spec_with(), channels=channels(30)
    )


@pytest.mark.slow
def test_tuning_exploring_and_signing_off_all_use_the_callers_link():
    seen = []

    def precoder(h):
        seen.append(h[0, 1] / h[0, 0])
        return np.linalg.pinv(h)

    own, spec = channels(30), spec_with(qam=4).with_tuned_drive()
    given = {"channels": own, "precoder": precoder, "workers": 2}
    words = {"data_frac": [6], "coef_frac": [6], "error_frac": [6], "max_loss": 3, "at_ber": 0.05}
    for step in (
        lambda: sdchain.design_modulator(spec.with_link(channels=own, precoder=precoder)).tuned,
        lambda: sdchain.explore_word_lengths(spec, **words, **given).design,
        lambda: sdchain.sign_off(spec, max_evm=50, **given).corners,
    ):
        seen.clear()
        assert step()
        assert seen
        assert set(seen) <= set(own[:, 1])


def test_the_element_pattern_keeps_the_power_and_narrows_the_spread():
    def survey(element):
        multipath = {"profile": "cdl-c", "element": element}
        spec = make_spec(shape=64, link=LINK | {"multipath": multipath}, gain=[1, 1])
        paths = [Trial(LinkScenario.of(spec), n).channel.actual.vectors for n in range(150)]
        return np.mean(np.abs(paths) ** 2), survey_channels(spec).outside_sector

    (power, outside), (shaped_power, shaped_outside) = survey("isotropic"), survey("tr38901")
    assert (power, shaped_power) == pytest.approx((1, 1), rel=0.1)
    assert shaped_outside < 0.6 * outside
