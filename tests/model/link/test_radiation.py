import numpy as np
import pytest

from link_support import OFDM
from sdchain.filters.noise import decibels, noise_power
from sdchain.link.radiation import measure_pattern
from sdchain.link.scenario import LinkScenario
from sdchain.link.transmitters import SigmaDelta
from support import make_design, make_spec


@pytest.mark.parametrize("ofdm", [None, OFDM])
@pytest.mark.parametrize("fixed", [False, True])
def test_the_pattern_has_beams_at_the_users_and_the_filters_noise(ofdm, fixed):
    design = make_design(shape=(96,), rms=1.0)
    spec = make_spec(shape=96, azimuth=[10, 50], link={"users": 6, "block": 2000, "ofdm": ofdm})
    pattern = measure_pattern(LinkScenario.of(spec), SigmaDelta(design=design, fixed=fixed), 0)
    assert np.abs(pattern.users - pattern.azimuth[pattern.signal.argmax()]).min() < 1
    shape = noise_power(design, design.array.frequencies(pattern.azimuth), "finite")
    assert np.ptp(decibels(shape)) > 15
    assert np.ptp(decibels(pattern.noise / shape)) < 1.5
