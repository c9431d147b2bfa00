"""Converts a floating-point design to fixed point, without retuning its drive."""

import numpy as np

from sdchain.modulator.words import round_to_grid
from sdchain.records.design import Design, FixedPoint, FixedTap, Versions
from sdchain.records.formats import safe_amplitude
from sdchain.records.spec import FixedSpec, Spec
from sdchain.system.errors import InputError


def apply_words(design: Design, words: FixedSpec, spec: Spec | None = None) -> Design:
    """The design quantized to `words`, at an unchanged drive.

    A tap search minimizes the objective of `spec`, which defaults to the design's own spec.
    """
    taps = rounded_taps(design, words.coef_frac)
    if words.method == "search":
        from .search.design_taps import searched_taps

        taps = searched_taps(design, spec or design.spec, words, taps)
    return with_fixed_taps(design, words, taps)


def with_sector(
    design: Design, azimuth: tuple[float, float] | None, elevation: tuple[float, float] | None
) -> Spec:
    """The design's spec, or a minimal one if it has none, with its sector set to these angles."""
    sector = {"azimuth": azimuth, "elevation": elevation, "users": ()}
    if design.spec is None:
        modulator = {"levels": design.levels, "order": design.longest_delay}
        return Spec.parse({"array": design.array, "modulator": modulator, "design": sector})
    return design.spec.replace(link=None).with_design(**sector)


def rounded_taps(design: Design, coef_frac: int) -> list[FixedTap]:
    parts = np.array([(tap.re, tap.im) for tap in design.taps]).reshape(-1, 2)
    return [
        FixedTap(delay=tap.delay, re=re, im=im)
        for tap, (re, im) in zip(design.taps, round_to_grid(parts, coef_frac).tolist(), strict=True)
        if re or im
    ]


def with_fixed_taps(design: Design, words: FixedSpec, taps: list[FixedTap]) -> Design:
    """The design with these integer taps and, unless it is tuned, their safe amplitude."""
    norm = sum(abs(tap.re) + abs(tap.im) for tap in taps)
    amplitude = safe_amplitude(design.levels, words.data_frac, words.coef_frac, norm)
    if amplitude < 1 and not design.tuned:
        raise InputError(
            f"at coef_frac {words.coef_frac} the taps have Σ(|Re g| + |Im g|) = "
            f"{norm / 2**words.coef_frac:g}, which leaves no input amplitude with {design.levels} "
            f"levels and data_frac {words.data_frac}; use more fraction bits or method 'search'"
        )
    fixed = FixedPoint(
        data_frac=words.data_frac,
        coef_frac=words.coef_frac,
        error_frac=words.error_frac,
        rounding=words.rounding,
        amplitude=None if design.tuned else amplitude,
        taps=tuple(taps),
    )
    return design.replace(fixed=fixed, versions=design.versions or Versions.installed())
