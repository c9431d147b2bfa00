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
        """A corner whose interval is not within the limits, or None if there is none."""
        if found := self.known_failure(design):
            return found
        for corner in self._corners:
            if (found := self._evm(self._few_trials, design, corner)).low > 1:
                return self._remember(found)
        for corner in sorted(self._corners, key=lambda corner: -corner.users):
            if (found := self._evm(self._trials, design, corner)).high > 1:
                return self._remember(found)
        for corner in reversed(self._corners) if self.min_aclr is not None else ():
            if (found := self._aclr(self._trials, design, corner)).high > 1:
                return self._remember(found)
        return None

    def known_failure(self, design: Design) -> CornerFigure | None:
        """Like `failure`, but checks only the corners in which earlier designs failed."""
        for known in reversed(self._failures.values()):
            if (found := self.remeasure(design, known)).high > 1:
                return self._remember(found)
        return None

    def remeasure(self, design: Design, known: CornerFigure) -> CornerFigure:
        """Repeat the measurement of `known`, in the same corner, for another design."""
        if isinstance(known.result, CornerEvm):
            return self._evm(self._trials, design, known.corner, known.result)
        return self._aclr(self._trials, design, known.corner)

    def rough_excess(self, design: Design) -> float:
        """The worst corner's `excess` on a few trials: enough to rank designs, not to pass one."""
        figures = [self._evm(self._few_trials, design, corner) for corner in self._corners]
        if self.min_aclr is not None:
            figures += [self._aclr(self._few_trials, design, corner) for corner in self._corners]
        return max(figure.excess for figure in figures)

    def _evm(
        self, trials: CornerTrials, design: Design, corner: Corner, only: CornerEvm | None = None
    ) -> CornerFigure:
        found = trials.measure(design, corner, only)
        evms = found.evm_percent, found.evm_low, found.evm_high
        return CornerFigure(corner, found, *(evm / self.max_evm for evm in evms))

    def _aclr(self, trials: CornerTrials, design: Design, corner: Corner) -> CornerFigure:
        assert self.min_aclr is not None
        found = trials.aclr(design, corner, self.min_aclr)
        aclrs = found.aclr_db, found.aclr_high, found.aclr_low
        return CornerFigure(corner, found, *(10 ** ((self.min_aclr - db) / 20) for db in aclrs))

    def _remember(self, failure: CornerFigure) -> CornerFigure:
        key = failure.corner, type(failure.result)
        self._failures.pop(key, None)
        self._failures[key] = failure
        return failure
