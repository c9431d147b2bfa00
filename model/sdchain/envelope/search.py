"""Tells quickly whether one design after another keeps an envelope."""

from dataclasses import replace

from sdchain.records.design import Design

from .corners import Corner, list_corners
from .measure import CornerEvm, CornerTrials, worst_of

_SCREEN_TRIALS = 3  # for each direction


class EnvelopeScreen:
    """Holds designs to `max_evm` on one set of trials.

    Most designs fail where an earlier one did, so that direction of that corner is tried first.
    """

    def __init__(self, trials: CornerTrials, max_evm: float) -> None:
        self._trials, self.max_evm = trials, max_evm
        self._few = replace(trials, trials=_SCREEN_TRIALS)
        self._corners = list_corners(trials.spec)
        self._failures: dict[Corner, CornerEvm] = {}

    def failure(self, design: Design) -> CornerEvm | None:
        """A corner whose interval is not within the limit, or None if there is none."""
        if found := self.known_failure(design):
            return found
        for corner in self._corners:
            if (found := self._few.measure(design, corner)).evm_low > self.max_evm:
                return self._remember(found)
        for corner in sorted(self._corners, key=lambda corner: -corner.users):
            if (found := self._trials.measure(design, corner)).evm_high > self.max_evm:
                return self._remember(found)
        return None

    def known_failure(self, design: Design) -> CornerEvm | None:
        """Like `failure`, but only where earlier designs failed."""
        for known in reversed(self._failures.values()):
            if (found := self.again(design, known)).evm_high > self.max_evm:
                return self._remember(found)
        return None

    def again(self, design: Design, known: CornerEvm) -> CornerEvm:
        """The design's EVM in the corner, and at the direction, of an earlier result."""
        return self._trials.measure(design, known.corner, only=known)

    def rough_worst(self, design: Design) -> CornerEvm:
        """The worst corner on a few trials: enough to rank designs, but not to pass one."""
        return worst_of([self._few.measure(design, corner) for corner in self._corners])

    def _remember(self, failure: CornerEvm) -> CornerEvm:
        self._failures.pop(failure.corner, None)
        self._failures[failure.corner] = failure
        return failure
