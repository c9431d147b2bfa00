"""A tuned design's fixed-point form, chosen on the simulated link."""

import math
from collections.abc import Sequence

from sdchain.filters.designer import solve_design
from sdchain.link.engine import Engine
from sdchain.quantize.cost import hardware_cost
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.spec import TUNABLE, FixedSpec, Spec

from .descent import descend
from .figures import as_built, link_spec
from .simpler import at_like_overload, simpler_specs, tap_energy
from .trials import TuningTrials
from .tuner import retune

_FAIR_DB = 0.1  # the most SNR that is given up for cheaper hardware
_PROMISING_DB, _MOST_VARIANTS = 0.6, 5
_STAGE = "Searching for integer taps"
_BOUND_FACTORS = (1.0, 0.85)
_PLAIN_LINK = {"weights": "noise", "peak_passes": 0} | dict.fromkeys(TUNABLE)


def fix_tuned(design: Design, words: FixedSpec, sector: Spec | None, engine: Engine) -> Design:
    """`apply_words`, whose search also tries lower orders and fewer taps, and retunes `rms`.

    Of the integer taps that are about as good as the best, the cheapest are taken. Nothing is
    simulated if the design records no link, or its spec sets `rms`, or another `sector` is given.
    """
    plain, spec = apply_words(design, words, sector), link_spec(design)
    if words.method == "round" or sector or spec is None or spec.design.rms is not None:
        return plain
    trials = TuningTrials.of(spec, engine, _STAGE)
    variants = _integer_variants([design], words, spec)
    snr_db = descend(trials, lambda _: as_built(plain), {}).snr_db
    chosen = _within(_FAIR_DB, variants, trials, snr_db)[0]
    return chosen.replace(**retune(trials, as_built(chosen), snr_db).setting)


def promising_variants(
    designs: Sequence[Design], words: FixedSpec, spec: Spec, engine: Engine
) -> list[Design]:
    """The cheapest few sets of integer taps, of these designs, that do well at full load."""
    trials = TuningTrials.of(spec, engine, _STAGE)
    snr_db = descend(trials, lambda _: as_built(designs[0]), {}).snr_db
    variants = _within(_PROMISING_DB, _integer_variants(designs, words, spec), trials, snr_db)
    # The dearest is kept too, for an envelope that the cheap ones cannot keep.
    return list(dict.fromkeys([*variants[:_MOST_VARIANTS], variants[-1]]))


def _integer_variants(designs: Sequence[Design], words: FixedSpec, spec: Spec) -> list[Design]:
    """The first design with the integer taps of each, and of simpler filters, cheapest first."""
    first = designs[0]
    forms = [apply_words(other, words).fixed for other in (*designs, *_simpler(first, spec))]
    variants = [at_like_overload(first.replace(fixed=f), first) for f in dict.fromkeys(forms)]
    return sorted(variants, key=lambda variant: hardware_cost(variant).total)


def _within(
    margin_db: float, designs: list[Design], trials: TuningTrials, snr_db: float
) -> list[Design]:
    """Those that need at most this much more SNR than the best of them."""
    scores = [margins.score for margins in trials.measure(list(map(as_built, designs)), snr_db)]
    return [it for it, db in zip(designs, scores, strict=True) if db <= min(scores) + margin_db]


def _simpler(design: Design, spec: Spec) -> list[Design]:
    """The designs of this spec with as high an order or lower, and as many taps or fewer."""
    if not spec.design.tuned:
        return []
    spec = spec.with_design(**_PLAIN_LINK | {"rms": design.rms, "max_taps": len(design.taps)})
    norm = math.sqrt(tap_energy(design.replace(fixed=None)))
    return [
        solve_design(other, quickly=True)
        for factor in _BOUND_FACTORS
        for other in simpler_specs(spec.with_design(tap_bound=norm * factor))
    ]
