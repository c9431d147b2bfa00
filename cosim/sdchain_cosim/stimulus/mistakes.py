"""Common mistakes in the loop's arithmetic.

The stimulus must expose each of them, and the diagnosis tries each as a suspect for a failure.
"""

from dataclasses import replace
from typing import Any

from sdchain import Design

from .arithmetic import LoopArithmetic

ROUNDINGS = {
    "floor": "truncated (floor)",
    "half_up": "rounded half up",
    "half_even": "rounded half to even",
    "half_away": "rounded half away from zero",
    "half_down": "rounded half down",
    "toward_zero": "truncated toward zero",
}


def common_mistakes(loop: LoopArithmetic) -> dict[str, LoopArithmetic]:
    """The faulty arithmetic of each mistake, by description.

    Mistakes that obviously cannot affect this design are left out.
    """
    changes: dict[str, dict[str, Any]] = {
        "a tie at a threshold goes down instead of up": {"ties_down": True},
        "overload is flagged at |acc| = M as well as beyond it": {"flags_limit": True},
        "I and Q are swapped at the input": {"swaps_input": True},
        "I and Q are swapped at the output": {"swaps_output": True},
    }
    if any(term.im for term in loop.active):
        name = "the taps are conjugated, or I and Q are swapped at both input and output"
        changes[name] = {"terms": tuple(term._replace(im=-term.im) for term in loop.terms)}
    if loop.active:
        negated = tuple(term._replace(re=-term.re, im=-term.im) for term in loop.terms)
        changes["the residue wraps around instead of being clamped"] = {"wraps": True}
        changes["the feedback is added instead of subtracted"] = {"terms": negated}
        changes["the state is kept from one vector to the next"] = {"keeps_state": True}
    if loop.width * loop.height < loop.antennas and loop.active:
        whole_array = {"width": loop.columns, "height": loop.antennas // loop.columns}
        changes["the loop runs on from one subarray into the next"] = whole_array
    if loop.antennas > loop.columns and any(term.across for term in loop.active):
        unmasked = tuple(term._replace(across=0) for term in loop.terms)
        changes["residues run on from the end of a row into the next row"] = {"terms": unmasked}
    for rounding, text in ROUNDINGS.items():
        if loop.active and loop.dropped_bits and rounding != loop.rounding:
            name = f"the residue is {text} instead of {ROUNDINGS[loop.rounding]}"
            changes[name] = {"rounding": rounding}
    return {name: replace(loop, **change) for name, change in changes.items()}


def tap_mistakes(design: Design) -> dict[str, tuple[int, LoopArithmetic]]:
    """The mistakes in which the real or the imaginary part of one tap is one LSB off.

    Each description maps to the first antenna that can be affected, and the faulty arithmetic.
    """
    loop = LoopArithmetic.of(design)
    mistakes = {}
    for index, (tap, term) in enumerate(zip(design.require_fixed().taps, loop.terms, strict=True)):
        if not loop.fits_array(term):
            continue
        for part, error in (("re", 1), ("re", -1), ("im", 1), ("im", -1)):
            wrong_term = term._replace(**{part: getattr(term, part) + error * loop.tap_lsb})
            terms = (*loop.terms[:index], wrong_term, *loop.terms[index + 1 :])
            value = getattr(tap, part)
            name = f"tap {list(tap.delay)}.{part} is {value + error} instead of {value}"
            mistakes[name] = term.offset, replace(loop, terms=terms)
    return mistakes
