"""A random search with the compiled model, for mistakes that the steered vectors did not expose."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain.records.formats import ROUNDINGS
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic

_SAMPLES = 1 << 20


def vectors_exposing(
    design: Design, mistakes: list[LoopArithmetic], seed: int, domain: Domain | None
) -> Iterator[NDArray[np.int64]]:
    """For each wrong tap or rounding, the first random vector whose codes it changes, if any.

    About a million samples are searched.
    """
    from sdchain.modulator.compiled.loops import integer_type

    loop = LoopArithmetic.of(design)
    candidates = (_as_design(design, loop, mistake) for mistake in mistakes)
    mutants = [mutant for mutant in candidates if mutant]
    # The search is too slow without the compiled model, which needs words that fit a machine type.
    if not mutants or not all(integer_type(each, each.formats) for each in (design, *mutants)):
        return
    # Inside the outer thresholds no residue is clamped, so a small difference propagates.
    peak = min(design.levels - 1 << design.formats.input.frac, design.formats.input.max)
    shape = (max(_SAMPLES // design.array.antennas, 1), *design.array.shape, 2)
    words = np.random.default_rng(seed).integers(-peak, peak, shape, endpoint=True)
    words = domain.fit(words) if domain else words
    expected = modulate_fixed(design, words).codes
    for mutant in mutants:
        differs = (modulate_fixed(mutant, words).codes != expected).reshape(len(words), -1)
        if differs.any():
            yield words[differs.any(axis=1).argmax()]


def _as_design(design: Design, loop: LoopArithmetic, mistake: LoopArithmetic) -> Design | None:
    """A design that has this mistake, or None if the mistake is not a wrong tap or rounding.

    The design is not validated, since its taps may make the amplitude unsafe.
    """
    fixed = design.require_fixed()
    is_other_mistake = mistake.terms == loop.terms and mistake.rounding == loop.rounding
    if is_other_mistake or mistake.rounding not in ROUNDINGS:
        return None
    taps = tuple(
        tap.model_copy(update={"re": term.re // mistake.tap_lsb, "im": term.im // mistake.tap_lsb})
        for tap, term in zip(fixed.taps, mistake.terms, strict=True)
    )
    fixed = fixed.model_copy(update={"taps": taps, "rounding": mistake.rounding})
    return design.model_copy(update={"fixed": fixed})
