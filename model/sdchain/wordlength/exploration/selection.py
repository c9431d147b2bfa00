"""Chooses the cheapest candidate that meets the limits.

Candidates are pruned by their predicted loss, the rest are simulated, and the choice is confirmed
on a fresh seed.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from sdchain.envelope.measure import CornerTrials
from sdchain.envelope.result import judge_corners
from sdchain.envelope.search import CornerFigure, EnvelopeScreen
from sdchain.link.engine import StopRule
from sdchain.link.quality import EvmCheck
from sdchain.link.results import BerPoint, make_curve
from sdchain.records.design import Design
from sdchain.wordlength.loss.statistic import Curve, Loss

from .evm import EvmLimit
from .reference import Reference
from .results import Confirmation, neighbours, pareto_front, pruning_limit, verdict_on
from .space import FRACS, Candidate

_BATCH = 4  # candidates that are simulated together
_SCREENED_AT_ONCE = 32
_FRONT_POINTS = 10
_NEIGHBOURHOOD = 2  # fraction bits to each side of the choice
_MAX_CONFIRMATIONS = 3
_CONFIRMING_FACTOR = 4  # a confirmation runs this many times the trials
_CURVE_OFFSETS_DB = range(-6, 7, 2)  # from the float design's SNR at the target BER


class Selection:
    """Simulates the `candidates`, which are sorted by rank, only as far as the choice needs."""

    def __init__(
        self,
        reference: Reference,
        candidates: list[Candidate],
        evm: EvmLimit | None = None,
        screen: EnvelopeScreen | None = None,
    ) -> None:
        self._envelope_screen = screen
        self._failed_corners: dict[Hashable, CornerFigure | None] = {}
        self._reference, self._candidates, self._evm = reference, candidates, evm
        self._evms: dict[Hashable, EvmCheck] = {}
        self._passes_evm_screen: dict[Hashable, bool] = {}
        self._goal = reference.tracer.goal
        self._measured: dict[Hashable, tuple[Loss, Curve]] = {}
        self._rejected: set[Hashable] = set()
        self._hard_trials = reference.on_hard_trials("Contenders")
        self._passes_hard_trials: dict[Hashable, bool] = {}

    def simulate(self, candidates: Iterable[Candidate], stage: str) -> None:
        """Set each candidate's loss and EVM. Bit-identical candidates are simulated once."""
        waiting = [(c.arithmetic, c) for c in candidates if c.loss is None]
        new = {key: candidate for key, candidate in waiting if key not in self._measured}
        results = self._reference.measure(self._jobs(new.values()), stage)
        self._measured.update(zip(new, results, strict=True))
        if self._evm:
            designs = [candidate.design for candidate in new.values()]
            self._evms.update(zip(new, self._evm.check(designs, stage), strict=True))
        for key, candidate in waiting:
            candidate.loss, candidate.curve = self._measured[key]
            candidate.evm = self._evms.get(key)

    def _jobs(self, candidates: Iterable[Candidate]) -> list[tuple[Design, float]]:
        """Each candidate's design, and the loss at which to start looking for its crossing."""
        return [(c.design, min(c.predicted_loss, self._goal.reach)) for c in candidates]

    def simulate_front(self) -> None:
        """Simulate a few candidates spread evenly along the predicted Pareto front."""
        front = pareto_front(self._candidates, lambda candidate: candidate.predicted_loss)
        front = [c for c in front if c.predicted_loss <= self._goal.reach / 2] or front[-1:]
        spread = np.linspace(0, len(front) - 1, min(len(front), _FRONT_POINTS)).round()
        self.simulate((front[int(index)] for index in spread), "Pareto front")

    def choose(self) -> Candidate | None:
        """The cheapest candidate whose whole confidence interval is within the goal.

        Its neighbours are simulated too, even if they were pruned. Their results may give a cheaper
        choice or raise the pruning limit, so this repeats until nothing new is simulated.
        """
        while True:
            measured_before, chosen = len(self._measured), self._cheapest()
            if chosen:
                around = (
                    candidate
                    for name in FRACS
                    for candidate in neighbours(self._candidates, chosen, name)
                    if abs(candidate.choices[name] - chosen.choices[name]) <= _NEIGHBOURHOOD
                    and math.isfinite(candidate.predicted_loss)
                )
                self.simulate(around, "Neighbours")
            if len(self._measured) == measured_before:
                return self._cheapest()

    def _cheapest(self) -> Candidate | None:
        limit = pruning_limit(self._candidates, self._goal.max_loss)
        queue = [c for c in self._candidates if c.loss or c.predicted_loss <= limit]
        for first in range(0, len(queue), _SCREENED_AT_ONCE):
            part = self._screen_by_evm(queue[first : first + _SCREENED_AT_ONCE])
            for index, candidate in enumerate(part):
                if not self._meets_envelope(candidate, all_corners=False):
                    continue
                if candidate.loss is None:
                    batch = [candidate] if self._envelope_screen else part[index : index + _BATCH]
                    self.simulate(self._screen_by_hard_trials(batch), "Contenders")
                passed = verdict_on(candidate, self._goal) == "pass"
                if (
                    passed
                    and candidate.arithmetic not in self._rejected
                    and self._meets_envelope(candidate, all_corners=True)
                ):
                    return candidate
        return None

    def _meets_envelope(self, candidate: Candidate, *, all_corners: bool) -> bool:
        """Check a candidate in all corners, or only in those where other candidates failed."""
        screen, key = self._envelope_screen, candidate.arithmetic
        if screen is None:
            return True
        if key not in self._failed_corners:
            find_failure = screen.failure if all_corners else screen.known_failure
            failure = find_failure(candidate.design)
            if failure or all_corners:
                self._failed_corners[key] = failure
        candidate.failed_corner = self._failed_corners.get(key)
        return candidate.failed_corner is None

    def _screen_by_evm(self, batch: list[Candidate]) -> list[Candidate]:
        """The candidates that are already simulated, or that the EVM screen does not reject."""
        if self._evm is None:
            return batch
        new = {c.arithmetic: c.design for c in batch if c.arithmetic not in self._passes_evm_screen}
        self._passes_evm_screen.update(
            zip(new, self._evm.may_pass(list(new.values())), strict=True)
        )
        return [c for c in batch if c.loss or self._passes_evm_screen[c.arithmetic]]

    def _screen_by_hard_trials(self, batch: list[Candidate]) -> list[Candidate]:
        """The candidates that pass on the hard trials; all of them if there is no such subset."""
        if self._hard_trials is None:
            return batch
        new = {c.arithmetic: c for c in batch if c.arithmetic not in self._passes_hard_trials}
        possible = self._hard_trials.may_pass([c.design for c in new.values()], "Contenders")
        self._passes_hard_trials.update(zip(new, possible, strict=True))
        new = {key: candidate for key, candidate in new.items() if self._passes_hard_trials[key]}
        jobs = self._jobs(new.values())
        for key, (loss, _) in zip(new, self._hard_trials.measure(jobs, "Contenders"), strict=True):
            self._passes_hard_trials[key] = loss.verdict(self._goal.max_loss) == "pass"
        return [candidate for candidate in batch if self._passes_hard_trials[candidate.arithmetic]]

    def confirm(self) -> tuple[list[Confirmation], dict[str, list[BerPoint]]]:
        """Measure the choice on a fresh seed. If it does not pass, try the next on another seed."""
        tracer = self._reference.tracer
        confirmations: list[Confirmation] = []
        curves = {"float": self._reference.curve.points("float")}
        while len(confirmations) < _MAX_CONFIRMATIONS and (chosen := self.choose()):
            seed = (tracer.scenario.seed + len(confirmations) + 1) % 2**63
            scenario = tracer.scenario.replace(seed=seed)
            trials = tracer.trials * _CONFIRMING_FACTOR
            fresh = self._reference.on_trials(
                replace(tracer, scenario=scenario, trials=trials), "Confirming"
            )
            loss = Loss(math.nan, -math.inf, math.inf, trials)
            if math.isfinite(fresh.snr_db):
                ((loss, _),) = fresh.measure([(chosen.design, chosen.predicted_loss)], "Confirming")
            evm = (
                self._evm.confirm(chosen.design, fresh.tracer, "Confirming") if self._evm else None
            )
            signoff = None
            if envelope := fresh.spec.envelope:
                corners = CornerTrials(
                    spec=fresh.spec, full_load=scenario, engine=tracer.engine, stage="Confirming"
                )
                signoff = judge_corners(
                    corners, chosen.design, envelope.max_evm, envelope.min_aclr, explain=False
                )
            confirmations.append(
                Confirmation(candidate=chosen, seed=seed, loss=loss, evm=evm, signoff=signoff)
            )
            if verdict_on(confirmations[-1], self._goal) == "pass":
                return confirmations, self._curves(chosen, fresh)
            self._rejected.add(chosen.arithmetic)
        return confirmations, curves

    def _curves(self, chosen: Candidate, fresh: Reference) -> dict[str, list[BerPoint]]:
        """BER curves of the float design, the choice, and the choice with rounded taps."""
        designs = {"float": fresh.design, "recommended": chosen.design}
        for other in neighbours(self._candidates, chosen, "method"):
            if other.words.method == "round" and other.arithmetic != chosen.arithmetic:
                designs["rounded_taps"] = other.design
        snrs = [float(round(fresh.snr_db) + offset) for offset in _CURVE_OFFSETS_DB]
        points = [fresh.point(design, snr) for design in designs.values() for snr in snrs]
        scenario, stop = fresh.tracer.scenario, StopRule(trials=self._reference.tracer.trials)
        counts = iter(fresh.tracer.engine.run(scenario, points, stop, "BER curves"))
        return {
            name: make_curve(name, snrs, [next(counts) for _ in snrs], scenario.trial_bits)
            for name in designs
        }
