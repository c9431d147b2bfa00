"""Designs a modulator from a spec and converts it to fixed point, for a safe or tuned drive."""

from typing import TYPE_CHECKING

from sdchain.filters.designer import require_users, solve_design
from sdchain.link.propagation.table import with_file_users
from sdchain.quantize.fixing import apply_words, with_sector
from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.records.spec import FixedSpec, FixMethod, Spec
from sdchain.system.errors import InputError
from sdchain.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from sdchain.link.engine import Engine


def design_modulator(spec: Spec, *, progress: Progress = no_progress) -> Design:
    """Design the floating-point modulator for a spec; `fix_design` adds the fixed-point form.

    A closed form that needs more levels than the spec gives is refused with the number it needs. A
    tuned drive is found by simulating the spec's `[link]`, and the design's `figures` then give its
    performance on independent trials. With an `[envelope]`, the drive, the taps and the dither are
    chosen to meet the envelope's limits, and `figures.envelope.held` says whether they do.
    """
    return build_design(spec, None, progress=progress)


def fix_design(
    design: Design,
    *,
    data_frac: int,
    coef_frac: int,
    error_frac: int,
    rounding: Rounding = "half_even",
    method: FixMethod = "round",
    max_adders: int | None = None,
    azimuth: tuple[float, float] | None = None,
    elevation: tuple[float, float] | None = None,
    progress: Progress = no_progress,
) -> Design:
    """A copy of the design with a fixed-point form at these fraction lengths.

    `method="round"` rounds each part of each tap half to even. `method="search"` looks for the
    integer taps that are best for the design's own objective, with at most `max_adders` non-zero
    signed digits in all; it is deterministic, and never worse than rounding that keeps to that
    budget. A design that does not record its sector needs `azimuth`, and `elevation` if planar.
    `rounding` is the rounding mode of the residue in the loop. Taps so large that no input
    amplitude is safe are refused.

    That limit does not apply to a tuned design. If a tuned design records its link and no angles
    are given, the search simulates the link, prefers the cheapest of equally good taps, and retunes
    `rms`.
    """
    words = FixedSpec.parse(
        {
            "data_frac": data_frac,
            "coef_frac": coef_frac,
            "error_frac": error_frac,
            "rounding": rounding,
            "method": method,
            "max_adders": max_adders,
        }
    )
    if azimuth is None and elevation is None:
        return _to_fixed_point(design, words, None, progress)
    if method != "search":
        raise InputError("azimuth and elevation need method 'search'; rounding uses no sector")
    return _to_fixed_point(design, words, with_sector(design, azimuth, elevation), progress)


def build_design(
    spec: Spec,
    words: FixedSpec | None,
    *,
    with_figures: bool = True,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """Run `design_modulator` and then, if `words` is given, `fix_design`."""
    spec = with_file_users(spec)
    if not (spec.design.tuned or _needs_dither_search(spec)):
        design = solve_design(spec, progress=progress)
        return apply_words(design, words) if words else design
    from sdchain.link.engine import Engine
    from sdchain.tuning.envelope import tap_variants
    from sdchain.tuning.tuner import tune

    require_users(spec)
    engine = Engine(workers=workers, progress=progress)
    tuned = tune(spec.for_listed_users(), engine)
    variants = (
        tap_variants(tuned, spec) if spec.envelope and spec.design.tuned else [solve_design(tuned)]
    )
    variants = [variant.replace(spec=spec) for variant in variants]
    return _quantize_and_choose(variants, words, None, engine, with_figures=with_figures)


def _needs_dither_search(spec: Spec) -> bool:
    """Whether the spec leaves a dither setting unset, and has a link to choose it by simulation."""
    return bool(spec.link and spec.front and None in (spec.front.dither, spec.front.dither_bits))


def _to_fixed_point(
    design: Design, words: FixedSpec, sector: Spec | None, progress: Progress
) -> Design:
    if design.spec and not sector and (words.method == "search" or design.tuned):
        design = design.replace(spec=with_file_users(design.spec))
    if not design.tuned:
        return apply_words(design, words, sector)
    from sdchain.link.engine import Engine

    return _quantize_and_choose([design], words, sector, Engine(progress=progress))


def _quantize_and_choose(
    variants: list[Design],
    words: FixedSpec | None,
    sector: Spec | None,
    engine: "Engine",
    *,
    with_figures: bool = True,
) -> Design:
    """Quantize the float `variants` to `words`, if given, and choose one, its drive and dither."""
    from sdchain.tuning.envelope import choose_dither, choose_under_envelope
    from sdchain.tuning.figures import add_figures, link_spec
    from sdchain.tuning.fixing import fix_tuned, promising_variants

    design, signoff = variants[0], None
    spec = None if sector else link_spec(design)
    if spec and spec.envelope:
        # A search for the cheapest taps would drop those that were made for the ACLR.
        seek_cheapest = design.tuned and spec.design.rms is None and spec.envelope.min_aclr is None
        if words and words.method == "search" and seek_cheapest:
            variants = promising_variants(variants, words, spec, engine)
        elif words:
            variants = [apply_words(variant, words) for variant in variants]
        design, signoff = choose_under_envelope(spec, variants, engine)
    else:
        if spec and _needs_dither_search(spec):
            design = choose_dither(spec, design, engine)
        if words:
            design = (
                fix_tuned(design, words, sector, engine)
                if design.tuned
                else apply_words(design, words)
            )
    return add_figures(design, engine, signoff) if with_figures and design.tuned else design
