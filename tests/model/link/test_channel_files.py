import json

import h5py
import numpy as np
import pytest
import scipy.io

from link_support import ECHOES, OFDM, file_spec, rayleigh
from sdchain import InputError, design_modulator, fix_design, load_design, save_design, simulate_ber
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
    assert "takes only that many" in survey_channels(few).warnings[-1]


def test_a_trial_draws_different_rows(tmp_path):
    spec = file_spec(tmp_path, channels := rayleigh(5, 9))
    drawn = [set(channel_of(spec, n)[:, 0, 0]) for n in range(10)]
    assert {len(rows) for rows in drawn} == {4}
    assert set.union(*drawn) == set(channels[:, 0])


def test_a_square_file_is_ambiguous_until_its_axes_are_given(tmp_path):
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
        (rayleigh(5, 9) * [[1e-13], [1], [1], [1], [1]], "channel 0 .* gain of"),
        (rayleigh(5, 9) * np.nan, "NaN|finite"),
        (rayleigh(1, 9).repeat(5, axis=0), "differ in more than their gain"),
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
def test_many_small_inverses_match_lapack(size, count):
    channels = rayleigh(count, size, size + 1)
    grams = channels @ channels.conj().swapaxes(1, 2)
    inverses, lower = np.linalg.inv(grams), np.tril_indices(size)
    inversion.invert(ours := np.moveaxis(grams, 0, -1)[lower].copy(), size)
    np.testing.assert_allclose(ours, np.moveaxis(inverses, 0, -1)[lower], rtol=1e-9)
    np.testing.assert_allclose(inversion.diagonal(ours, size), inverses.diagonal(0, 1, 2).real.T)
    products = inversion.multiply(ours, channels.transpose(1, 2, 0).copy())
    np.testing.assert_allclose(products.transpose(2, 0, 1), inverses @ channels, rtol=1e-7)


def test_blocked_and_repeated_users_are_never_drawn(tmp_path):
    channels = rayleigh(7, 9)
    channels[1], channels[5] = 0, channels[2] * (0.5 - 2j)
    scenario = LinkScenario.of(spec := file_spec(tmp_path, channels))
    drawn = [set(scenario.rows(trial)) for trial in range(100)]
    assert set.union(*drawn) == {0, 2, 3, 4, 5, 6}
    assert all(len(rows) == 4 and not rows >= {2, 5} for rows in drawn)
    assert "left out 1 channel with no path; never draws 1" in survey_channels(spec).file
    assert simulate_ber(spec).points


def test_a_trial_with_too_few_users_is_left_out(tmp_path):
    channels = rayleigh(5, 4, 9)
    channels[1, 2], channels[3, 0], channels[4, 1] = 0, channels[3, 1], channels[0, 1]
    spec = file_spec(tmp_path, channels)
    np.testing.assert_array_equal([channel_of(spec, n)[:, 0] for n in range(3)], channels[::2])
    assert "left out 2 trials" in survey_channels(spec).file


def test_plain_hdf5_keeps_its_axes_and_octaves_text_is_named(tmp_path):
    with h5py.File(path := tmp_path / "site.h5", "w") as file:
        file["scene/H"], file["note"] = (channels := rayleigh(5, 4, 9)), "from a ray tracer"
    keys = {"file": str(path), "axes": ["trials", "users", "antennas"]}
    spec = make_spec(shape=9, link={"channels": keys})
    np.testing.assert_array_equal(channel_of(spec, 2)[:, 0], channels[2])
    (path := tmp_path / "h.mat").write_text("# name: H\n# type: complex matrix\n (1,2) (3,4)\n")
    with pytest.raises(InputError, match="save -v7"):
        channel_of(make_spec(shape=9, link={"channels": str(path)}))


def panel(azimuth=(10, 50), shape=(16, 4), users=200):
    """Single paths within these azimuths and ±5° of elevation, as (users, horizontal, vertical)."""
    rng = np.random.default_rng(2)
    theta, phi = (np.radians(rng.uniform(*span, (users, 1, 1))) for span in (azimuth, (-5, 5)))
    across, up = np.indices(shape)
    return np.exp(-0.5j * np.pi * (np.cos(phi) * np.sin(theta) * across + np.sin(phi) * up))


def panel_survey(folder, channels, **keys):
    np.save(path := folder / "panel.npy", channels.reshape(len(channels), -1))
    link = {"channels": {"file": str(path), **keys}}
    sector = {"azimuth": [10, 50], "elevation": [-5, 5]}
    return survey_channels(make_spec(shape=[16, 4], order=[2, 1], link=link, **sector))


def test_only_real_scattering_counts_as_outside_the_sector(tmp_path):
    inside = panel_survey(tmp_path, panel())
    assert (inside.warnings, inside.outside_sector < 0.01) == ((), True)
    echoed = panel_survey(tmp_path, panel() + 0.5 * panel(azimuth=(-60, -40))[::-1])
    assert echoed.outside_sector == pytest.approx(0.25 / 1.25, abs=0.04)
    assert "where shaping adds noise" in echoed.warnings[0]


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (panel().swapaxes(1, 2), {"antenna_order": "horizontal_fastest"}),
        (panel().conj(), {"conjugate": True}),
        (panel().swapaxes(1, 2).conj(), {"antenna_order": "horizontal_fastest", "conjugate": True}),
        (
            panel(shape=(8, 4))[..., None] * rayleigh(200, 1, 1, 2),
            {"antenna_order": "polarization_fastest"},
        ),
    ],
)
def test_another_layout_is_named_and_taken_by_its_keys(tmp_path, stored, keys):
    (warning,) = panel_survey(tmp_path, stored).warnings
    assert warning.endswith(", ".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()) + "}")
    survey = panel_survey(tmp_path, stored, **keys)
    assert (survey.warnings, survey.outside_sector < 0.01) == ((), True)


def test_a_design_finds_its_channel_file_beside_it_and_refuses_another(tmp_path):
    (first := tmp_path / "first").mkdir()
    spec = file_spec(first, rayleigh(9, 16), order=2, method="users")
    save_design(design_modulator(spec), first / "out" / "design.json")
    stored = json.loads((first / "out" / "design.json").read_text())
    assert stored["spec"]["link"]["channels"]["file"] == "../site.npy"

    def fixed(folder):
        design = load_design(folder / "out" / "design.json")
        return fix_design(design, data_frac=4, coef_frac=3, error_frac=4, method="search").fixed

    before, moved = fixed(first), first.rename(tmp_path / "moved")
    assert fixed(moved) == before
    np.save(moved / "site.npy", rayleigh(9, 16, seed=1))
    with pytest.raises(InputError, match="has changed since the design was made"):
        fixed(moved)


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


def test_the_users_design_minimizes_the_noise_through_a_multipath_channel():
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
