"""Chooses the drive, the taps and the dither that meet an envelope at the least SNR."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice

from sdchain.envelope.measure import CornerEvm, CornerTrials
from sdchain.envelope.result import SignOff, judge_corners
from sdchain.envelope.search import CornerFigure, EnvelopeScreen
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import radiated_noise_db
from sdchain.link.engine import Engine
from sdchain.records.design import Design
from sdchain.records.envelope import EnvelopeSpec
from sdchain.records.front import DEFAULT_DITHER_BITS
from sdchain.records.spec import Spec

from .descent import descend
from .figures import transmitter_for
from .simpler import at_same_overload
from .trials import TUNING_SEED, TuningTrials
from .tuner import rms_parameter, tap_counts

MARGIN = 0.97  # of the limit, so that a choice also passes on other trials

_STAGE = "Choosing under the envelope"
_DITHERS = (0.0, 0.5, 0.75, 1.0)
_BOUND_FACTORS = (1.0, 1.25, 0.8)
_LARGER_BOUNDS = (1.0, 1.4, 2.0)
_RADIATED_STEPS = (0.5, 0.2, 0.02)  # from the least radiated noise to that without a bound
_HIGHER_DRIVES = (0, 4, 8)  # steps of 4%
_RMS_STEPS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 13)  # of 4%
_SAME_DB = 0.05  # SNRs this close count as equal, and the design listed first is preferred
_CONFIRMATIONS = 4
_NEAREST_TRIED = 6
_SAME_EVM_RATIO = 1.05  # EVMs within this ratio count as equal, and the smaller dither wins


def tap_variants(tuned: Spec, original: Spec) -> list[Design]:
    """Candidate designs for an envelope: the `tuned` spec's design, and variants of its taps.

    `original` is the spec before tuning. Only the keys that it leaves open are varied.
    """
    target = tuned.design
    assert target.tap_bound is not None
    factors = _BOUND_FACTORS if original.design.tap_bound is None else (1.0,)
    counts = [target.max_taps]
    if original.design.max_taps is None and target.max_taps is not None:
        counts += [n for n in tap_counts(4 * target.max_taps + 1) if n > target.max_taps][-1:]
    first = solve_design(tuned)
    others = (
        solve_design(tuned.with_design(tap_bound=target.tap_bound * factor, max_taps=count))
        for count in counts
        for factor in factors
    )
    variants = list({design.taps: design for design in others}.values())
    low_radiation = []
    if (
        original.envelope
        and original.envelope.min_aclr is not None
        and target.radiated_noise_db is None
    ):
        low_radiation = list(_low_radiation_variants(tuned, original))
    if original.design.rms is not None:
        return variants + low_radiation
    variants, low_radiation = (
        [at_same_overload(it, first) for it in part] for part in (variants, low_radiation)
    )
    # A stronger carrier raises the ACLR, until the leakage from overload outweighs the gain.
    drive = rms_parameter(first.levels, first.drive)
    return variants + [
        it.replace(rms=drive.stepped(it.drive, steps))
        for it in low_radiation
        for steps in _HIGHER_DRIVES
    ]


def _low_radiation_variants(tuned: Spec, original: Spec) -> Iterator[Design]:
    """Designs with ever tighter bounds on the radiated noise, down to nearly the least possible."""
    target = tuned.design
    assert target.tap_bound is not None
    for factor in _LARGER_BOUNDS if original.design.tap_bound is None else (1.0,):
        spec = tuned.with_design(
            tap_bound=target.tap_bound * factor, max_taps=original.design.max_taps
        )
        most, least = (
            radiated_noise_db(solve_design(spec.with_design(radiated_noise_db=it), quickly=True))
            for it in (None, -100)
        )
        for share in _RADIATED_STEPS if most - least > _SAME_DB else (1,):
            bound = least + share * (most - least)
            yield solve_design(spec.with_design(radiated_noise_db=bound))


def choose_under_envelope(
    spec: Spec, variants: Sequence[Design], engine: Engine, margin: float = MARGIN
) -> tuple[Design, SignOff]:
    """The design that meets the envelope at the least SNR at full load, and its sign-off.

    The dither is chosen with the first of the `variants`, and the taps and the drive with that
    dither. A design is chosen on the tuner's trials, and confirmed on the spec's own trials. If
    none passes, the design that comes nearest is returned.
    """
    assert spec.envelope
    limit, min_aclr = spec.envelope.max_evm, spec.envelope.min_aclr
    search = _Search(spec, engine, spec.envelope.tightened(margin), variants[0])
    dithers = _with_each_dither(spec, variants[0])
    first = dithers[0]
    if len(dithers) > 1:
        # The first variant is not made for the ACLR, so the dither is chosen on the EVM alone.
        on_evm = search.without_aclr()
        first = next(on_evm.passing(dithers), None) or on_evm.nearest()
    fresh = replace(CornerTrials.of(spec, engine), stage="Confirming the envelope")
    passing = search.passing([variant.replace(front=first.front) for variant in variants])
    missed = None
    for design in islice(passing, _CONFIRMATIONS):
        for choice in _with_fewest_bits(spec, design):
            if not search.passes(choice) or (
                missed and _fails_same_corner(fresh, choice, missed, limit)
            ):
                continue
            if signed := judge_corners(fresh, choice, limit, min_aclr, explain=False):
                return choice, signed
            missed = signed.worst
    nearest = search.nearest()
    return nearest, judge_corners(fresh, nearest, limit, min_aclr, explain=False)


def _fails_same_corner(
    trials: CornerTrials, design: Design, missed: CornerEvm, limit: float
) -> bool:
    """Whether `design` also fails in the corner where an earlier choice failed confirmation."""
    return trials.measure(design, missed.corner).evm_high > limit


class _Search:
    """Tries designs in order of the SNR that they need at full load, lowering their drives."""

    def __init__(self, spec: Spec, engine: Engine, limits: EnvelopeSpec, typical: Design) -> None:
        self._spec, self._engine, self._progress = spec, engine, engine.progress
        self._screen = _screen(spec, engine, limits.max_evm, limits.min_aclr)
        self._trials = TuningTrials.of(spec, Engine(workers=engine.workers), _STAGE)
        self._snr_db = descend(self._trials, lambda _: transmitter_for(typical), {}).snr_db
        self._failures: dict[Design, CornerFigure | None] = {}
        self._scores: dict[Design, float] = {}

    def without_aclr(self) -> "_Search":
        """The same search without a limit on the ACLR."""
        if self._screen.min_aclr is None:
            return self
        other = copy(self)
        other._screen, other._failures = _screen(self._spec, self._engine, self._screen.max_evm), {}
        return other

    def passes(self, design: Design) -> bool:
        if design not in self._failures:
            self._failures[design] = self._screen.failure(design)
        return self._failures[design] is None

    def passing(self, designs: Sequence[Design]) -> Iterator[Design]:
        """Yield each design at each drive that passes, in order of rising required SNR.

        A tie goes to the design that is listed first.
        """
        ladders = [_at_falling_drives(self._spec, design) for design in designs]
        steps, total = dict.fromkeys(range(len(designs)), 0), sum(map(len, ladders))
        while steps:
            self._progress(
                _STAGE, total - sum(len(ladders[n]) - s for n, s in steps.items()), total
            )
            scores = self._score([ladders[n][step] for n, step in steps.items()])
            n = next(n for n, db in zip(steps, scores, strict=True) if db <= min(scores) + _SAME_DB)
            ladder, step = ladders[n], steps[n]
            if self.passes(ladder[step]):
                self._progress(_STAGE, total, total)
                yield ladder[step]
            steps[n] += 1
            if steps[n] == len(ladder) or not self._lower_may_help(ladder[step], ladder[-1]):
                del steps[n]
        self._progress(_STAGE, total, total)

    def _lower_may_help(self, design: Design, lowest: Design) -> bool:
        """False if the failing corner is no better at the lowest drive: its signal is too weak."""
        failure = self._failures[design]
        return failure is None or self._screen.remeasure(lowest, failure).excess < failure.excess

    def _score(self, designs: list[Design]) -> list[float]:
        if new := [design for design in designs if design not in self._scores]:
            transmitters = [transmitter_for(design.replace(spec=None)) for design in new]
            margins = self._trials.measure(transmitters, self._snr_db)
            self._scores.update((design, it.score) for design, it in zip(new, margins, strict=True))
        return [self._scores[design] for design in designs]

    def nearest(self) -> Design:
        """The design with the best worst corner, among those tried and their lower drives."""
        excess = {it: failure.excess if failure else 0 for it, failure in self._failures.items()}
        shortlist = sorted(excess, key=excess.__getitem__)[:_NEAREST_TRIED]
        excess = {design: self._screen.rough_excess(design) for design in shortlist}
        best = min(excess, key=excess.__getitem__)
        for lower in _at_falling_drives(self._spec, best)[2:]:
            excess[lower] = self._screen.rough_excess(lower)
            if excess[lower] >= excess[best]:
                break
            best = lower
        return best


def choose_dither(spec: Spec, design: Design, engine: Engine) -> Design:
    """Choose the dither without an envelope: the least that is about as good as the best.

    The candidates are compared by their worst EVM in the default corners.
    """
    screen = _screen(spec, engine, 1)

    def least(designs: Sequence[Design]) -> Design:
        if len(designs) == 1:
            return designs[0]
        evms = [screen.rough_excess(it) for it in designs]
        return next(
            it for it, evm in zip(designs, evms, strict=True) if evm <= _SAME_EVM_RATIO * min(evms)
        )

    return least(_with_fewest_bits(spec, least(_with_each_dither(spec, design))))


def _screen(
    spec: Spec, engine: Engine, max_evm: float, min_aclr: float | None = None
) -> EnvelopeScreen:
    quiet = Engine(workers=engine.workers)
    return EnvelopeScreen(CornerTrials.of(spec, quiet, TUNING_SEED), max_evm, min_aclr)


def _at_falling_drives(spec: Spec, design: Design) -> list[Design]:
    """The design at its own drive and at lower ones, unless the spec sets the drive."""
    if not design.tuned or spec.design.rms is not None:
        return [design]
    parameter = rms_parameter(design.levels, design.drive)
    drives = dict.fromkeys(parameter.stepped(design.drive, -steps) for steps in _RMS_STEPS)
    return [design.replace(rms=rms) for rms in drives]


def _with_each_dither(spec: Spec, design: Design) -> list[Design]:
    if not (design.front and spec.front) or spec.front.dither is not None:
        return [design]
    bits = spec.front.dither_bits or DEFAULT_DITHER_BITS
    return [
        design.replace(front=design.front.replace(dither=it, dither_bits=bits)) for it in _DITHERS
    ]


def _with_fewest_bits(spec: Spec, design: Design) -> list[Design]:
    """The design with 1, 2, ... dither bits up to its own, unless the spec fixes their number."""
    if not (design.front and design.front.dither and spec.front) or spec.front.dither_bits:
        return [design]
    fewer = (design.front.replace(dither_bits=n) for n in range(1, design.front.dither_bits))
    return [*(design.replace(front=front) for front in fewer), design]
