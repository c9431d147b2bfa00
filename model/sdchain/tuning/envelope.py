"""Chooses the drive, the taps and the dither that meet an envelope at the least SNR."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice

from sdchain.envelope.measure import CornerTrials
from sdchain.envelope.result import SignOff, judge_corners
from sdchain.envelope.search import CornerFigure, EnvelopeScreen
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import radiated_noise_db
from sdchain.link.engine import Engine
from sdchain.records.design import Design
from sdchain.records.envelope import EnvelopeSpec
from sdchain.records.front import DEFAULT_DITHER_BITS
from sdchain.records.spec import Spec

from .descent import find_required_snr
from .figures import transmitter_for
from .simpler import at_same_overload
from .trials import TUNING_SEED, TuningTrials
from .tuner import rms_parameter, sizes_to_try

MARGIN = 0.97  # of the limit, so that a choice also passes on other trials

_STAGE = "Choosing under the envelope"
_DITHERS = (0.0, 0.5, 0.75, 1.0)
_BOUND_FACTORS = (1.0, 1.25, 0.8)  # of the tuned `tap_bound`
_LARGER_BOUNDS = (1.0, 1.4, 2.0)  # likewise, for the variants that radiate less noise
# Bounds on the radiated noise: 0 is the least possible, and 1 is the noise without a bound.
_RADIATED_STEPS = (0.5, 0.2, 0.02)
_HIGHER_DRIVES = (0, 4, 8)  # in steps of 4%
_LOWER_DRIVES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 13)
_SAME_DB = 0.05  # SNRs this close count as equal, and the design listed first is preferred
_MAX_CONFIRMATIONS = 4
_SHORTLIST = 6  # the designs that are compared again if none passes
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
        counts += [n for n in sizes_to_try(4 * target.max_taps + 1) if n > target.max_taps][-1:]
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
    variants = [at_same_overload(variant, first) for variant in variants]
    # A stronger carrier raises the ACLR, until the leakage from overload outweighs the gain.
    drive = rms_parameter(first.levels, first.drive)
    for variant in low_radiation:
        base = at_same_overload(variant, first)
        variants += [base.replace(rms=drive.stepped(base.drive, n)) for n in _HIGHER_DRIVES]
    return variants


def _low_radiation_variants(tuned: Spec, original: Spec) -> Iterator[Design]:
    """Designs with ever tighter bounds on the radiated noise, down to nearly the least possible."""
    target = tuned.design
    assert target.tap_bound is not None
    for factor in _LARGER_BOUNDS if original.design.tap_bound is None else (1.0,):
        spec = tuned.with_design(
            tap_bound=target.tap_bound * factor, max_taps=original.design.max_taps
        )
        # A bound of -100 dB cannot be met, so it gives the taps that radiate the least.
        most, least = (
            radiated_noise_db(solve_design(spec.with_design(radiated_noise_db=db), quickly=True))
            for db in (None, -100)
        )
        for share in _RADIATED_STEPS if most - least > _SAME_DB else (1,):
            bound = least + share * (most - least)
            yield solve_design(spec.with_design(radiated_noise_db=bound))


def choose_under_envelope(
    spec: Spec, variants: Sequence[Design], engine: Engine
) -> tuple[Design, SignOff]:
    """The design that meets the envelope at the least SNR at full load, and its sign-off.

    The dither is chosen with the first of the `variants`, and the taps and the drive with that
    dither. A design is chosen on the tuner's trials, and confirmed on the spec's own trials. If
    none passes, the design that comes nearest is returned.
    """
    assert spec.envelope
    limit, min_aclr = spec.envelope.max_evm, spec.envelope.min_aclr
    search = _Search(spec, engine, spec.envelope.tightened(MARGIN), variants[0])
    dithers = _with_each_dither(spec, variants[0])
    first = dithers[0]
    if len(dithers) > 1:
        # The first variant is not made for the ACLR, so the dither is chosen on the EVM alone.
        on_evm = search.without_aclr()
        first = next(on_evm.passing(dithers), None) or on_evm.nearest()
    fresh = replace(CornerTrials.of(spec, engine), stage="Confirming the envelope")
    passing = search.passing([variant.replace(front=first.front) for variant in variants])
    failed_corner = None  # where the last choice failed its confirmation, so it is checked first
    for design in islice(passing, _MAX_CONFIRMATIONS):
        for choice in _with_each_dither_width(spec, design):
            if not search.passes(choice):
                continue
            if failed_corner and fresh.measure(choice, failed_corner).evm_high > limit:
                continue
            signoff = judge_corners(fresh, choice, limit, min_aclr, explain=False)
            if signoff.passed:
                return choice, signoff
            failed_corner = signoff.worst.corner
    nearest = search.nearest()
    return nearest, judge_corners(fresh, nearest, limit, min_aclr, explain=False)


class _Search:
    """Tries designs in order of the SNR that they need at full load, lowering their drives."""

    def __init__(self, spec: Spec, engine: Engine, limits: EnvelopeSpec, typical: Design) -> None:
        self._spec, self._engine = spec, engine
        self._screen = _screen(spec, engine, limits.max_evm, limits.min_aclr)
        self._trials = TuningTrials.of(spec, Engine(workers=engine.workers), _STAGE)
        self._snr_db = find_required_snr(self._trials, transmitter_for(typical)).snr_db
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
        # Each design has a queue of its untried drives, the highest first.
        queues = [_at_falling_drives(self._spec, design) for design in designs]
        total = sum(map(len, queues))
        while queues := [queue for queue in queues if queue]:
            self._engine.progress(_STAGE, total - sum(map(len, queues)), total)
            scores = self._score([queue[0] for queue in queues])
            queue = queues[_first_at_most(scores, min(scores) + _SAME_DB)]
            design = queue.pop(0)
            if self.passes(design):
                self._engine.progress(_STAGE, total, total)
                yield design
            if queue and not self._lower_may_help(design, queue[-1]):
                queue.clear()
        self._engine.progress(_STAGE, total, total)

    def _lower_may_help(self, design: Design, lowest: Design) -> bool:
        """False if the failing corner is no better at the lowest drive: its signal is too weak."""
        failure = self._failures[design]
        return failure is None or self._screen.remeasure(lowest, failure).excess < failure.excess

    def _score(self, designs: list[Design]) -> list[float]:
        if new := [design for design in designs if design not in self._scores]:
            transmitters = [transmitter_for(design.replace(spec=None)) for design in new]
            margins = self._trials.measure(transmitters, self._snr_db)
            self._scores.update(zip(new, (each.score for each in margins), strict=True))
        return [self._scores[design] for design in designs]

    def nearest(self) -> Design:
        """The design that misses the limits by the least, of those tried and their lower drives."""
        excess = {
            design: failure.excess if failure else 0 for design, failure in self._failures.items()
        }
        shortlist = sorted(excess, key=excess.__getitem__)[:_SHORTLIST]
        excess = {design: self._screen.rough_excess(design) for design in shortlist}
        best = min(excess, key=excess.__getitem__)
        for lower in _at_falling_drives(self._spec, best)[2:]:
            excess[lower] = self._screen.rough_excess(lower)
            if excess[lower] >= excess[best]:
                break
            best = lower
        return best


def choose_dither(spec: Spec, design: Design, engine: Engine) -> Design:
    """Choose the dither settings that a spec without an envelope leaves open, if there are any.

    The smallest dither whose worst EVM in the default corners is about as low as any is chosen.
    """

    def smallest_good(designs: Sequence[Design]) -> Design:
        if len(designs) == 1:
            return designs[0]
        screen = _screen(spec, engine, max_evm=1)  # so that the excess is the EVM itself
        evms = [screen.rough_excess(candidate) for candidate in designs]
        return designs[_first_at_most(evms, _SAME_EVM_RATIO * min(evms))]

    design = smallest_good(_with_each_dither(spec, design))
    return smallest_good(_with_each_dither_width(spec, design))


def _first_at_most(values: Sequence[float], limit: float) -> int:
    return next(index for index, value in enumerate(values) if value <= limit)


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
    drives = dict.fromkeys(parameter.stepped(design.drive, -steps) for steps in _LOWER_DRIVES)
    return [design.replace(rms=rms) for rms in drives]


def _with_each_dither(spec: Spec, design: Design) -> list[Design]:
    if not (design.front and spec.front) or spec.front.dither is not None:
        return [design]
    bits = spec.front.dither_bits or DEFAULT_DITHER_BITS
    fronts = (design.front.replace(dither=dither, dither_bits=bits) for dither in _DITHERS)
    return [design.replace(front=front) for front in fronts]


def _with_each_dither_width(spec: Spec, design: Design) -> list[Design]:
    """The design with 1, 2, ... dither bits up to its own, unless the spec fixes their number."""
    if not (design.front and design.front.dither and spec.front) or spec.front.dither_bits:
        return [design]
    fewer = (design.front.replace(dither_bits=n) for n in range(1, design.front.dither_bits))
    return [*(design.replace(front=front) for front in fewer), design]
