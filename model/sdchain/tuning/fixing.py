"""Chooses a tuned design's fixed-point form by simulating the link."""

import math
from collections.abc import Sequence

from sdchain.filters.designer import solve_design
from sdchain.link.engine import Engine
from sdchain.quantize.cost import hardware_cost
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.spec import TUNABLE, FixedSpec, Spec

from .descent import find_required_snr
from .figures import link_spec, transmitter_for
from .simpler import at_same_overload, simpler_specs, tap_energy
from .trials import TuningTrials
from .tuner import retune

_MAX_TRADE_DB = 0.1  # the most SNR that is given up for cheaper hardware
_PROMISING_DB, _MAX_VARIANTS = 0.6, 5
_STAGE = "Searching for integer taps"
_BOUND_FACTORS = (1.0, 0.85)
# The precoder's options do not affect the taps, so they are reset rather than tuned again.
_UNTUNED_KEYS = {"weights": "noise", "peak_passes": 0} | dict.fromkeys(TUNABLE)


def fix_tuned(design: Design, words: FixedSpec, sector: Spec | None, engine: Engine) -> Design:
    """Like `apply_words`, but a search also tries lower orders and fewer taps, and retunes `rms`.

    Of the integer taps that are about as good as the best, the cheapest are taken. Nothing is
    simulated if the design records no link, or its spec sets `rms`, or another `sector` is given.
    """
    plain, spec = apply_words(design, words, sector), link_spec(design)
    if words.method == "round" or sector or spec is None or spec.design.rms is not None:
        return plain
    trials = TuningTrials.of(spec, engine, _STAGE)
    variants = _integer_variants([design], words, spec)
    snr_db = find_required_snr(trials, transmitter_for(plain)).snr_db
    chosen = _near_best(_MAX_TRADE_DB, variants, trials, snr_db)[0]
    return chosen.replace(**retune(trials, transmitter_for(chosen), snr_db).setting)


def promising_variants(
    designs: Sequence[Design], words: FixedSpec, spec: Spec, engine: Engine
) -> list[Design]:
    """The few cheapest fixed-point variants of these designs that do well at full load."""
    trials = TuningTrials.of(spec, engine, _STAGE)
    snr_db = find_required_snr(trials, transmitter_for(designs[0])).snr_db
    variants = _near_best(_PROMISING_DB, _integer_variants(designs, words, spec), trials, snr_db)
    # The most expensive is kept too, in case the cheap ones cannot meet the envelope.
    return list(dict.fromkeys([*variants[:_MAX_VARIANTS], variants[-1]]))


def _integer_variants(designs: Sequence[Design], words: FixedSpec, spec: Spec) -> list[Design]:
    """Copies of the first design with other integer taps, the cheapest first.

    The taps come from quantizing each of the `designs`, and filters simpler than the first.
    """
    first = designs[0]
    forms = [apply_words(other, words).fixed for other in (*designs, *_simpler(first, spec))]
    variants = [at_same_overload(first.replace(fixed=form), first) for form in dict.fromkeys(forms)]
    return sorted(variants, key=lambda variant: hardware_cost(variant).total)


def _near_best(
    margin_db: float, designs: list[Design], trials: TuningTrials, snr_db: float
) -> list[Design]:
    """The designs that need at most `margin_db` more SNR than the best of them."""
    scores = [
        margins.score for margins in trials.measure(list(map(transmitter_for, designs)), snr_db)
    ]
    return [
        design for design, db in zip(designs, scores, strict=True) if db <= min(scores) + margin_db
    ]


def _simpler(design: Design, spec: Spec) -> list[Design]:
    """Designs for this spec that have no higher order than its own, and no more taps."""
    if not spec.design.tuned:  # a safe design that was given an `rms` has no `tap_bound` to vary
        return []
    spec = spec.with_design(**_UNTUNED_KEYS | {"rms": design.rms, "max_taps": len(design.taps)})
    norm = math.sqrt(tap_energy(design.replace(fixed=None)))
    return [
        solve_design(other, quickly=True)
        for factor in _BOUND_FACTORS
        for other in simpler_specs(spec.with_design(tap_bound=norm * factor))
    ]
