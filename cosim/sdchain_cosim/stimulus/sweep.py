"""A brute-force search with the compiled model, for mistakes that steering did not expose."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain.records.formats import ROUNDINGS
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic

_SAMPLES = 1 << 20


def telling_vectors(
    design: Design, mistakes: list[LoopArithmetic], seed: int, domain: Domain | None
) -> Iterator[NDArray[np.int64]]:
    """For each wrong tap or rounding, one of a million random samples' vectors that shows it."""
    from sdchain.modulator.compiled.loops import integer_type

    right = LoopArithmetic.of(design)
    wrong = [twin for mistake in mistakes if (twin := _as_design(design, right, mistake))]
    if not wrong or not all(integer_type(each, each.formats) for each in (design, *wrong)):
        return
    # Within the outer thresholds nothing clamps, so that a small difference lives on.
    reach = min(design.levels - 1 << design.formats.input.frac, design.formats.input.max)
    shape = (max(_SAMPLES // design.array.antennas, 1), *design.array.shape, 2)
    words = np.random.default_rng(seed).integers(-reach, reach, shape, endpoint=True)
    words = domain.fit(words) if domain else words
    expected = modulate_fixed(design, words).codes
    for twin in wrong:
        differs = (modulate_fixed(twin, words).codes != expected).reshape(len(words), -1)
        if differs.any():
            yield words[differs.any(axis=1).argmax()]


def _as_design(design: Design, right: LoopArithmetic, wrong: LoopArithmetic) -> Design | None:
    """The design that makes this mistake, unchecked, since it may exceed the safe amplitude."""
    fixed = design.require_fixed()
    same = wrong.terms == right.terms and wrong.rounding == right.rounding
    if same or wrong.rounding not in ROUNDINGS:
        return None
    taps = tuple(
        tap.model_copy(update={"re": term.re // wrong.tap_lsb, "im": term.im // wrong.tap_lsb})
        for tap, term in zip(fixed.taps, wrong.terms, strict=True)
    )
    fixed = fixed.model_copy(update={"taps": taps, "rounding": wrong.rounding})
    return design.model_copy(update={"fixed": fixed})
