"""The radiated ACLR gate: estimates the ACLR over trials, and compares it with a limit."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from sdchain.records.envelope import Aclr
from sdchain.records.schema import Model
from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.errors import InputError

from .engine import Engine, Point, Tally
from .propagation.channels import Reals
from .quality import Decision, decide
from .radio import can_measure, channel_powers, ratio_db
from .scenario import LinkScenario
from .scores import Scores
from .stages.receiver import Reception
from .statistics import mean_interval
from .trial import Trial

GATE_TRIALS = (20, 100, 500)


class _PowerTally(Tally):
    """Keeps each trial's `channel_powers`."""

    DTYPE = np.dtype([("powers", "<f8", (3,))])

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.batches: list[Reals] = []

    @staticmethod
    def score(trial: Trial, reception: Reception, point: Point) -> tuple[Any, ...]:
        return (channel_powers(trial, reception),)

    def _accumulate(self, scores: Scores) -> None:
        self.batches.append(scores["powers"])


def measure_powers(
    engine: Engine, scenario: LinkScenario, points: Sequence[Point], trials: int, stage: str
) -> list[Reals]:
    """For each point, the used, the lower and the upper channel's power in each trial."""
    tallies = [_PowerTally(point) for point in points]
    engine.fill(scenario.replace(record_all_antennas=True), tallies, trials, stage)
    return [np.concatenate(tally.batches) for tally in tallies]


class _Limit(Model):
    min_aclr: Aclr


def validate_aclr_limit(scenario: LinkScenario, min_aclr: float) -> None:
    """Refuse a limit out of range, or a link whose radiated ACLR cannot be measured."""
    _Limit.parse({"min_aclr": min_aclr})
    if scenario.ofdm is None:
        raise InputError(
            "min_aclr: a single carrier has no adjacent channel in this model; add [link.ofdm]"
        )
    if not can_measure(scenario):
        raise InputError(
            "min_aclr: a trial has too many samples to keep for every antenna; lower link.block"
        )


@dataclass(frozen=True, kw_only=True)
class AclrCheck(CheckResult):
    """A radiated ACLR, with its 95% interval, against `min_aclr`. All are in dB.

    `place` says for which scheme, SNR or corner it was measured.
    """

    FILES: ClassVar = VerdictFiles("aclr", "aclr.json", "aclr.xml")

    min_aclr: float
    aclr_db: float
    aclr_low: float
    aclr_high: float
    trials: int
    place: str

    @classmethod
    def of(cls, powers: Reals, min_aclr: float, place: str) -> Self:
        """Estimate the worse adjacent channel's ACLR from the rows of `measure_powers`."""
        used = powers[:, 0]
        adjacent = max(powers[:, 1], powers[:, 2], key=np.sum)
        ratio = adjacent.sum() / used.sum() if used.any() else 0
        # Delta method: to first order, the ratio of the two means varies as this mean does.
        least, most = mean_interval(adjacent - ratio * (used - used.mean()))
        aclr, low, high = (ratio_db(used.mean(), it) for it in (adjacent.mean(), most, least))
        return cls(
            min_aclr=min_aclr,
            aclr_db=aclr,
            aclr_low=low,
            aclr_high=high,
            trials=len(powers),
            place=place,
        )

    @property
    def verdict(self) -> Decision:
        """A minimum for the ACLR is a maximum for its negative, which `decide` can compare."""
        return decide(-self.aclr_high, -self.aclr_low, at_most=-self.min_aclr)

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def reason(self) -> str:
        relation = {"pass": "at least", "fail": "below", "undecided": "too close to tell from"}
        return (
            f"the radiated ACLR is {self}, {relation[self.verdict]} the {self.min_aclr:g} dB "
            "required"
        )

    def __str__(self) -> str:
        interval = f"95%: {self.aclr_low:.1f} to {self.aclr_high:.1f}"
        return f"{self.aclr_db:.1f} dB ({interval}) {self.place}"

    def as_dict(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "reason": self.reason, **asdict(self)}


def worst_aclr(checks: Sequence[AclrCheck]) -> AclrCheck:
    """The deciding check: the lowest `aclr_low` among the failures, or else among all."""
    return min(checks, key=lambda check: (check.verdict != "fail", check.aclr_low))
