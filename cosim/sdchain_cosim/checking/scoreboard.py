"""The model as a scoreboard, for the user's own bench."""

from collections import deque
from typing import SupportsInt

import numpy as np
from numpy.typing import ArrayLike

from sdchain import Design, InputError, modulate_fixed
from sdchain_cosim.dut.beats import Layout, Output, unpack
from sdchain_cosim.stimulus.plan import checked_signal
from sdchain_hdl import Core

from .compare import first_mismatch


class Scoreboard:
    """Expected output beats, in order. It needs no simulator, and fails with `AssertionError`.

    A `Core` gives the order and the packing of the beats; a design stands for its stream core.
    """

    def __init__(self, core: Design | Core) -> None:
        core = core if isinstance(core, Core) else Core(core)
        self._design, self._layout = core.design, Layout.of(core)
        self._queue: deque[Output] = deque()
        self._beat = 0
        self.samples = 0

    @property
    def pending(self) -> int:
        """Beats that are expected and have not been checked."""
        return sum(map(len, self._queue)) - self._beat

    def expect(self, words: ArrayLike, *, design: Design | None = None) -> list[tuple[int, bool]]:
        """Queue the output for input words of shape (T, *array shape, 2), under the taps of
        `design` if one is given. Returns the (tdata, tlast) of each input beat to send."""
        layout, raw = self._layout, checked_signal(self._design, words)
        if len(raw) % layout.interleave:
            raise InputError(
                f"words: needs a multiple of {layout.interleave} vectors, not {len(raw)}"
            )
        self._queue.append(layout.expected(modulate_fixed(design or self._design, raw)))
        data = layout.pack_input(raw)
        return list(zip(data, layout.framing(len(data))[1].tolist(), strict=True))

    def check_beat(
        self, tdata: SupportsInt, tuser: SupportsInt | None = None, tlast: SupportsInt | None = None
    ) -> None:
        """Check the next output beat, as our ports carry it. Pass cocotb values unconverted."""
        lanes, value = self._layout.lanes, _number(tdata)
        if not 0 <= value < 1 << 16 * lanes:
            raise AssertionError(f"tdata {value:#x} does not fit {16 * lanes} bits")
        self._check(self._layout.unpack_output([value]), tuser, tlast)

    def check_sample(
        self,
        i: SupportsInt,
        q: SupportsInt,
        *,
        overload: SupportsInt | None = None,
        last: SupportsInt | None = None,
    ) -> None:
        """Check the next pair of codes, for a core with one sample a beat."""
        if self._layout.lanes > 1:
            raise InputError("a chain has a whole vector in each beat; use check_beat")
        self._check(np.array([[[_number(i), _number(q)]]]), overload, last)

    def reset(self) -> None:
        """Forget what is pending, as the core does in a reset."""
        self._queue.clear()
        self._beat = 0

    def finish(self) -> None:
        """Fail if output is missing, or if nothing was ever compared."""
        if self.pending:
            raise AssertionError(f"missing output: {self.pending} beats never came")
        if not self.samples:
            raise AssertionError("nothing was compared")

    def _check(self, data: np.ndarray, flags: SupportsInt | None, last: SupportsInt | None) -> None:
        if not self._queue:
            raise AssertionError("surplus output: no beat is expected")
        lanes, expected = self._layout.lanes, self._queue[0]
        actual = Output(
            data,
            overload=None if flags is None else unpack([_number(flags)], lanes, 1).astype(bool),
            last=None if last is None else np.array([bool(_number(last))]),
        )
        if mismatch := first_mismatch(self._design, self._layout, expected, actual, self._beat):
            raise AssertionError(str(mismatch))
        self.samples += lanes
        self._beat = (self._beat + 1) % len(expected)
        if not self._beat:
            self._queue.popleft()


def _number(value: SupportsInt) -> int:
    # int() alone would let COCOTB_RESOLVE_X turn an X into a number.
    if not getattr(value, "is_resolvable", True):
        raise AssertionError(f"X or Z in the output: {value}")
    return int(value)
