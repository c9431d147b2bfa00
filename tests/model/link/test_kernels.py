import numpy as np
import pytest

from link_support import rayleigh
from sdchain.link import kernels
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.receiver import Receiver
from sdchain.link.trial import Trial
from support import make_spec


def trial_of(shape, users, **link):
    planar = {"order": [1, 1], "elevation": [0, 20]} if isinstance(shape, list) else {}
    spec = make_spec(shape=shape, spacing=0.5, link={"users": users, "block": 45, **link}, **planar)
    return Trial(LinkScenario.of(spec), 0)


@pytest.mark.parametrize("multipath", [None, {"angular_spread": 9}])
@pytest.mark.parametrize(("shape", "users"), [(3, 1), (7, 2), (70, 5), (133, 9), ([5, 3], 2)])
def test_folded_and_whole_products_match_numpy(shape, users, multipath):
    trial = trial_of(shape, users, multipath=multipath)
    channel, block = trial.channel.actual.basis, trial.precode()
    assert len(block.source[1]) == len(kernels.fold(channel)[1]) == (0 if multipath else users)
    tiles = [tile.copy() for tile in block.tiles()]
    x = np.concatenate(tiles, axis=1).view(complex)[:, :45, 0]
    np.testing.assert_allclose(x, np.linalg.pinv(channel) @ trial.symbols.points, atol=1e-9)
    assert block.peak() == np.abs(tiles).max()

    sent = rayleigh(len(x), 64)
    tiles = [part.copy().view(float).reshape(len(x), 32, 2) for part in np.hsplit(sent, 2)]
    np.testing.assert_allclose(
        Receiver(trial).receive(tiles).bins[..., 0], channel @ sent[:, :45], atol=1e-9
    )
    np.testing.assert_array_equal(np.hstack(tiles).view(complex)[..., 0], sent)


def test_one_antenna_that_is_slightly_off_stops_the_folding():
    channel = trial_of(64, 3).channel.actual.basis.copy()
    channel[2, 40] *= 1 + 1e-9
    rows, phases = kernels.fold(channel)
    assert len(phases) == 0
    np.testing.assert_array_equal(rows, channel)
