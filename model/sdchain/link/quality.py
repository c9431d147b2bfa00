"""EVM and adjacent-channel leakage, and the limits that 3GPP sets on them."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from sdchain.records.spec import LinkSpec
from sdchain.system.errors import InputError

from .statistics import mean_interval

# For a base station, from TS 38.104, sections 6.5.2 and 6.6.3.
EVM_LIMITS = {4: 17.5, 16: 12.5, 64: 8.0, 256: 3.5}
ACLR_LIMIT_DB = 45.0

_ROUNDING_NOISE = 1e-20  # of a power
_LEAST_LEAKAGE = 1e-13  # below this is the rounding of a single-precision FFT
_LEAST_TRIALS = 20
_LEAST_SYMBOLS = 32


@dataclass(frozen=True, kw_only=True)
class QualityPoint:
    """One scheme at one SNR, without background noise: the SNR enters only its weights and taps.

    The EVM has a 95% interval over trials. The ACLRs are those of the worse side, infinite where
    nothing leaks, and None where the sampled band holds no part of an adjacent channel.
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
        """From each trial's mean squared EVM, and the mean leakage of a `SCORE`."""
        powers = float(squares.mean(dtype=np.float64)), *mean_interval(squares)
        evm, low, high = (100 * math.sqrt(p) if p > _ROUNDING_NOISE else 0.0 for p in powers)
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
        """Plain values, in which an infinity is None as JSON needs."""
        values = asdict(self) | {"filter_db": self.filter_db}
        return {name: None if value == math.inf else value for name, value in values.items()}


def _aclr_db(leakage: float) -> float | None:
    if math.isnan(leakage):
        return None
    return -10 * math.log10(leakage) if leakage > _LEAST_LEAKAGE else math.inf


@dataclass(frozen=True, kw_only=True)
class EvmCheck:
    """A scheme's EVM against `max_evm` percent. `worst` is the point that decides."""

    max_evm: float
    worst: QualityPoint

    @classmethod
    def of(cls, points: Iterable[QualityPoint], max_evm: float) -> Self:
        """Every one of the points must be within the limit."""
        worst = max(points, key=lambda point: (point.evm_low > max_evm, point.evm_high))
        return cls(max_evm=max_evm, worst=worst)

    @property
    def verdict(self) -> Literal["pass", "fail", "undecided"]:
        """A pass or a fail needs the whole interval on one side of the limit."""
        if self.worst.trials < _LEAST_TRIALS:
            return "undecided"
        if self.worst.evm_high <= self.max_evm:
            return "pass"
        return "fail" if self.worst.evm_low > self.max_evm else "undecided"

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def reason(self) -> str:
        worst, limit = self.worst, f"{self.max_evm:g}%"
        found = f"the EVM of {worst.scheme} is {self}"
        if self.verdict == "undecided":
            return (
                f"{worst.trials} trials are too few to tell whether it is within {limit}: {found}"
            )
        return f"{found}, {'within' if self.verdict == 'pass' else 'beyond'} the {limit} allowed"

    def __str__(self) -> str:
        worst = self.worst
        interval = f"95%: {worst.evm_low:.2f} to {worst.evm_high:.2f}"
        return f"{worst.evm_percent:.2f}% ({interval}) at its worst SNR, {worst.snr_db:g} dB"

    def to_dict(self) -> dict[str, Any]:
        outcome = {"verdict": self.verdict, "reason": self.reason, "max_evm": self.max_evm}
        return outcome | self.worst.to_dict()


def check_max_evm(link: LinkSpec, max_evm: float) -> None:
    """Refuse a limit that is no percentage, or a link on which the EVM would come out too low."""
    if not 0 < max_evm <= 100:
        raise InputError(f"max_evm: must be a percentage above 0 and at most 100, not {max_evm}")
    if max(link.block, link.ofdm.subcarriers if link.ofdm else 0) < _LEAST_SYMBOLS:
        raise InputError(
            f"link.block: a limit on the EVM needs at least {_LEAST_SYMBOLS} symbols, not "
            f"{link.block}, since the gain that is fitted to fewer hides a part of their error"
        )
