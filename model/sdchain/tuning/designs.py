"""Makes the designs that need a simulation of the link to choose their drive or their dither."""

from sdchain.filters.designer import require_users, solve_design
from sdchain.link.engine import Engine
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.spec import FixedSpec, Spec

from .envelope import choose_dither, choose_under_envelope, tap_variants
from .figures import add_figures, link_spec
from .fixing import fix_tuned, promising_variants
from .tuner import tune


def design_with_dither(spec: Spec, words: FixedSpec | None, engine: Engine) -> Design:
    """Design for a safe drive, choose the dither, and quantize to `words` if given."""
    require_users(spec)
    design = solve_design(spec.for_listed_users()).replace(spec=spec)
    simulated = link_spec(design)
    if simulated and simulated.envelope:
        design = apply_words(design, words) if words else design
        return choose_under_envelope(simulated, [design], engine)[0]
    if simulated:
        design = choose_dither(simulated, design, engine)
    return apply_words(design, words) if words else design


def design_tuned(
    spec: Spec, words: FixedSpec | None, engine: Engine, *, with_figures: bool
) -> Design:
    """Tune the drive and the taps, and quantize to `words` if given."""
    require_users(spec)
    tuned = tune(spec.for_listed_users(), engine)
    variants = tap_variants(tuned, spec) if spec.envelope else [solve_design(tuned)]
    variants = [variant.replace(spec=spec) for variant in variants]
    return finish_tuned(variants, words, None, engine, with_figures=with_figures)


def finish_tuned(
    variants: list[Design],
    words: FixedSpec | None,
    sector: Spec | None,
    engine: Engine,
    *,
    with_figures: bool = True,
) -> Design:
    """Quantize the float `variants` to `words`, if given, and choose one, its drive and dither."""
    design, signoff = variants[0], None
    spec = None if sector else link_spec(design)
    if spec and spec.envelope:
        # A search for the cheapest taps would drop those that were made for the ACLR.
        seek_cheapest = spec.design.rms is None and spec.envelope.min_aclr is None
        if words and words.method == "search" and seek_cheapest:
            variants = promising_variants(variants, words, spec, engine)
        elif words:
            variants = [apply_words(variant, words) for variant in variants]
        design, signoff = choose_under_envelope(spec, variants, engine)
    else:
        if spec:
            design = choose_dither(spec, design, engine)
        if words:
            design = fix_tuned(design, words, sector, engine)
    return add_figures(design, engine, signoff) if with_figures else design
