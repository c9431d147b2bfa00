"""Finds the cause of a corner's EVM, and a remedy, by simulating changes to the design."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

from sdchain.link.scenario import LinkScenario
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.front import FrontSpec
from sdchain.records.radio import ImpairmentsSpec
from sdchain.records.spec import FixedSpec
from sdchain.system.errors import InputError

from .measure import CornerEvm, CornerTrials

Cause = Literal["too weak", "clipping", "words", "link"]
Change = tuple[str, Design]  # a description, and the changed design

EXPLANATIONS: dict[Cause, str] = {
    "too weak": "the signal is too weak against the quantizer's error",
    "clipping": "the signal's peaks clip or overload the loop",
    "words": "the fixed-point words add too much error",
    "link": "the impairments or the channel estimate limit it, and not the modulator",
}
# The wording of the same causes for a corner that passes.
LIMITING_FACTORS: dict[Cause, str] = {
    "too weak": "the quantizer's error",
    "clipping": "clipping and overload",
    "words": "the word lengths",
    "link": "the impairments or the channel estimate",
}

_MAIN_SHARE = 0.5  # of the error power, which a cause must account for
# Clipping is the cause if this much more back-off lowers the error power to this share.
_EXTRA_BACKOFF_DB, _CLIPPING_SHARE = 1.5, 0.85
_DRIVE_STEPS_DB = (0.5, 1, 1.5, 2, 3, 4.5, 6)
_MORE_BITS = (1, 2, 3, 4, 6, 8)


@dataclass(frozen=True, kw_only=True)
class Remedy:
    """A `change` to the design, and the corner's EVM with it."""

    change: str
    result: CornerEvm


@dataclass(frozen=True, kw_only=True)
class Limitation:
    """The cause of a corner's EVM, and a remedy if one was found.

    `remedy` is the first change that meets the limit, or else the change that helped most.
    """

    cause: Cause
    remedy: Remedy | None


def find_limitation(
    trials: CornerTrials, design: Design, worst: CornerEvm, max_evm: float
) -> Limitation:
    """Find what limits the `worst` corner, by measuring it again with one change at a time."""

    def measure(changed: Design, runner: CornerTrials = trials) -> CornerEvm:
        return runner.measure(changed, worst.corner, only=worst)

    def explains(result: CornerEvm) -> bool:
        """Whether a change removed most of the error, or made a failing corner pass."""
        return (
            result.evm_percent**2 < _MAIN_SHARE * error_power
            or result.evm_high <= max_evm < worst.evm_high
        )

    error_power, floating = measure(design).evm_percent ** 2, design.replace(fixed=None)
    ideal = _without_impairments(trials.full_load)
    cause: Cause = "too weak"
    if design.fixed and explains(measure(floating)):
        cause = "words"
    elif ideal != trials.full_load and explains(measure(design, replace(trials, full_load=ideal))):
        cause = "link"
    if cause != "words":
        lower = replace(worst.corner, backoff_db=worst.corner.backoff_db + _EXTRA_BACKOFF_DB)
        if (
            trials.measure(design, lower, only=worst).evm_percent ** 2
            < _CLIPPING_SHARE * error_power
        ):
            cause = "clipping"
    best = None
    candidates = _candidate_remedies(design, cause) if worst.evm_high > max_evm else ()
    for change, changed in candidates:
        remedy = Remedy(change=change, result=measure(changed))
        if remedy.result.evm_high <= max_evm:
            return Limitation(cause=cause, remedy=remedy)
        lowest = best.result.evm_percent if best else math.sqrt(error_power)
        if remedy.result.evm_percent < lowest:
            best = remedy
    return Limitation(cause=cause, remedy=best)


def _without_impairments(scenario: LinkScenario) -> LinkScenario:
    return scenario.replace(impairments=ImpairmentsSpec(), dac=None, estimate_error_db=None)


def _candidate_remedies(design: Design, cause: Cause) -> Iterable[Change]:
    """Changes to the design that may remove this cause, the smallest first."""
    remedies: dict[Cause, Iterable[Change]]
    if design.tuned:
        dithered = _more_dither(design, typical_dbfs=-15)
        remedies = {
            "clipping": _other_drives(design, -1),
            "too weak": chain(dithered, _other_drives(design, 1)),
            "words": chain(dithered, _longer_words(design)),
        }
    else:  # a safe drive cannot be changed
        remedies = {
            "too weak": _more_dither(design, typical_dbfs=-12),
            "words": _longer_words(design),
        }
    return remedies.get(cause, ())


def _other_drives(design: Design, sign: int) -> Iterator[Change]:
    """The design at higher (`sign` = 1) or lower (-1) drives."""
    for decibels in _DRIVE_STEPS_DB:
        rms = float(f"{design.drive * 10 ** (sign * decibels / 20):.3g}")
        try:
            changed = design.replace(rms=rms)
        except InputError:
            return
        yield f"a drive {decibels:g} dB {'higher' if sign > 0 else 'lower'}, rms = {rms:g}", changed


def _more_dither(design: Design, typical_dbfs: float) -> Iterator[Change]:
    """The design with more dither. If it has no front end, it gets one for `typical_dbfs`."""
    front = design.front or FrontSpec(dither=0, input_rms_dbfs=typical_dbfs).with_defaults(2)
    for dither in (0.5, 1.0):
        if dither > front.dither or (dither == front.dither and front.dither_bits < 3):
            changed = front.replace(dither=dither, dither_bits=max(front.dither_bits, 3))
            keys = f"dither = {dither:g} and dither_bits = {changed.dither_bits}"
            yield f"{keys} in [front]", design.replace(front=changed)


def _longer_words(design: Design) -> Iterator[Change]:
    fixed = design.require_fixed()
    for more in _MORE_BITS:
        fracs = {
            key: getattr(fixed, key) + more for key in ("data_frac", "coef_frac", "error_frac")
        }
        try:
            changed = apply_words(design, FixedSpec.parse(fracs))
        except InputError:
            continue
        yield f"words of {'/'.join(map(str, fracs.values()))} fraction bits", changed
