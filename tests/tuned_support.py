"""A tuned link that is small enough to tune in a test."""

import tomllib

from sdchain import Spec

TUNED_SPEC = """
[array]
shape = [96]
spacing = 0.25
[modulator]
levels = 4
order = 4
[design]
azimuth = [-10, 55]
drive = "tuned"
at_ber = 1e-2
[link]
users = 3
qam = 64
block = 64
trials = 40
snr_db = [0, 6]
schemes = ["sector"]
"""
WORDS = '[fixed]\ndata_frac = 3\ncoef_frac = 3\nerror_frac = 3\nmethod = "search"\n'


def tuned_spec(**tables):
    """Each keyword is a table whose keys are added to the spec's."""
    data = tomllib.loads(TUNED_SPEC)
    return Spec.parse(data | {name: data.get(name, {}) | keys for name, keys in tables.items()})
