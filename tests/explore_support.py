"""A link that is small enough to explore in a test."""

import tomllib

from sdchain import Spec

LINK_SPEC = """
[array]
shape = [32]
spacing = 0.25
[modulator]
levels = 4
order = 3
[design]
azimuth = [10, 50]
objective = "mean"
noise_model = "finite"
{design}
{fixed}
[link]
users = 1
qam = 64
block = 192
trials = {trials}
snr_db = [-30]
schemes = ["sector"]
"""
AT_BER = 1e-2


def link_text(fracs=None, *, trials=60, design=""):
    """The spec's TOML text. Its only SNR is far from where the BER reaches `AT_BER`."""
    fixed = (
        "[fixed]\ndata_frac = {}\ncoef_frac = {}\nerror_frac = {}".format(*fracs) if fracs else ""
    )
    return LINK_SPEC.format(fixed=fixed, trials=trials, design=design)


def link_spec(*arguments, **keywords):
    return Spec.parse(tomllib.loads(link_text(*arguments, **keywords)))
