"""Custom precoders and DAC models, and the figures of a link without a signal."""

import json
import math

import numpy as np
import pytest

from sdchain import check_evm, check_loss, design_modulator, simulate_ber
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.dac import Dac
from sdchain.link.stages.precoder import LinearPrecoder
from sdchain.link.transmitters import SigmaDelta
from sdchain.records.spec import FixedSpec
from tuned_support import tuned_spec

DRIVE = {"rms": 1.7, "tap_bound": 0.9}
OFDM = {"fft": 64, "subcarriers": 32, "cyclic_prefix": 8, "sample_rate_mhz": 7.68}


def spec_at(rms, **link):
    spec = tuned_spec(
        modulator={"levels": 5}, link={"trials": 20, "block": 64, "snr_db": 10, **link}
    )
    return spec.with_design(**DRIVE | {"rms": rms})


def measured(spec, folder=None, **stages):
    point = Point(transmitter=SigmaDelta(design=design_modulator(spec)), snr_db=10)
    scenario = LinkScenario.of(spec).replace(**stages)
    return Engine(checkpoint=folder).measure(scenario, [point], StopRule(trials=20), "")[0]


class ScaledInverse(LinearPrecoder):
    def matrix(self, channel):
        return 3j * np.linalg.pinv(channel)


class Matched(LinearPrecoder):
    def matrix(self, channel):
        return channel.conj().T


class Compressing(Dac):
    def level_errors(self, antennas, levels, rng):
        ideal = 2.0 * np.arange(levels) - (levels - 1)
        return np.tile(-0.02 * ideal**3, (antennas, 2, 1))


@pytest.mark.parametrize(
    "link", [{}, {"ofdm": OFDM, "multipath": {"angular_spread": 2, "delay_spread_ns": 100}}]
)
def test_a_scaled_inverse_of_ones_own_equals_zero_forcing(link):
    spec = spec_at(1.7, **link)
    own, built_in = measured(spec, precoder=ScaledInverse()), measured(spec)
    np.testing.assert_allclose(own.evm, built_in.evm, rtol=1e-4)
    assert own.errors.tolist() == built_in.errors.tolist()


def test_other_stages_change_the_figures_and_never_share_saved_trials(tmp_path):
    spec = spec_at(1.7)
    plain = measured(spec, tmp_path, precoder=ScaledInverse()).evm.mean()
    assert measured(spec, tmp_path, precoder=Matched()).evm.mean() > 2 * plain
    assert measured(spec, tmp_path, dac=Compressing()).evm.mean() > 1.5 * plain


@pytest.mark.parametrize("link", [{}, {"ofdm": OFDM}, {"trials": 1}])
def test_a_modulator_that_sends_nothing_fails_the_evm_gate(link):
    spec = spec_at(0.02, **link).replace(fixed=FixedSpec(data_frac=3, coef_frac=3, error_frac=3))
    check = check_evm(spec, max_evm=3.5)
    assert (bool(check), check.verdict, check.worst.evm_percent) == (False, "fail", math.inf)
    assert "receives no signal" in check.reason
    assert b"<failure" in check.to_junit()
    assert json.loads(check.to_json())["evm_percent"] is None


def test_a_silent_modulator_has_no_good_figure():
    result = simulate_ber(spec_at(0.02, ofdm=OFDM, schemes="sector"))
    (point,) = result.quality
    assert (point.evm_low, point.aclr_users_db, point.aclr_total_db) == (math.inf, *[-math.inf] * 2)
    assert "receives no signal" in result.warnings[0]
    assert not np.isnan(result.spectra["sector"].users).any()
    json.dumps(result.to_dict(), allow_nan=False)


def test_one_symbol_has_no_evm_and_a_few_get_a_warning():
    single = simulate_ber(spec_at(1.7, block=1, schemes="sector"))
    assert math.isnan(single.quality[0].evm_percent)
    assert "gives no EVM" in single.warnings[0]
    assert "underestimated" in simulate_ber(spec_at(1.7, block=4, schemes="sector")).warnings[0]
    assert simulate_ber(spec_at(1.7, schemes="sector")).warnings == []


def test_a_gate_is_true_only_if_it_passed():
    spec = spec_at(1.2, trials=100)
    assert check_evm(spec, max_evm=50)
    assert not check_evm(spec, max_evm=0.01)
    coarse = spec.replace(fixed=FixedSpec(data_frac=0, coef_frac=1, error_frac=0))
    failed = check_loss(coarse, max_loss=0.01, at_ber=0.01)
    assert not failed
    assert json.loads(failed.to_json())["passed"] is False
