"""What an exploration adds for a tuned drive: other tap sets, each at an `rms` of its own.

The noise budget knows nothing of overload. So the tuner's trials judge the taps and their drive,
and the budget says only what the input's and the residue's words add.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdchain.filters.designer import solve_design
from sdchain.link.transmitters import SigmaDelta
from sdchain.records.array import Delay
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.tuning.descent import descend
from sdchain.tuning.margins import Margins
from sdchain.tuning.simpler import at_like_overload, simpler_specs, tap_energy
from sdchain.tuning.trials import TuningTrials
from sdchain.tuning.tuner import bound_parameter, retune, rms_parameter, tune

from .reference import Reference, settled

_STAGE = "Tuning simpler filters"
_HOPEFUL_DB = 0.6  # the most that retuning is expected to win back
_WORTHWHILE_DB = 0.02


class TunedVariants:
    """Losses against a tuned reference, on trials that take no part in the choice."""

    def __init__(self, reference: Reference) -> None:
        self._reference, self._engine = reference, reference.tracer.engine
        self._trials = TuningTrials.of(reference.spec, self._engine, _STAGE)
        self._own = descend(self._trials, lambda _: SigmaDelta(design=reference.design), {})
        self._hopeful = reference.tracer.goal.max_loss + _HOPEFUL_DB
        self._retuned: dict[Design, tuple[float, float]] = {}

    def float_designs(
        self, levels: int, orders: Sequence[Delay] | None, counts: Sequence[int] | None
    ) -> Iterator[Design]:
        """A tuned design for each set of delays that is asked for, or that may be worth having."""
        spec, parent = self._reference.spec, self._reference.design
        if levels != spec.modulator.levels:
            spec = spec.with_design(rms=None, tap_bound=None, max_taps=None)
            spec = spec.replace(modulator=spec.modulator.replace(levels=levels))
            spec, parent = (
                settled(spec, self._engine) if spec.envelope else (tune(spec, self._engine), parent)
            )
        specs = simpler_specs(spec, orders, counts)
        if not (orders or counts):
            specs = self._promising(specs)
        for other in specs:
            # Under an envelope the overload is what limits the drive, so it must stay as it is.
            yield (
                at_like_overload(solve_design(other), parent)
                if spec.envelope
                else solve_design(self._tuned(other))
            )

    def retuned(self, design: Design) -> tuple[Design, float]:
        """A fixed-point design at the `rms` that suits its taps, and their loss with wide words."""
        taps = design.quantized.replace(spec=None, versions=None)
        if taps not in self._retuned:
            start = at_like_overload(taps, design.replace(fixed=None))
            rms, (loss,) = start.drive, self._losses([start])
            if loss <= self._hopeful and not self._reference.spec.envelope:
                found = retune(self._trials, SigmaDelta(design=start), self._own.snr_db)
                rms, loss = found.setting["rms"], self._loss(found.margins)
            self._retuned[taps] = rms, loss
        rms, loss = self._retuned[taps]
        spec = design.spec and design.spec.with_design(rms=rms)
        return design.replace(rms=rms, spec=spec), loss

    def _promising(self, specs: list[Spec]) -> list[Spec]:
        """Those near the goal that beat all with fewer and shorter delays; at least one."""
        designs = [solve_design(spec, quickly=True) for spec in specs]
        losses = self._losses(designs)
        kept: list[tuple[Spec, Design, float]] = []
        for spec, design, loss in zip(specs, designs, losses, strict=True):
            rivals = (db for _, other, db in kept if _no_longer(other, design))
            near = loss <= max(self._hopeful, min(losses))
            if near and loss < min(rivals, default=math.inf) - _WORTHWHILE_DB:
                kept.append((spec, design, loss))
        # If none reaches the target BER at all, the fullest stands for them in the table.
        return [spec for spec, _, _ in kept] or specs[-1:]

    def _tuned(self, spec: Spec) -> Spec:
        start = solve_design(spec, quickly=True)
        parameters = {
            "rms": rms_parameter(start.levels, start.drive),
            "tap_bound": bound_parameter(start.levels, math.sqrt(tap_energy(start))),
        }

        def build(setting: dict[str, float]) -> SigmaDelta:
            return SigmaDelta(design=solve_design(spec.with_design(**setting), quickly=True))

        return spec.with_design(
            **descend(self._trials, build, parameters, self._own.snr_db).setting
        )

    def _losses(self, designs: list[Design]) -> list[float]:
        transmitters = [SigmaDelta(design=design) for design in designs]
        return list(map(self._loss, self._trials.measure(transmitters, self._own.snr_db)))

    def _loss(self, margins: Margins) -> float:
        at_ber = self._reference.tracer.goal.at_ber
        needed, own = (replace(m, at_ber=at_ber) for m in (margins, self._own.margins))
        return needed.needed_db - own.working_db


def _no_longer(design: Design, other: Design) -> bool:
    return all(a <= b for a, b in zip(design.longest_delay, other.longest_delay, strict=True))
