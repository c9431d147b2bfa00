import numpy as np
import pytest

from sdchain import InputError, design_modulator, modulate_float, simulate_ber
from sdchain.link import precoded_signal
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.precoder import lower_peaks
from sdchain.link.trial import Trial
from sdchain.records.design import Peaks
from support import make_design
from tuned_support import tuned_spec

PEAKS = Peaks(passes=2, crest=1.7)
DRIVE = {"rms": 1.8, "tap_bound": 0.9}
LOWERED = DRIVE | {"peak_passes": 2, "crest": 1.7}
OFDM = {"fft": 64, "subcarriers": 32, "cyclic_prefix": 8, "sample_rate_mhz": 7.68}


def test_follows_its_formula_and_the_users_receive_the_same_symbols():
    trial = Trial(LinkScenario.of(tuned_spec(link={"block": 300})), 0)
    block, channel = trial.precode(), trial.channel.actual.basis
    x, top = block.samples(), 1.7 * block.rms()
    null_space = np.eye(len(x)) - np.linalg.pinv(channel) @ channel
    for _ in range(2):
        x = x - 2 * null_space @ (x - np.clip(x.real, -top, top) - 1j * np.clip(x.imag, -top, top))
    lowered = lower_peaks(block, trial.channel.estimate, PEAKS)
    np.testing.assert_allclose(lowered.samples(), x, atol=1e-12)
    np.testing.assert_allclose(channel @ x, trial.symbols.points, atol=1e-9)
    assert lowered.rms() == pytest.approx(np.sqrt(np.mean(np.abs(x) ** 2) / 2))


def test_the_stimulus_of_such_a_design_overloads_less_at_the_same_rms():
    plain = make_design({1: (-5, -5)}, shape=(96,), fracs=(3, 3, 3), rms=2.2)
    signals = [precoded_signal(design, 200) for design in (plain, plain.replace(peaks=PEAKS))]
    before, after = (modulate_float(plain, x).overload.mean() for x in signals)
    assert after < before / 3
    assert np.mean(np.abs(signals[1]) ** 2) / 2 == pytest.approx(2.2**2)


@pytest.mark.parametrize("link", [{}, {"ofdm": OFDM}], ids=["single carrier", "OFDM"])
def test_lowers_the_ber_in_both_models(link):
    words = {"data_frac": 4, "coef_frac": 4, "error_frac": 4}
    plain, lowered = (
        simulate_ber(tuned_spec(design=drive, fixed=words, link={"snr_db": 20, **link})).points
        for drive in (DRIVE, LOWERED)
    )
    for before, after in zip(plain, lowered, strict=True):
        assert after.ber < 0.7 * before.ber


def test_is_refused_where_it_cannot_work():
    selective = {"ofdm": OFDM, "multipath": {"delay_spread_ns": 100, "angular_spread": 3}}
    with pytest.raises(InputError, match="same on all subcarriers"):
        design_modulator(tuned_spec(design=LOWERED, link=selective))
    with pytest.raises(InputError, match="crest needs peak_passes"):
        tuned_spec(design={"crest": 2})
    with pytest.raises(InputError, match="shorter block"):
        tuned_spec(design=LOWERED, array={"shape": [1024]}, link={"block": 100_000})
    with pytest.raises(InputError, match="peaks: only a tuned design"):
        make_design().replace(peaks=PEAKS)
