"""Screens candidate designs against an envelope, stopping at each one's first failure."""

from dataclasses import dataclass, replace

from sdchain.link.aclr import AclrCheck
from sdchain.records.design import Design

from .corners import Corner, list_corners
from .measure import CornerEvm, CornerTrials

_SCREEN_TRIALS = 3  # for each direction


@dataclass(frozen=True)
class CornerFigure:
    """An EVM or an ACLR in one corner, against its limit.

    `excess` is the ratio of the error's amplitude to the allowed amplitude, so above 1 fails, and
    an EVM can be compared with an ACLR. `low` and `high` are the ends of its 95% interval.
    """

    corner: Corner
    result: CornerEvm | AclrCheck
    excess: float
    low: float
    high: float

    def __str__(self) -> str:
        name = "an EVM" if isinstance(self.result, CornerEvm) else "a radiated ACLR"
        return f"{name} of {self.result}"


class EnvelopeScreen:
    """Checks designs against `max_evm` and `min_aclr`, all on the same trials.

    Most designs fail where an earlier one did, so that corner and direction are tried first.
    """

    def __init__(self, trials: CornerTrials, max_evm: float, min_aclr: float | None = None) -> None:
        self._trials, self.max_evm, self.min_aclr = trials, max_evm, min_aclr
        self._few_trials = replace(trials, trials=_SCREEN_TRIALS)
        self._corners = list_corners(trials.spec)
        self._failures: dict[tuple[Corner, type], CornerFigure] = {}

    def failure(self, design: Design) -> CornerFigure | None:
        """The first corner found whose interval is not within the limits, or else None.

        The cheap checks come first: earlier failures, then every corner on a few trials.
        """
        if figure := self.known_failure(design):
            return figure
        for corner in self._corners:
            if (figure := self._evm(self._few_trials, design, corner)).low > 1:
                return self._remember(figure)
        for corner in sorted(self._corners, key=lambda corner: -corner.users):
            if (figure := self._evm(self._trials, design, corner)).high > 1:
                return self._remember(figure)
        if self.min_aclr is not None:
            for corner in reversed(self._corners):
                if (figure := self._aclr(self._trials, design, corner)).high > 1:
                    return self._remember(figure)
        return None

    def known_failure(self, design: Design) -> CornerFigure | None:
        """Like `failure`, but checks only the corners in which earlier designs failed."""
        for earlier in reversed(self._failures.values()):
            if (figure := self.remeasure(design, earlier)).high > 1:
                return self._remember(figure)
        return None

    def remeasure(self, design: Design, earlier: CornerFigure) -> CornerFigure:
        """Repeat the measurement of `earlier`, in the same corner, for another design."""
        if isinstance(earlier.result, CornerEvm):
            return self._evm(self._trials, design, earlier.corner, earlier.result)
        return self._aclr(self._trials, design, earlier.corner)

    def rough_excess(self, design: Design) -> float:
        """The worst corner's `excess` on a few trials: enough to rank designs, not to pass one."""
        figures = [self._evm(self._few_trials, design, corner) for corner in self._corners]
        if self.min_aclr is not None:
            figures += [self._aclr(self._few_trials, design, corner) for corner in self._corners]
        return max(figure.excess for figure in figures)

    def _evm(
        self, trials: CornerTrials, design: Design, corner: Corner, only: CornerEvm | None = None
    ) -> CornerFigure:
        result = trials.measure(design, corner, only)
        evms = result.evm_percent, result.evm_low, result.evm_high
        return CornerFigure(corner, result, *(evm / self.max_evm for evm in evms))

    def _aclr(self, trials: CornerTrials, design: Design, corner: Corner) -> CornerFigure:
        assert self.min_aclr is not None
        result = trials.aclr(design, corner, self.min_aclr)
        aclrs = result.aclr_db, result.aclr_high, result.aclr_low
        return CornerFigure(corner, result, *(10 ** ((self.min_aclr - db) / 20) for db in aclrs))

    def _remember(self, failure: CornerFigure) -> CornerFigure:
        """Record a failure as the most recent, which `known_failure` checks first."""
        key = failure.corner, type(failure.result)
        self._failures.pop(key, None)
        self._failures[key] = failure
        return failure
