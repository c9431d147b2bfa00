"""From a spec to a design, and on to its fixed-point form, at either drive."""

from sdchain.filters.designer import require_users, solve_design
from sdchain.link.propagation.site import aim_at_file
from sdchain.quantize.fixing import apply_words, with_sector
from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.records.spec import FixedSpec, FixMethod, Spec
from sdchain.system.errors import InputError
from sdchain.system.progress import Progress, no_progress


def design_modulator(spec: Spec, *, progress: Progress = no_progress) -> Design:
    """The floating-point design that the spec asks for; `fix_design` adds the fixed-point form.

    A closed form that needs more levels than the spec gives is refused with the number it needs.
    A tuned drive is found by simulating the spec's `[link]`, and the design's `figures` then say
    what it does on other trials.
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
    `rounding` is that of the residue, in the loop. Taps that leave no amplitude are refused.

    A tuned design needs no amplitude. If it records its link, a search simulates that, prefers the
    taps that cost least among equals, and retunes `rms`.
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
        return _fixed(design, words, None, progress)
    if method != "search":
        raise InputError("azimuth and elevation need method 'search'; rounding uses no sector")
    return _fixed(design, words, with_sector(design, azimuth, elevation), progress)


def build_design(
    spec: Spec,
    words: FixedSpec | None,
    *,
    with_figures: bool = True,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """`design_modulator` and then, if there are `words`, `fix_design`."""
    spec = aim_at_file(spec)
    if not spec.design.tuned:
        design = solve_design(spec)
        return apply_words(design, words) if words else design
    from sdchain.link.engine import Engine
    from sdchain.tuning.figures import add_figures
    from sdchain.tuning.fixing import fix_tuned
    from sdchain.tuning.tuner import tune

    require_users(spec)
    engine = Engine(workers=workers, progress=progress)
    design = solve_design(tune(spec.for_listed_users(), engine)).replace(spec=spec)
    design = fix_tuned(design, words, None, engine) if words else design
    return add_figures(design, engine) if with_figures else design


def _fixed(design: Design, words: FixedSpec, sector: Spec | None, progress: Progress) -> Design:
    if design.spec and not sector and (words.method == "search" or design.tuned):
        design = design.replace(spec=aim_at_file(design.spec))
    if not design.tuned:
        return apply_words(design, words, sector)
    from sdchain.link.engine import Engine
    from sdchain.tuning.figures import add_figures
    from sdchain.tuning.fixing import fix_tuned

    engine = Engine(progress=progress)
    return add_figures(fix_tuned(design, words, sector, engine), engine)
