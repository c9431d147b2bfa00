"""Small designs with a front end."""

from sdchain.records.front import FrontEnd
from support import make_design


def front_design(taps=None, *, front=None, rms=1.55, **keys):
    design = make_design(taps or {1: (-160, -160), 3: (24, 8)}, rms=rms, **keys)
    return design.replace(front=FrontEnd.parse({"dither": 1, "dither_bits": 3} | (front or {})))
