import numpy as np
import pytest
import scipy.io

from link_support import ECHOES, OFDM, file_spec, rayleigh
from sdchain import InputError, simulate_ber
from sdchain.filters.channels import feedback_path
from sdchain.link.propagation import inversion
from sdchain.link.scenario import LinkScenario
from sdchain.link.survey import survey_channels
from sdchain.link.transmitters import design_for_trial
from sdchain.link.trial import Trial
from support import make_spec


def channel_of(spec, trial=0):
    return Trial(LinkScenario.of(spec), trial).channel.actual.vectors


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
def test_each_trial_takes_its_own_matrix_whatever_the_order_of_the_axes(tmp_path, suffix):
    channels, path = rayleigh(5, 4, 9), tmp_path / f"site.{suffix}"
    stored = channels.transpose(2, 1, 0)
    if suffix == "mat":
        scipy.io.savemat(path, {"H": stored})
    else:
        {"npy": np.save, "npz": np.savez}[suffix](path, stored)
    spec = make_spec(shape=9, link={"channels": str(path)})
    np.testing.assert_array_equal(channel_of(spec, 7)[:, 0], channels[2])
    assert "takes them again" in survey_channels(spec).warnings[-1]
    few = spec.replace(link=spec.link.replace(trials=3))
    assert "takes only the first" in survey_channels(few).warnings[-1]


def test_a_trial_draws_different_rows(tmp_path):
    spec = file_spec(tmp_path, channels := rayleigh(5, 9))
    drawn = [set(channel_of(spec, n)[:, 0, 0]) for n in range(10)]
    assert {len(rows) for rows in drawn} == {4}
    assert set.union(*drawn) == set(channels[:, 0])


def test_a_square_file_is_a_question_that_its_axes_answer(tmp_path):
    channels = rayleigh(9, 9)
    with pytest.raises(InputError, match=r'(?s)which is it.*\["antennas", "channels"\]'):
        channel_of(file_spec(tmp_path, channels))
    spec = file_spec(tmp_path, channels, axes=["antennas", "channels"])
    np.testing.assert_array_equal(channel_of(spec)[:, 0], channels.T[LinkScenario.of(spec).rows(0)])


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (rayleigh(5, 9).real, "real numbers"),
        (rayleigh(3, 9), "at least link.users = 4"),
        (rayleigh(5, 6, 9), r"needs \[link.ofdm\]"),
        (rayleigh(5, 9) * np.arange(5)[:, None], "channel 0 .* gain of 0"),
        (rayleigh(5, 9) * np.nan, "NaN|finite"),
        (rayleigh(1, 9).repeat(5, axis=0), "no channel repeats another"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(tmp_path, channels, message):
    with pytest.raises(InputError, match=message):
        simulate_ber(file_spec(tmp_path, channels, method="first_order", link={"schemes": None}))


def test_users_who_coincide_on_one_subcarrier_are_refused(tmp_path):
    channels = rayleigh(4, 48, 9)
    channels[1, 17] = channels[2, 17] * 1j
    axes = ["channels", "subcarriers", "antennas"]
    with pytest.raises(InputError, match="ill-conditioned"):
        simulate_ber(file_spec(tmp_path, channels, axes=axes, link={"ofdm": OFDM}))


@pytest.mark.parametrize(("size", "count"), [(1, 1), (5, 70)])
def test_many_small_inverses_are_lapacks(size, count):
    channels = rayleigh(count, size, size + 1)
    grams = channels @ channels.conj().swapaxes(1, 2)
    inverses, lower = np.linalg.inv(grams), np.tril_indices(size)
    inversion.invert(ours := np.moveaxis(grams, 0, -1)[lower].copy(), size)
    np.testing.assert_allclose(ours, np.moveaxis(inverses, 0, -1)[lower], rtol=1e-9)
    np.testing.assert_allclose(inversion.diagonal(ours, size), inverses.diagonal(0, 1, 2).real.T)
    products = inversion.multiply(ours, channels.transpose(1, 2, 0).copy())
    np.testing.assert_allclose(products.transpose(2, 0, 1), inverses @ channels, rtol=1e-7)


def test_the_other_sign_convention_is_pointed_out(tmp_path):
    channels = np.exp(0.5j * np.pi * np.outer(np.linspace(0.3, 0.7, 9), np.arange(64)))
    (warning,) = survey_channels(file_spec(tmp_path, channels, azimuth=[10, 50])).warnings
    assert "conjugates" in warning
    survey = survey_channels(file_spec(tmp_path, channels.conj(), azimuth=[10, 50]))
    assert (survey.warnings, survey.outside_sector < 0.05) == ((), True)


def test_a_changed_file_is_not_resumed_from_and_is_tuned_anew(tmp_path):
    def run(channels, **options):
        spec = file_spec(tmp_path, channels, order=1, drive="tuned", link={"snr_db": 20})
        return simulate_ber(spec, **options)

    first, other = rayleigh(9, 16), np.exp(1j * np.outer(np.linspace(-0.7, 0.7, 5), np.arange(16)))
    before = run(first, checkpoint=tmp_path)
    assert run(first, checkpoint=tmp_path).quality == before.quality
    after = run(other, checkpoint=tmp_path)
    assert after.transmitters != before.transmitters
    (tmp_path := tmp_path / "elsewhere").mkdir()
    assert run(other).quality == after.quality


def test_the_users_design_is_the_least_noise_through_the_channel_itself():
    link = {"users": 1, "multipath": ECHOES, "ofdm": OFDM}
    spec = make_spec(shape=24, order=3, levels=16, method="users", objective="mean", link=link)
    spec = spec.with_tuned_drive(rms=4, tap_bound=100)
    trial = Trial(LinkScenario.of(spec), 1)
    design, rows = design_for_trial(spec, trial), trial.channel.actual.vectors[0]
    later = np.stack([np.pad(rows[:, n:], ((0, 0), (0, n))).ravel() for n in (1, 2, 3)], axis=1)
    taps, (least,), *_ = np.linalg.lstsq(later, -rows.ravel())
    np.testing.assert_allclose([tap.value for tap in design.taps], taps, atol=1e-4)
    assert np.sum(np.abs(rows + feedback_path(design, rows)) ** 2) == pytest.approx(least)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"ofdm": OFDM | {"subcarriers": 65}}, "at most fft"),
        ({"ofdm": OFDM | {"fft": 1 << 17}}, "65,?536"),
        ({"ofdm": OFDM | {"bandwidth_mhz": 7}}, "at least the 7.5 MHz"),
        ({"ofdm": OFDM | {"subcarriers": 1}, "block": 100_000}, "time samples"),
        ({"multipath": ECHOES}, "needs .link.ofdm."),
        ({"multipath": {"profile": "cdl-a", "paths": 3}}, "its own paths"),
        ({"multipath": {"angular_spread": 3}, "channels": "a.mat"}, "not from both"),
    ],
)
def test_a_link_beyond_the_limits_is_refused(link, message):
    with pytest.raises(InputError, match=message):
        make_spec(link=link)
