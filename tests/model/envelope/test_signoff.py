"""The sign-off against a plain NumPy link, its causes, and the choices made under an envelope."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

from sdchain import InputError, design_modulator, explore_word_lengths, fix_design, sign_off
from sdchain.envelope.corners import list_corners, sweep_directions
from sdchain.link.scenario import LinkScenario
from sdchain.link.statistics import percentile_interval
from sdchain.records.front import FrontEnd
from support import make_design
from tuned_support import tuned_spec

OFDM = {"fft": 128, "subcarriers": 96, "cyclic_prefix": 8}
DITHER = FrontEnd(dither=1, dither_bits=3)


def spec_with(*, link=None, **tables):
    return tuned_spec(modulator={"levels": 5}, link={"ofdm": OFDM, **(link or {})}, **tables)


def one_tap(rms=1.6, data_frac=3):
    return make_design({1: (-5, -5)}, shape=(96,), rms=rms, fracs=(data_frac, 3, 3))


def plain_evm(azimuth, subcarriers, rms, dither):
    """One beam through one tap at 3/3/3, with nothing taken from sdchain."""
    rng, g, symbols = np.random.default_rng(5), -0.625 - 0.625j, 200

    def each_rail(function, z):
        return function(z.real) + 1j * function(z.imag)

    s = (2 * rng.integers(8, size=(symbols, subcarriers, 2)) - 7) @ [1, 1j]
    bins, used = np.zeros((symbols, 128), complex), np.arange(subcarriers) - subcarriers // 2
    bins[:, used] = s * rms * np.sqrt(2 * 128 / (96 * 42))
    signal, received, residue, last = np.fft.ifft(bins, norm="ortho"), 0, 0, 0
    for h in np.exp(-0.5j * np.pi * np.sin(np.radians(azimuth)) * np.arange(96)):
        d = dither * (2 * rng.integers(8, size=(symbols, 128, 2)) - 7) / 8 @ [1, 1j]
        x = each_rail(lambda v: np.clip(np.round(8 * v), -64, 63) / 8, signal / h + d + g * last)
        wanted = x - g * residue
        sent = each_rail(lambda v: 2 * np.clip(np.floor((v + 5) / 2), 0, 4) - 4, wanted)
        residue = each_rail(lambda v: np.clip(np.round(8 * v), -8, 7) / 8, wanted - sent)
        received, last = received + h * sent, d
    y = np.fft.fft(received, norm="ortho")[:, used]
    fitted = np.vdot(s, y) / np.vdot(s, s) * s
    return 100 * np.linalg.norm(y - fitted) / np.linalg.norm(fitted)


@pytest.mark.parametrize("dither", [0, 1])
def test_one_beam_agrees_with_a_plain_numpy_link(dither):
    spec = spec_with(envelope={"max_evm": 8, "users": 1, "allocation": [1 / 32, 0.25, 1]})
    design = one_tap().replace(front=DITHER) if dither else one_tap()
    for it in sign_off(spec, design=design, trials=60).corners:
        for user, evm in list(it.by_direction.items())[::6]:
            plain = plain_evm(user.azimuth, it.corner.subcarriers, 1.6, dither)
            assert evm == pytest.approx(plain, rel=0.2), (it.corner, user)


def test_default_corners_and_directions():
    assert [(c.users, c.subcarriers) for c in list_corners(spec_with())] == [
        (users, count) for users in (1, 3) for count in (12, 24, 96)
    ]
    assert [c.backoff_db for c in list_corners(tuned_spec())][:3] == [0, 6, 12]
    azimuths = [user.azimuth for user in sweep_directions(LinkScenario.of(spec_with()))]
    assert {-10, 0, 30, 55} <= set(azimuths)


def test_a_percentiles_interval_covers_it_as_often_as_it_claims():
    draws, truth = np.random.default_rng(2).lognormal(size=(1000, 120)), stats.lognorm(1).ppf(0.9)
    _, low, high = np.transpose([percentile_interval(row, 90) for row in draws])
    assert 0.005 < np.mean(high < truth) < 0.04
    assert 0.005 < np.mean(low > truth) < 0.04
    assert percentile_interval(draws[0, :20], 90)[2] == np.inf


@pytest.mark.parametrize(
    ("design", "corner", "cause", "change"),
    [
        (one_tap(), {"allocation": 1 / 32}, "too weak", "dither = "),
        (one_tap(2.6), {"allocation": 1}, "clipping", "dB lower"),
        (
            one_tap(1.2, data_frac=0).replace(front=DITHER),
            {"allocation": 0.125},
            "words",
            "words of",
        ),
    ],
)
def test_the_worst_corner_gets_its_cause_and_a_remedy_that_helps(design, corner, cause, change):
    result = sign_off(spec_with(envelope={"max_evm": 4, "users": 1, **corner}), design=design)
    assert not result
    assert result.limitation.cause == cause
    assert change in result.limitation.remedy.change
    assert result.limitation.remedy.result.evm_percent < 0.7 * result.worst.evm_percent


def test_a_corner_without_a_signal_fails():
    spec = spec_with(envelope={"max_evm": 100, "users": [1, 3], "allocation": 1, "backoff_db": 60})
    result = sign_off(spec, design=one_tap())
    assert [it.evm_percent for it in result.corners] == [np.inf] * 2
    assert "receives no signal" in str(result)
    assert [row["verdict"] for row in csv.DictReader(io.StringIO(result.to_csv()))] == ["fail"] * 2


def test_results_do_not_depend_on_workers_or_on_resuming(tmp_path):
    spec, design = (
        spec_with(envelope={"max_evm": 9, "allocation": 0.5}),
        one_tap().replace(front=DITHER),
    )
    runs = [{"workers": 1}, {"workers": 2, "checkpoint": tmp_path}, {"checkpoint": tmp_path}]
    assert len({sign_off(spec, design=design, **run).to_csv() for run in runs}) == 1


@pytest.mark.parametrize("kind", ["safe", "planar", "file", "listed"])
def test_every_kind_of_link_has_corners(kind, tmp_path):
    spec = spec_with().with_safe_drive()
    if kind == "planar":
        spec = spec.replace(
            array={"shape": [12, 8], "spacing": 0.25},
            modulator={"levels": 5, "order": [1, 1], "subarray": [6, 8]},
            design={"azimuth": [-20, 20], "elevation": [-5, 10]},
        )
    elif kind == "file":
        np.save(tmp_path / "h.npy", np.random.default_rng(1).normal(size=(40, 6, 96, 2)) @ [1, 1j])
        channels = {
            "file": str(tmp_path / "h.npy"),
            "axes": ["channels", "subcarriers", "antennas"],
        }
        spec = spec.replace(link=spec.link.replace(channels=channels))
    elif kind == "listed":
        spec = spec.with_design(method="users", users=[-5, 20, 41])
    result = sign_off(spec, max_evm=90, trials=10)
    light, _, full = (it.evm_percent for it in result.corners[3:])
    assert 0 < full < 100
    assert light != full
    assert (result.corners[0].direction is None) == (kind == "file")
    assert (result.corners[0].channel is not None) == (kind == "file")


@pytest.mark.parametrize(
    ("envelope", "cause"),
    [
        ({"allocation": 0.001}, "less than one subcarrier"),
        ({"users": [1, 97]}, "more than the 96 antennas"),
        ({"users": 80}, "do not fit 1° apart"),
        ({"users": []}, "must have 1 to"),
        ({"max_evm": 0}, "max_evm: must be from"),
    ],
)
def test_a_bad_envelope_is_refused_with_its_cause(envelope, cause):
    with pytest.raises(InputError, match=cause):
        spec_with(envelope={"max_evm": 5} | envelope)


def test_a_single_carrier_has_no_allocation():
    with pytest.raises(InputError, match="a single carrier has none"):
        tuned_spec(envelope={"max_evm": 5, "allocation": 0.5})


ONE_BEAM = {"max_evm": 4, "users": 1, "allocation": [1 / 32, 1]}


@pytest.mark.slow
def test_the_tuner_keeps_an_envelope_that_the_free_choice_breaks():
    spec = spec_with(front={}, envelope=ONE_BEAM)
    free = design_modulator(spec.replace(front=None, envelope=None))
    design = fix_design(
        design_modulator(spec), data_frac=3, coef_frac=3, error_frac=3, method="search"
    )
    assert design.figures.envelope.held
    assert design.front.dither > 0
    elsewhere = spec.replace(link=spec.link.replace(seed=77))
    assert sign_off(elsewhere, design=design).worst.evm_percent < 4
    assert sign_off(elsewhere, design=free).verdict == "fail"
    assert free.figures.link.snr_db < design.figures.link.snr_db < free.figures.link.snr_db + 3


@pytest.mark.slow
def test_an_envelope_that_nothing_keeps_names_its_corner():
    envelope = design_modulator(spec_with(envelope=ONE_BEAM | {"max_evm": 0.5})).figures.envelope
    assert not envelope.held
    assert "1 user on 3 subcarriers" in envelope.worst


@pytest.mark.slow
def test_explore_recommends_only_words_that_keep_the_envelope():
    ranges = {"data_frac": range(7), "coef_frac": [6], "error_frac": [2, 6]}
    ranges |= {"rounding": ["half_even"], "method": ["round"], "max_loss": 1, "at_ber": 1e-2}
    spec = spec_with(front={"dither": 1}, envelope=ONE_BEAM | {"max_evm": 5})
    found = explore_word_lengths(spec, **ranges)
    assert found.signoff
    assert found.confirmations[-1].seed != spec.link.seed
    assert any("it has an EVM of" in (row["reason"] or "") for row in found.rows())
    free = explore_word_lengths(spec_with(), **ranges | {"data_frac": [4], "error_frac": [6]})
    assert any("add [front]" in warning for warning in free.warnings)


@pytest.mark.slow
def test_explore_accounts_for_every_number_of_levels_that_was_asked_for():
    ranges = {"data_frac": [4], "coef_frac": [4], "error_frac": [4], "method": ["round"]}
    found = explore_word_lengths(
        tuned_spec(link={"users": 12}), levels=[2, 4], at_ber=1e-2, **ranges
    )
    hopeless = [row for row in found.rows() if row["levels"] == 2]
    assert hopeless
    assert all(row["reason"] or row["loss_db"] is not None for row in hopeless)
    assert found.left_out[0].startswith("2 levels: the best of")


def test_one_bad_channel_in_a_file_decides_the_one_user_corner():
    angles = np.linspace(-20, 20, 60)
    angles[37] = 80
    channels = np.exp(-0.5j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(32)))
    design = make_design({1: (-7, 0)}, shape=(32,), rms=1.4, fracs=(5, 3, 5))
    envelope = {"max_evm": 10, "users": 1, "allocation": 1}
    spec = spec_with(array={"shape": [32], "spacing": 0.25}, envelope=envelope, link={"users": 2})
    result = sign_off(spec, design=design, channels=channels, workers=1)
    assert (result.verdict, result.worst.channel) == ("fail", 37)
    assert sign_off(spec, design=design, channels=np.delete(channels, 37, 0), workers=1)
