"""The inputs that a source, a sink and a reset may give a core, and the record of its ports."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from sdchain_cosim.dut.target import Target

FREE = None
"""A flag that may have either value. It is treated as unknown, rather than tried with each."""

JUNK_FLAGS: dict[str, int | None] = {"in_last": FREE, "in_first": FREE, "dither_enable": FREE}

VectorLength = Literal["whole", "any", "endless"]
"""The vectors that are sent: "whole" arrays, "any" length that the core allows, or "endless".

An endless vector may be longer than the array, and its steps are counted only until every tap
reaches back within it. That takes far fewer states, but does not suit a core that counts antennas.
"""


class Beat(NamedTuple):
    """Beat number `step` of a vector. `turn` says which of the interleaved vectors that is."""

    step: int
    turn: int
    last: bool
    first: bool


class Monitor(NamedTuple):
    """The part of the ports' history since the reset that later checks need.

    `beats` are the recent input beats, the newest first. The newest may still be `waiting` for
    ready. `inside` beats were accepted and have not come out, and `holding` means that an output
    beat waits for ready. `resetting` counts the clocks of a reset that are left, and
    `setup_clocks` the idle clocks left before the first beat. For a core without an output valid,
    `in_flight` has a bit for each clock of its latency.
    """

    resetting: int = 0
    setup_clocks: int = 0
    beats: tuple[Beat, ...] = ()
    waiting: bool = False
    inside: int = 0
    holding: bool = False
    in_flight: int = 0


class Inputs(NamedTuple):
    """The inputs of one clock. `age` names the beat on offer; with None, the data is junk.

    A `new` beat has the age -1 until the clock ends. The outputs count only if it is `checked`.
    With `zeros`, the data is zero.
    """

    flags: dict[str, int | None]
    age: int | None = None
    new: Beat | None = None
    checked: bool = True
    zeros: bool = False


class Environment:
    """Lists the inputs that the protocol allows in a clock, and updates the monitor after it."""

    disabled = Inputs(
        JUNK_FLAGS | {"disable": 1, "in_valid": FREE, "out_ready": FREE}, checked=False
    )

    def __init__(self, target: Target, lengths: VectorLength) -> None:
        self._interface, layout = target.interface, target.interface.layout
        self._steps, self._endless = layout.antennas // layout.lanes, lengths == "endless"
        self._ends_early = self._endless or (lengths == "any" and target.interface.can_end_early)
        self._highest_step = _last_distinct_step(target) if self._endless else self._steps - 1

    @staticmethod
    def may_be_endless(target: Target) -> bool:
        design, interface, layout = target.core.design, target.interface, target.interface.layout
        is_line = design.array.axes == 1 and design.loop_shape == design.array.shape
        is_long = _last_distinct_step(target) + 2 < layout.antennas // layout.lanes
        is_framed_by_first = interface.has("in_first") and not interface.has("in_last")
        return is_line and is_long and (interface.can_end_early or is_framed_by_first)

    @property
    def reset(self) -> Monitor:
        return Monitor(resetting=self._interface.resetting_cycles)

    def next_place(self, monitor: Monitor) -> tuple[int, int]:
        """The `step` and the `turn` of the next `Beat`."""
        if not monitor.beats or self._ends_group(monitor.beats[0]):
            return 0, 0
        step, turn, *_ = monitor.beats[0]
        if turn + 1 < self._interface.layout.interleave:
            return step, turn + 1
        return min(step + 1, self._highest_step), 0

    def _ends_group(self, beat: Beat) -> bool:
        return beat.last or self._interface.layout.passes_last

    def holds_a_vector_end(self, monitor: Monitor) -> bool:
        """Whether a beat that ends a vector was accepted, and has not come out."""
        return any(map(self._ends_group, monitor.beats[monitor.waiting :][: monitor.inside]))

    def possible_inputs(self, monitor: Monitor) -> Iterator[Inputs]:
        has = self._interface.has
        if monitor.resetting:
            # A source on the same reset still has valid high in the first clock of that reset.
            can_reset, is_first = self._interface.can_reset, monitor == self.reset
            valid, ready = (FREE if is_first else 0, FREE) if can_reset else (0, 1)
            yield Inputs(
                JUNK_FLAGS | {"reset": 1, "in_valid": valid, "out_ready": ready}, checked=False
            )
            return
        if monitor.setup_clocks and not has("in_valid"):
            yield Inputs({"in_last": 1}, checked=False, zeros=True)
            return
        if has("clock_enable") and not monitor.setup_clocks:
            yield self.disabled
        for ready in (1, 0) if has("out_ready") else (1,):
            if monitor.waiting:
                yield offer(monitor.beats[0], ready, age=0)
                continue
            if has("in_valid"):
                yield Inputs(JUNK_FLAGS | {"out_ready": ready})
            if not monitor.setup_clocks:
                yield from (offer(beat, ready, age=-1) for beat in self.next_beats(monitor))

    def next_beats(self, monitor: Monitor) -> list[Beat]:
        interface, (step, turn) = self._interface, self.next_place(monitor)
        if interface.layout.passes_last:
            return [Beat(0, 0, last, not last) for last in (False, True)]
        lasts = [False]
        if turn == interface.layout.interleave - 1:
            if step == self._steps - 1 and not self._endless:
                lasts = [True]
            elif self._ends_early:
                lasts = [False, True]
        return [Beat(step, turn, last, step == turn == 0) for last in lasts]

    def after_unchecked(self, monitor: Monitor, inputs: Inputs) -> list[Monitor]:
        """The monitors that can follow a clock of the reset, of the set-up, or without enable."""
        if monitor.resetting == 1:
            return [Monitor(setup_clocks=self._interface.lead_cycles), monitor]
        if monitor.resetting:
            return [monitor._replace(resetting=monitor.resetting - 1)]
        return (
            [monitor._replace(setup_clocks=monitor.setup_clocks - 1)] if inputs.zeros else [monitor]
        )

    def after(self, monitor: Monitor, inputs: Inputs, *, accepted: bool, valid: bool) -> Monitor:
        """The monitor after a clock, given whether a beat was accepted and the output valid."""
        interface, emitted = self._interface, valid and bool(inputs.flags["out_ready"])
        waiting = inputs.age is not None and not accepted
        inside = monitor.inside + accepted - emitted
        beats = (inputs.new, *monitor.beats) if inputs.new else monitor.beats
        # A core may still hold the accumulator of each interleaved vector's last output beat.
        beats = beats[: waiting + inside + interface.layout.interleave]
        flight = 0
        if not interface.has("out_valid"):
            flight = (monitor.in_flight << 1 | accepted) % (1 << (interface.latency or 0))
        return Monitor(
            0,
            max(monitor.setup_clocks - 1, 0),
            beats,
            waiting,
            inside,
            valid and not emitted,
            flight,
        )

    def is_due(self, monitor: Monitor, *, accepted: bool) -> bool:
        """Whether a core without an output valid gives a beat in this clock."""
        return bool((monitor.in_flight << 1 | accepted) >> (self._interface.latency or 0) & 1)


def offer(beat: Beat, ready: int | None, *, age: int) -> Inputs:
    flags: dict[str, int | None] = {
        "in_valid": 1,
        "out_ready": ready,
        "in_last": int(beat.last),
        "in_first": int(beat.first),
    }
    return Inputs(flags, age=age, new=beat if age < 0 else None)


def _last_distinct_step(target: Target) -> int:
    """From this step of a vector on, every tap reaches every lane."""
    reach = max((tap.delay[-1] for tap in target.core.design.require_fixed().taps), default=0)
    return max(-(-reach // target.interface.layout.lanes), 1)
