"""EVM and adjacent-channel leakage, and the limits that 3GPP sets on them."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from sdchain.records.spec import LinkSpec
from sdchain.system.checks import CheckResult, VerdictFiles, finite_or_none
from sdchain.system.errors import InputError

from .statistics import mean_interval

# Base-station limits from TS 38.104, sections 6.5.2 and 6.6.3. 1024-QAM's applies up to 4.2 GHz.
EVM_LIMITS = {4: 17.5, 16: 12.5, 64: 8.0, 256: 3.5, 1024: 2.5}
ACLR_LIMIT_DB = 45.0

_ROUNDING_NOISE = 1e-20  # a squared EVM below this is rounding error
_MIN_LEAKAGE = 1e-13  # below this is the rounding of a single-precision FFT
_MIN_TRIALS = 20
MIN_SYMBOLS = 32

Decision = Literal["pass", "fail", "undecided"]


def decide(low: float, high: float, *, at_most: float) -> Decision:
    """Compare a confidence interval with a limit. It is "undecided" if the limit lies inside."""
    if high <= at_most:
        return "pass"
    return "fail" if low > at_most else "undecided"


def worst_decision(decisions: Iterable[Decision]) -> Decision:
    found = set(decisions)
    if "fail" in found:
        return "fail"
    return "undecided" if "undecided" in found else "pass"


@dataclass(frozen=True, kw_only=True)
class QualityPoint:
    """The EVM and ACLR of one scheme at one SNR.

    They are measured without background noise, so the SNR affects only the precoder's weights
    for the users, and taps that are designed for an SNR.

    The EVM is the root mean square over users and trials, with a 95% interval. It is infinite if
    any user received no signal, and NaN for blocks of one symbol.

    `aclr_users_db` is measured at the users, and `aclr_total_db` on the sum over the connectors.
    Both are for the worse side. They are infinite if nothing leaks, minus infinity if nothing
    is sent in the channel, and None if the sampled band holds no part of an adjacent channel.
    """

    scheme: str
    snr_db: float
    trials: int
    evm_percent: float
    evm_low: float
    evm_high: float
    aclr_users_db: float | None
    aclr_total_db: float | None

    @classmethod
    def of(
        cls, scheme: str, snr_db: float, squares: NDArray[np.float32], leakage: NDArray[np.float64]
    ) -> Self:
        """Build the point from each trial's squared EVM and the mean leakage; see `SCORE`."""
        powers = float(squares.mean(dtype=np.float64)), *mean_interval(squares)
        evm, low, high = map(evm_percent, powers)
        users, total = map(_aclr_db, leakage.max(axis=1))
        return cls(
            scheme=scheme,
            snr_db=snr_db,
            trials=len(squares),
            evm_percent=evm,
            evm_low=low,
            evm_high=high,
            aclr_users_db=users,
            aclr_total_db=total,
        )

    @property
    def filter_db(self) -> float | None:
        """The attenuation of the adjacent channel that would bring the total ACLR to 45 dB."""
        return None if self.aclr_total_db is None else max(ACLR_LIMIT_DB - self.aclr_total_db, 0.0)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for those that are not finite, as JSON needs."""
        return finite_or_none(asdict(self) | {"filter_db": self.filter_db})


def evm_percent(square: float) -> float:
    """The EVM in percent from its square. Rounding error gives 0, and NaN stays NaN."""
    return 0.0 if square <= _ROUNDING_NOISE else 100 * math.sqrt(square)


def _aclr_db(leakage: float) -> float | None:
    if math.isnan(leakage):
        return None
    return -10 * math.log10(leakage) if leakage > _MIN_LEAKAGE else math.inf


@dataclass(frozen=True, kw_only=True)
class EvmCheck(CheckResult):
    """A scheme's EVM against `max_evm` percent. `worst` is the point that decides."""

    FILES: ClassVar = VerdictFiles("evm", "evm.json", "evm.xml")

    max_evm: float
    worst: QualityPoint

    @classmethod
    def of(cls, points: Iterable[QualityPoint], max_evm: float) -> Self:
        """The check of the worst point, since all of them must be within the limit."""
        worst = max(points, key=lambda point: (not point.evm_low <= max_evm, point.evm_high))
        return cls(max_evm=max_evm, worst=worst)

    @property
    def verdict(self) -> Decision:
        if not math.isfinite(self.worst.evm_percent):
            return "fail"
        if self.worst.trials < _MIN_TRIALS:
            return "undecided"
        return decide(self.worst.evm_low, self.worst.evm_high, at_most=self.max_evm)

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def reason(self) -> str:
        worst, limit = self.worst, f"{self.max_evm:g}%"
        if not math.isfinite(worst.evm_percent):
            return f"{worst.scheme} has no finite EVM: {self}"
        found = f"the EVM of {worst.scheme} is {self}"
        if self.verdict == "undecided":
            return (
                f"{worst.trials} trials are too few to tell whether it is within {limit}: {found}"
            )
        return f"{found}, {'within' if self.verdict == 'pass' else 'beyond'} the {limit} allowed"

    def __str__(self) -> str:
        worst = self.worst
        if math.isinf(worst.evm_percent):
            return f"a user receives no signal at an SNR of {worst.snr_db:g} dB"
        interval = f"95%: {worst.evm_low:.2f} to {worst.evm_high:.2f}"
        return f"{worst.evm_percent:.2f}% ({interval}) at its worst SNR, {worst.snr_db:g} dB"

    def as_dict(self) -> dict[str, Any]:
        outcome = {"verdict": self.verdict, "reason": self.reason, "max_evm": self.max_evm}
        return outcome | self.worst.to_dict()

    to_dict = as_dict


def validate_evm_limit(link: LinkSpec, max_evm: float) -> None:
    """Refuse a limit that is not a percentage, or a block too short for an accurate EVM."""
    if not 0 < max_evm <= 100:
        raise InputError(f"max_evm: must be a percentage above 0 and at most 100, not {max_evm}")
    if max(link.block, link.ofdm.subcarriers if link.ofdm else 0) < MIN_SYMBOLS:
        raise InputError(
            f"link.block: a limit on the EVM needs at least {MIN_SYMBOLS} symbols, not "
            f"{link.block}, since the gain that is fitted to fewer hides a part of their error"
        )


def evm_warnings(link: LinkSpec, points: Iterable[QualityPoint]) -> list[str]:
    """Warnings for EVMs that are missing, infinite, or too low because the block is short."""
    warnings = []
    if (symbols := max(link.block, link.ofdm.subcarriers if link.ofdm else 0)) == 1:
        warnings.append(
            "link.block = 1 gives no EVM: the gain that is fitted to one symbol removes all of "
            f"its error; use at least {MIN_SYMBOLS}"
        )
    elif symbols < MIN_SYMBOLS:
        warnings.append(
            f"the EVMs are underestimated: the gain that is fitted to a block of {symbols} symbols "
            f"removes about 1/{symbols} of their error power; use at least {MIN_SYMBOLS}"
        )
    if silent := dict.fromkeys(p.scheme for p in points if math.isinf(p.evm_percent)):
        warnings.append(
            f"with {', '.join(silent)}, a user receives no signal in some trials, so the EVM is "
            "infinite; the drive is probably too weak to change the codes"
        )
    return warnings
