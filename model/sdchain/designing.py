"""Designs a modulator from a spec and converts it to fixed point, for a safe or tuned drive."""

from sdchain.filters.designer import solve_design
from sdchain.link.propagation.table import with_file_users
from sdchain.quantize.fixing import apply_words, with_sector
from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.records.spec import FixedSpec, FixMethod, Spec
from sdchain.system.errors import InputError
from sdchain.system.progress import Progress, no_progress


def design_modulator(spec: Spec, *, progress: Progress = no_progress) -> Design:
    """Design the floating-point modulator for a spec; `fix_design` adds the fixed-point form.

    If a closed-form method needs more levels than the spec gives, the error says how many.

    A tuned drive is found by simulating the spec's `[link]`, and the design's `figures` then give
    its performance on independent trials. With an `[envelope]`, the drive, the taps and the dither
    are chosen to meet the envelope's limits, and `figures.envelope.held` says whether they do.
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
    `rounding` is the rounding mode of the residue in the loop.

    For a safe design, taps so large that every input could overload the loop are refused. For a
    tuned design that records its link, a search without angles simulates the link, prefers the
    cheapest of equally good taps, and retunes `rms`.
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
    sector = None
    if azimuth is not None or elevation is not None:
        if method != "search":
            raise InputError("azimuth and elevation need method 'search'; rounding uses no sector")
        sector = with_sector(design, azimuth, elevation)
    elif design.spec and (method == "search" or design.tuned):
        design = design.replace(spec=with_file_users(design.spec))
    if not design.tuned:
        return apply_words(design, words, sector)
    from sdchain.link.engine import Engine
    from sdchain.tuning.designs import finish_tuned

    return finish_tuned([design], words, sector, Engine(progress=progress))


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
    tuned = spec.design.tuned
    if not (tuned or _needs_dither_search(spec)):
        design = solve_design(spec, progress=progress)
        return apply_words(design, words) if words else design
    from sdchain.link.engine import Engine
    from sdchain.tuning.designs import design_tuned, design_with_dither

    engine = Engine(workers=workers, progress=progress)
    if tuned:
        return design_tuned(spec, words, engine, with_figures=with_figures)
    return design_with_dither(spec, words, engine)


def _needs_dither_search(spec: Spec) -> bool:
    """Whether the spec leaves a dither setting unset, and has a link to choose it by simulation."""
    return bool(spec.link and spec.front and None in (spec.front.dither, spec.front.dither_bits))
