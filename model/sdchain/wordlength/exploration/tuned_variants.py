"""The extra candidates for a tuned drive: other sets of taps, each with its own `rms`.

The noise budget does not model overload. So the loss due to the taps and the drive is simulated on
the tuner's trials, and the budget adds only the loss from rounding the input and the residue.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdchain.filters.designer import solve_design
from sdchain.link.transmitters import SigmaDelta
from sdchain.records.array import Delay
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.tuning.descent import descend, find_required_snr
from sdchain.tuning.margins import Margins
from sdchain.tuning.simpler import at_same_overload, simpler_specs, tap_energy
from sdchain.tuning.trials import TuningTrials
from sdchain.tuning.tuner import bound_parameter, retune, rms_parameter, tune

from .reference import Reference, design_and_complete_spec

_STAGE = "Tuning simpler filters"
_MAX_RETUNE_GAIN_DB = 0.6  # the largest improvement expected from retuning
_MIN_IMPROVEMENT_DB = 0.02


class TunedVariants:
    """Designs variants of a tuned reference, and estimates their loss on the tuner's trials.

    The tuner's trials are separate from the ones on which the candidates are compared.
    """

    def __init__(self, reference: Reference) -> None:
        self._reference, self._engine = reference, reference.tracer.engine
        self._trials = TuningTrials.of(reference.spec, self._engine, _STAGE)
        self._baseline = find_required_snr(self._trials, SigmaDelta(design=reference.design))
        self._max_initial_loss = reference.tracer.goal.max_loss + _MAX_RETUNE_GAIN_DB
        self._retuned: dict[Design, tuple[float, float]] = {}

    def float_designs(
        self, levels: int, orders: Sequence[Delay] | None, counts: Sequence[int] | None
    ) -> Iterator[Design]:
        """A tuned design for each requested order and tap count, or else for the promising ones."""
        spec, parent = self._reference.spec, self._reference.design
        if levels != spec.modulator.levels:
            spec = spec.with_design(rms=None, tap_bound=None, max_taps=None)
            spec = spec.replace(modulator=spec.modulator.replace(levels=levels))
            if spec.envelope:
                spec, parent = design_and_complete_spec(spec, self._engine)
            else:
                spec = tune(spec, self._engine)
        specs = simpler_specs(spec, orders, counts)
        if not (orders or counts):
            specs = self._promising(specs)
        for other in specs:
            if spec.envelope:
                # Overload limits the drive here, so keep the parent's overload rate.
                yield at_same_overload(solve_design(other), parent)
            else:
                yield solve_design(self._with_tuned_drive(other))

    def retuned(self, design: Design) -> tuple[Design, float]:
        """The design with `rms` retuned for its integer taps, and its loss with wide data words."""
        taps = design.quantized.replace(spec=None, versions=None)
        if taps not in self._retuned:
            start = at_same_overload(taps, design.replace(fixed=None))
            rms, (loss,) = start.drive, self._losses([start])
            if loss <= self._max_initial_loss and not self._reference.spec.envelope:
                best = retune(self._trials, SigmaDelta(design=start), self._baseline.snr_db)
                rms, loss = best.setting["rms"], self._loss(best.margins)
            self._retuned[taps] = rms, loss
        rms, loss = self._retuned[taps]
        spec = design.spec and design.spec.with_design(rms=rms)
        return design.replace(rms=rms, spec=spec), loss

    def _promising(self, specs: list[Spec]) -> list[Spec]:
        """The specs whose loss is near the goal and lower than that of every simpler filter.

        A simpler filter has no more taps and no longer delays. At least one spec is returned.
        """
        designs = [solve_design(spec, quickly=True) for spec in specs]
        losses = self._losses(designs)
        kept: list[tuple[Spec, Design, float]] = []
        for spec, design, loss in zip(specs, designs, losses, strict=True):
            simpler_losses = (db for _, other, db in kept if _order_at_most(other, design))
            near = loss <= max(self._max_initial_loss, min(losses))
            if near and loss < min(simpler_losses, default=math.inf) - _MIN_IMPROVEMENT_DB:
                kept.append((spec, design, loss))
        # If none reaches the target BER at all, report the one with the most taps.
        return [spec for spec, _, _ in kept] or specs[-1:]

    def _with_tuned_drive(self, spec: Spec) -> Spec:
        start = solve_design(spec, quickly=True)
        parameters = {
            "rms": rms_parameter(start.levels, start.drive),
            "tap_bound": bound_parameter(start.levels, math.sqrt(tap_energy(start))),
        }

        def build(setting: dict[str, float]) -> SigmaDelta:
            return SigmaDelta(design=solve_design(spec.with_design(**setting), quickly=True))

        best = descend(self._trials, build, parameters, self._baseline.snr_db)
        return spec.with_design(**best.setting)

    def _losses(self, designs: list[Design]) -> list[float]:
        transmitters = [SigmaDelta(design=design) for design in designs]
        return list(map(self._loss, self._trials.measure(transmitters, self._baseline.snr_db)))

    def _loss(self, margins: Margins) -> float:
        at_ber = self._reference.tracer.goal.at_ber
        needed, baseline = (replace(m, at_ber=at_ber) for m in (margins, self._baseline.margins))
        return needed.needed_db - baseline.working_db


def _order_at_most(design: Design, other: Design) -> bool:
    return all(a <= b for a, b in zip(design.longest_delay, other.longest_delay, strict=True))
