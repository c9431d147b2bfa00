"""Channels and specs for tests of real links."""

import numpy as np

from support import make_spec

OFDM = {"fft": 64, "subcarriers": 48, "cyclic_prefix": 16, "sample_rate_mhz": 10}
ECHOES = {"paths": 3, "angular_spread": 10, "delay_spread_ns": 150}


def rayleigh(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def file_spec(folder, channels, *, axes=None, link=None, **options):
    """`make_spec` on a file of these channels, whose last axis is the antennas."""
    np.save(path := folder / "site.npy", channels)
    link = {"channels": {"file": str(path), "axes": axes}, **(link or {})}
    return make_spec(**{"shape": channels.shape[-1], "link": link, **options})
