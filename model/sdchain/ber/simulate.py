"""Simulates the BER of a spec's schemes, checks a design's EVM and ACLR, and signs it off."""

from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sdchain.link.quality import EVM_LIMITS, EvmCheck, validate_evm_limit
from sdchain.link.results import BerResult
from sdchain.records.design import Design
from sdchain.records.envelope import EnvelopeSpec
from sdchain.records.spec import Spec
from sdchain.records.supplied import PrecoderFunction
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from sdchain.envelope.result import SignOff
    from sdchain.link.aclr import AclrCheck

_MAX_CORNER_TRIALS = 100_000


def simulate_ber(
    spec: Spec,
    *,
    design: Design | None = None,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> BerResult:
    """Count bit errors for each scheme and SNR of the spec's `[link]`.

    Every scheme gets the same channels, symbols and noise, and the counts depend on the spec alone,
    not on `workers` or on the Dask `scheduler`. A `design` is used for the spec's method in place
    of designing it. With a `checkpoint` folder, finished trials are saved there as they arrive,
    and an interrupted run resumes. `channels` and `precoder` are those of `Spec.with_link`.
    """
    from sdchain.link.engine import Engine

    from .schemes import measure

    spec = spec.with_link(channels=channels, precoder=precoder)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    return measure(spec, engine, design)


def check_evm(
    spec: Spec,
    *,
    max_evm: float,
    design: Design | None = None,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> EvmCheck:
    """Check the EVM of the spec's method, or of `design`, in fixed point if it has that form.

    The EVM must be within `max_evm` percent at every SNR of `link.snr_db`, each on all of
    `link.trials`. The other arguments are those of `simulate_ber`.
    """
    from sdchain.link.engine import Engine, StopRule
    from sdchain.link.scenario import LinkScenario

    from .schemes import gate_points

    spec = spec.with_link(channels=channels, precoder=precoder)
    link = spec.require_link()
    validate_evm_limit(link, max_evm)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    scheme, points = gate_points(spec, design, engine)
    measured = engine.measure(
        LinkScenario.of(spec), points, StopRule(trials=link.trials), "Gate: EVM"
    )
    curve = zip(link.snr_db, measured, strict=True)
    return EvmCheck.of((point.quality(scheme, snr_db) for snr_db, point in curve), max_evm)


def check_aclr(
    spec: Spec,
    *,
    min_aclr: float,
    design: Design | None = None,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "AclrCheck":
    """Check the radiated ACLR at full load, for the same scheme as `check_evm`.

    The ACLR must be at least `min_aclr` dB at every SNR of `link.snr_db`. Each SNR gets 20 trials,
    and up to 500 while the verdict is undecided.
    """
    from sdchain.link.aclr import (
        GATE_TRIALS,
        AclrCheck,
        measure_powers,
        validate_aclr_limit,
        worst_aclr,
    )
    from sdchain.link.engine import Engine
    from sdchain.link.scenario import LinkScenario

    from .schemes import gate_points

    spec = spec.with_link(channels=channels, precoder=precoder)
    scenario = LinkScenario.of(spec)
    validate_aclr_limit(scenario, min_aclr)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    scheme, points = gate_points(spec, design, engine)
    places = [f"for {scheme} at an SNR of {point.snr_db:g} dB" for point in points]
    for trials in GATE_TRIALS:
        measured = measure_powers(engine, scenario, points, trials, "Gate: ACLR")
        pairs = zip(measured, places, strict=True)
        worst = worst_aclr([AclrCheck.of(powers, min_aclr, place) for powers, place in pairs])
        if worst.verdict != "undecided":
            break
    return worst


def sign_off(
    spec: Spec,
    *,
    design: Design | None = None,
    max_evm: float | None = None,
    min_aclr: float | None = None,
    trials: int | None = None,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "SignOff":
    """Check the EVM of `design`, or of the spec's design, in each corner of the `[envelope]`.

    The gain is set once, at full load. Without an envelope the default corners are used. The limit
    is `max_evm`, or the envelope's, or else 3GPP's for the link's QAM. With `min_aclr`, here or in
    the envelope, the radiated ACLR is checked too. `trials` is the number for each direction of one
    user; a corner with more users has six times as many. The other arguments are those of
    `simulate_ber`.
    """
    from sdchain.designing import build_design
    from sdchain.envelope.measure import DEFAULT_TRIALS, MIN_TRIALS, CornerTrials
    from sdchain.envelope.result import judge_corners
    from sdchain.link.aclr import validate_aclr_limit
    from sdchain.link.engine import Engine
    from sdchain.link.scenario import LinkScenario
    from sdchain.link.signal import require_match

    spec = spec.with_link(channels=channels, precoder=precoder)
    link = spec.require_link()
    if max_evm is None:
        max_evm = spec.envelope.max_evm if spec.envelope else EVM_LIMITS[link.qam]
    EnvelopeSpec.parse({"max_evm": max_evm})  # refuses a limit that is out of range
    if min_aclr is None and spec.envelope:
        min_aclr = spec.envelope.min_aclr
    if min_aclr is not None:
        validate_aclr_limit(LinkScenario.of(spec), min_aclr)
    if trials is not None and not MIN_TRIALS <= trials <= _MAX_CORNER_TRIALS:
        raise InputError(
            f"trials: must be from {MIN_TRIALS} to {_MAX_CORNER_TRIALS:,}, not {trials}"
        )
    spec = spec.for_listed_users()
    if spec.design.designs_each_trial and not link.channels:
        raise InputError(
            f"design.method: {spec.design.method!r} gives new taps for each draw of users, so "
            "there is no one design to sign off; list the users in design.users"
        )
    if design is None:
        design = build_design(
            spec, spec.fixed, with_figures=False, workers=workers, progress=progress
        )
    require_match(spec, design)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    corners = replace(CornerTrials.of(spec, engine), trials=trials or DEFAULT_TRIALS)
    return judge_corners(corners, design, max_evm, min_aclr)
