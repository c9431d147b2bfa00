"""Designs and signals for tests."""

import sys
from pathlib import Path

import numpy as np

from sdchain import Design, Spec
from sdchain.records.formats import ROUNDINGS, safe_amplitude

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SDCHAIN = [sys.executable, "-m", "sdchain_tools"]


def make_design(
    taps=None,
    *,
    levels=5,
    shape=(16,),
    fracs=(8, 8, 8),
    rounding="half_even",
    rms=None,
    subarray=None,
):
    """A design from raw taps {delay: (re, im)}, with (data, coef, error) fraction lengths.

    With an `rms` it is tuned.
    """
    data_frac, coef_frac, error_frac = fracs
    if taps is None:
        values = {1: (-1.21, -0.53), 2: (0.17, 0.41), 4: (0, -0.19)}
        taps = {d: tuple(round(p * 2**coef_frac) for p in parts) for d, parts in values.items()}
    raw = [{"delay": delay, "re": re, "im": im} for delay, (re, im) in taps.items()]
    norm = sum(abs(tap["re"]) + abs(tap["im"]) for tap in raw)
    step = 2.0**-coef_frac
    return Design.parse(
        {
            "levels": levels,
            "array": {"shape": shape, "spacing": 0.25},
            "subarray": subarray,
            "rms": rms,
            "amplitude": None if rms else levels - norm * step,
            "taps": [{**tap, "re": tap["re"] * step, "im": tap["im"] * step} for tap in raw],
            "fixed": {
                "data_frac": data_frac,
                "coef_frac": coef_frac,
                "error_frac": error_frac,
                "rounding": rounding,
                "amplitude": None if rms else safe_amplitude(levels, data_frac, coef_frac, norm),
                "taps": raw,
            },
        }
    )


def random_design(seed, *, planar=False):
    """2 to 16 levels, any rounding, fractions from 0, maybe no taps, maybe taps past the array."""
    rng = np.random.default_rng(seed)
    levels = int(rng.integers(2, 17))
    fracs = tuple(int(rng.choice([0, 1, 2, 3, 5, 8, 11])) for _ in range(3))
    shape = tuple(rng.integers(1, 6, 2).tolist()) if planar else (int(rng.integers(1, 13)),)
    delays = list(np.ndindex(3, 4) if planar else np.ndindex(8))[1:]
    chosen = rng.permutation(len(delays))[: rng.integers(0, 7)]
    parts = rng.normal(size=(len(chosen), 2)) * (rng.random((len(chosen), 2)) < 0.8)
    budget = rng.uniform(0.3, 1) * (levels - 1) * 2 ** fracs[1]
    parts = np.trunc(parts * budget / max(np.abs(parts).sum(), 1e-9)).astype(int).tolist()
    taps = {delays[index]: pair for index, pair in zip(chosen, parts, strict=True)}
    rounding = ROUNDINGS[rng.integers(3)]
    return make_design(taps, levels=levels, shape=shape, fracs=fracs, rounding=rounding)


def random_words(design, vectors, *, seed=0, safe=False):
    """Uniform input words over the whole format, or within the safe amplitude."""
    word, amplitude = design.formats.input, design.safe_word
    low, high = (-amplitude, amplitude) if safe else (word.min, word.max)
    shape = (vectors, *design.array.shape, 2)
    return np.random.default_rng(seed).integers(low, high, shape, endpoint=True)


def make_spec(*, shape=64, levels=5, order=16, fixed=None, link=None, spacing=0.25, **design):
    """A ±30° sector spec; keywords go to [design], and `link` adds to a small [link]."""
    small = {"users": 4, "block": 40, "trials": 20, "snr_db": [0, 6], "schemes": ["sector"]}
    if isinstance(fixed, tuple):
        fixed = dict(zip(("data_frac", "coef_frac", "error_frac"), fixed, strict=True))
    return Spec.parse(
        {
            "array": {"shape": shape, "spacing": spacing},
            "modulator": {"levels": levels, "order": order},
            "design": {"azimuth": [-30, 30], **design},
            "fixed": fixed,
            "link": None if link is None else small | link,
        }
    )


SMALL_SPEC = """
[array]
shape = [24]
spacing = 0.25
[modulator]
levels = 5
order = 4
[design]
azimuth = [10, 50]
[fixed]
data_frac = 6
coef_frac = 6
error_frac = 6
[link]
users = 2
qam = 16
block = 40
trials = 20
snr_db = [0, 40]
"""
