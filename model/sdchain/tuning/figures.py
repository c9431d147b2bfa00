"""Measures a tuned design's figures, on trials that are independent of the tuning trials."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdchain.envelope.result import SignOff
from sdchain.link import precoded_signal
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.results import make_curve
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.modulator.front import modulate_levels
from sdchain.records.design import Design
from sdchain.records.figures import EnvelopeFigures, Figures, LinkFigures
from sdchain.records.spec import Spec
from sdchain.system.limits import MAX_SNR_DB

from .descent import find_required_snr
from .trials import EVALUATION_SEED, TuningTrials

_STAGE = "Judging on fresh trials"
_TRIALS_FACTOR, _MAX_TRIALS = 4, 1000
_CHANNELS = 32  # over which the overload rate and the power are averaged
_SAMPLES = 1 << 19  # in all, for a design without a link


def link_spec(design: Design) -> Spec | None:
    """The spec of the design's link, or None if the design cannot be simulated on one.

    A design cannot be simulated if it records no link, if its spec has another array or other
    levels, or if its spec needs a new design for each trial.
    """
    spec = design.spec
    if not (spec and spec.link):
        return None
    spec = spec.for_listed_users()
    fits = (spec.array, spec.modulator.levels) == (design.array, design.levels)
    return spec if fits and not spec.design.designs_each_trial else None


def transmitter_for(design: Design) -> SigmaDelta:
    """The design's transmitter: bit-accurate if it has a fixed-point form, and else float."""
    return SigmaDelta(design=design, fixed=design.fixed is not None)


def evaluation_trials(spec: Spec, engine: Engine, stage: str) -> TuningTrials:
    """Trials for evaluating a tuned design: more than the tuner ran, and with another seed."""
    trials = TuningTrials.of(spec, engine, stage, EVALUATION_SEED)
    return replace(trials, count=min(trials.count * _TRIALS_FACTOR, _MAX_TRIALS))


def add_figures(design: Design, engine: Engine, signoff: SignOff | None = None) -> Design:
    """The design with its figures, and with the outcome of the sign-off that confirmed it."""
    figures = measure_figures(design, engine)
    if signoff is not None:
        envelope = EnvelopeFigures(
            max_evm=signoff.max_evm, held=signoff.passed, worst=str(signoff.worst)
        )
        if (aclr := signoff.aclr) is not None:
            envelope = envelope.replace(min_aclr=aclr.min_aclr, worst_aclr=str(aclr))
        figures = figures.replace(envelope=envelope)
    return design.replace(figures=figures)


def measure_figures(design: Design, engine: Engine) -> Figures:
    """Simulate the design on its link or, if it has none, on `precoded_signal`."""
    vectors = max(_SAMPLES // (_CHANNELS * design.array.antennas), 1)
    if (spec := link_spec(design)) is None:
        signals = [precoded_signal(design, vectors, seed=n) for n in range(_CHANNELS)]
        return _figures(design, signals, None)
    trials, transmitter = evaluation_trials(spec, engine, _STAGE), transmitter_for(design)
    required = find_required_snr(trials, transmitter)
    points = [Point(transmitter=transmitter, snr_db=snr) for snr in (required.snr_db, MAX_SNR_DB)]
    counts = trials.engine.run(trials.scenario, points, StopRule(trials=trials.count), _STAGE)
    floor = make_curve("", [p.snr_db for p in points], counts, trials.scenario.trial_bits)[-1]
    needed = required.margins.needed_db
    link = LinkFigures(
        trials=trials.count,
        at_ber=trials.at_ber,
        snr_db=round(needed, 2) if math.isfinite(needed) else None,
        floor=floor.ber,
        floor_high=floor.ci_high,
    )
    signals = [
        transmitter.signal(Trial(trials.scenario, n), required.snr_db) for n in range(_CHANNELS)
    ]
    return _figures(design, signals, link)


def _figures(
    design: Design, signals: list[NDArray[np.complex128]], link: LinkFigures | None
) -> Figures:
    overload, power = [], []
    for x in signals:
        output = modulate_levels(design, x)
        overload.append(output.overload.mean())
        power.append(np.mean((2.0 * output.codes / (design.levels - 1) - 1) ** 2))
    return Figures(
        fingerprint=design.fingerprint,
        overload=round(float(np.mean(overload)), 6),
        power=round(float(np.mean(power)), 6),
        link=link,
    )
