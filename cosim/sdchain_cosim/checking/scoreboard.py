"""A scoreboard that checks a core against the fixed-point model inside the user's own bench."""

from collections import deque
from contextlib import suppress
from typing import SupportsInt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError, modulate_fixed
from sdchain.modulator.front import checked_enable
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.dut.beats import Layout, Output, unpack
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.plan import checked_signal
from sdchain_hdl import Core

from .compare import first_mismatch

_Flags = NDArray[np.bool_]


class Scoreboard:
    """Queues the output beats that the model expects, and checks the core's beats against them.

    It needs no simulator. Any wrong output raises `AssertionError`, including a value that is not
    an integer or does not fit its port. A `Core` gives the order and the packing of the beats; a
    `Design` is taken to mean its default stream core.
    """

    def __init__(self, core: Design | Core) -> None:
        core = core if isinstance(core, Core) else Core(core)
        self._design, self._layout = core.design, Layout.of(core)
        self._queue: deque[Output] = deque()
        self._beat = 0
        self.samples = self._vectors = 0

    @property
    def pending(self) -> int:
        """Beats that are expected and have not been checked."""
        return sum(map(len, self._queue)) - self._beat

    def expect(
        self, words: ArrayLike, *, design: Design | None = None, dither_enable: ArrayLike = True
    ) -> list[tuple[int, bool]]:
        """Queue the model's output for input words of shape (T, *array shape, 2).

        Returns the (tdata, tlast) of each input beat to send. For a programmable core, `design`
        gives the taps that are active for these words. With a front end they are baseband words,
        and `dither_enable` is the value of that port, one for all vectors or one for each.
        """
        layout, raw = self._layout, checked_signal(self._design, words)
        if len(raw) % layout.interleave:
            raise InputError(
                f"words: needs a multiple of {layout.interleave} vectors, not {len(raw)}"
            )
        if design is not None and _port_format(design) != _port_format(self._design):
            raise InputError("design: must have the array shape, levels and input word of the core")
        burst = Burst(words=raw)
        if self._design.front:
            dither = checked_enable(dither_enable, len(raw))
            burst = Burst(words=raw, port=raw, dither=dither, start=self._vectors)
            self._vectors += len(raw)
        taps = design or self._design
        loop_input = loop_words(self._design, taps, burst, recompute=True)
        self._queue.append(layout.expected(modulate_fixed(taps, loop_input)))
        data = layout.pack_input(raw)
        return list(zip(data, layout.framing(len(data)).last.tolist(), strict=True))

    def check_beat(
        self, tdata: SupportsInt, tuser: SupportsInt | None = None, tlast: SupportsInt | None = None
    ) -> None:
        """Check the next output beat, packed as on the ports of a generated core.

        Pass cocotb values unconverted, so that an X or a Z is reported. A flag that is None is not
        compared.
        """
        layout = self._layout
        data = _unsigned("tdata", tdata, bits=2 * layout.output_bits * layout.lanes)
        self._check(
            layout.unpack_output([data]),
            _flags("tuser", tuser, layout.lanes),
            _flags("tlast", tlast, 1),
        )

    def check_sample(
        self,
        i: SupportsInt,
        q: SupportsInt,
        *,
        overload: SupportsInt | None = None,
        last: SupportsInt | None = None,
    ) -> None:
        """Check the next pair of codes and any flags given, for a core with one sample per beat."""
        if self._layout.lanes > 1:
            raise InputError("a chain has a whole vector in each beat; use check_beat")
        codes = np.array([[[_integer("i", i), _integer("q", q)]]])
        self._check(codes, _flags("overload", overload, 1), _flags("last", last, 1))

    def reset(self) -> None:
        """Discard the pending beats. Call this when the core is reset."""
        self._queue.clear()
        self._vectors = 0
        self._beat = 0

    def finish(self) -> None:
        """Fail if output is missing, or if nothing was ever compared."""
        if self.pending:
            raise AssertionError(f"missing output: {self.pending} beats never came")
        if not self.samples:
            raise AssertionError("nothing was compared")

    def _check(self, data: np.ndarray, overload: _Flags | None, last: _Flags | None) -> None:
        if not self._queue:
            raise AssertionError("surplus output: no beat is expected")
        expected = self._queue[0]
        actual = Output(data, overload=None if overload is None else overload[None], last=last)
        if mismatch := first_mismatch(self._design, self._layout, expected, actual, self._beat):
            raise AssertionError(str(mismatch))
        self.samples += self._layout.lanes
        self._beat = (self._beat + 1) % len(expected)
        if not self._beat:
            self._queue.popleft()


def _port_format(design: Design) -> tuple[object, ...]:
    """The properties of a design that fix a core's ports, so that new taps cannot change them."""
    return design.array.shape, design.levels, design.port_word


def _integer(name: str, value: SupportsInt) -> int:
    """The exact integer that `value` holds. `int` alone would truncate 2.9 and parse a string."""
    # This test comes first, because COCOTB_RESOLVE_X lets int() turn an X into a number.
    if not getattr(value, "is_resolvable", True):
        raise AssertionError(f"X or Z in the output: {value}")
    with suppress(TypeError, ValueError, OverflowError):
        number = int(value)
        if hasattr(value, "is_resolvable") or number == value:
            return number
    raise AssertionError(f"{name} must be an integer, not {value!r}")


def _unsigned(name: str, value: SupportsInt, *, bits: int) -> int:
    number = _integer(name, value)
    if not 0 <= number < 1 << bits:
        width = "1 bit" if bits == 1 else f"{bits} bits"
        raise AssertionError(f"{name} {number:#x} does not fit {width}")
    return number


def _flags(name: str, value: SupportsInt | None, count: int) -> _Flags | None:
    """The `count` bits of `value`, lowest first, or None if the flags were not given."""
    if value is None:
        return None
    return unpack([_unsigned(name, value, bits=count)], count, 1)[0].astype(bool)
