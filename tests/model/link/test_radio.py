"""The radiated ACLR and the EVM at the connectors, against direct calculations."""

import numpy as np
import pytest

from sdchain import simulate_ber
from sdchain.link.radio import powers_after_hold, radiated_power, ratio_db
from sdchain.records.array import Array
from sdchain.records.radio import OfdmSpec
from support import make_spec

OFDM = {"fft": 64, "subcarriers": 48, "cyclic_prefix": 4}


@pytest.mark.parametrize("shape", [(7,), (3, 4), (1, 2)])
def test_the_radiated_power_is_the_mean_over_the_sphere(shape):
    array, rng = Array.parse({"shape": shape, "spacing": 0.3}), np.random.default_rng(1)
    x = rng.normal(size=(array.antennas, 2, 3)) + 1j * rng.normal(size=(array.antennas, 2, 3))
    directions = rng.normal(size=(200_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = 0.3 * np.array(list(np.ndindex(shape)))
    fields = np.tensordot(np.exp(2j * np.pi * directions[:, : len(shape)] @ places.T), x, 1)
    expected = (abs(fields) ** 2).mean(axis=0).sum(axis=0)
    assert radiated_power(array, x) == pytest.approx(expected, rel=0.02)


def test_the_hold_is_that_of_a_staircase():
    ofdm, rng = OfdmSpec.parse(OFDM), np.random.default_rng(1)
    bins = np.zeros(64, complex)
    bins[np.arange(-24, 24)] = np.exp(2j * np.pi * rng.random(48))
    held = abs(np.fft.fft(np.repeat(np.fft.ifft(bins), 100))) ** 2
    used, lower, upper = (held[np.arange(-24, 24) + centre].sum() for centre in (0, -48, 48))
    powers = powers_after_hold(ofdm, abs(bins) ** 2)
    assert powers * 100**2 == pytest.approx([used, lower, upper], rel=0.002)
    assert ratio_db(0, 0) == -np.inf


@pytest.mark.parametrize("multipath", [None, {"angular_spread": 5, "delay_spread_ns": 300}])
def test_the_evm_at_a_connector_is_the_quantizers_error_in_the_used_band(multipath):
    link = {"users": 4, "trials": 4, "block": 480, "snr_db": 10, "multipath": multipath}
    link |= {"ofdm": OFDM | {"sample_rate_mhz": 7.68}, "schemes": ["unquantized", "first_order"]}
    radio = simulate_ber(make_spec(shape=32, levels=16, order=2, link=link)).radio
    assert radio["unquantized"].evm_connector_percent < 0.001
    # The error has 2/3 a rail, 3/4 of it in the band. The peak is 15, and 3.5 to 6 times the rms.
    noise = np.sqrt(2 / 3 * 3 / 4)
    assert (
        100 * noise * 3.5 / 15 < radio["first_order"].evm_connector_percent < 100 * noise * 6 / 15
    )
