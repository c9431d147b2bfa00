"""All that a source, a sink and a reset may do to a core, and what they then expect of it."""

from collections.abc import Iterator
from typing import NamedTuple

from sdchain_cosim.dut.target import Target

FREE = None
"""A flag that may have either value, and is not tried with each."""


class Beat(NamedTuple):
    """A beat that was offered: its number in its vector, its vector's turn, and its flags."""

    step: int
    turn: int
    last: bool
    first: bool


class Observer(NamedTuple):
    """What the ports have shown since the reset, as far as it still matters.

    `beats` are the newest first. The newest is still `waiting` for ready, or else was accepted.
    `inside` beats were accepted and have not come out. `resetting` counts the clocks of a reset
    that are left, and `lead` those before the first beat. A core without an output valid has a
    `flight` bit for each clock of its latency.
    """

    resetting: int = 0
    lead: int = 0
    beats: tuple[Beat, ...] = ()
    waiting: bool = False
    inside: int = 0
    holding: bool = False
    flight: int = 0


class Move(NamedTuple):
    """The inputs of one clock. `data` is the age of the beat on offer, or None for junk.

    A `new` beat has the age -1 until the clock ends. Outputs count only if they are `watched`.
    """

    flags: dict[str, int | None]
    data: int | None = None
    new: Beat | None = None
    watched: bool = True
    zeros: bool = False


class Environment:
    """With `endless`, a linear array's vectors may have any length, and steps stop being counted
    once every tap reaches. That takes far fewer states, but does not suit a core that counts."""

    def __init__(self, target: Target, *, endless: bool) -> None:
        self._interface, layout = target.interface, target.interface.layout
        self._steps, self._endless = layout.antennas // layout.lanes, endless
        self._most = _last_distinct_step(target) if endless else self._steps - 1

    @staticmethod
    def may_be_endless(target: Target) -> bool:
        design, interface = target.core.design, target.interface
        is_line = design.array.axes == 1 and design.loop_shape == design.array.shape
        is_long = (
            _last_distinct_step(target) + 2 < interface.layout.antennas // interface.layout.lanes
        )
        return (
            is_line
            and is_long
            and (
                interface.can_end_early
                or (interface.has("in_first") and not interface.has("in_last"))
            )
        )

    @property
    def reset(self) -> Observer:
        return Observer(resetting=self._interface.resetting_cycles)

    def next_place(self, observer: Observer) -> tuple[int, int]:
        """The step and the turn of the next beat."""
        if not observer.beats or self._ends_group(observer.beats[0]):
            return 0, 0
        step, turn, *_ = observer.beats[0]
        if turn + 1 < self._interface.layout.interleave:
            return step, turn + 1
        return min(step + 1, self._most), 0

    def _ends_group(self, beat: Beat) -> bool:
        return beat.last or self._interface.layout.passes_last

    def is_between_vectors(self, observer: Observer) -> bool:
        return self.next_place(observer) == (0, 0)

    def moves(self, observer: Observer) -> Iterator[Move]:
        has = self._interface.has
        junk: dict[str, int | None] = {"in_last": FREE, "in_first": FREE, "dither_enable": FREE}
        if observer.resetting:
            # A source on the same reset still has valid high in the first clock of that reset.
            can_reset, opening = self._interface.can_reset, observer == self.reset
            valid, ready = (FREE if opening else 0, FREE) if can_reset else (0, 1)
            yield Move(junk | {"reset": 1, "in_valid": valid, "out_ready": ready}, watched=False)
            return
        if observer.lead and not has("in_valid"):
            yield Move({"in_last": 1}, watched=False, zeros=True)
            return
        if has("clock_enable") and not observer.lead:
            yield Move(junk | {"disable": 1, "in_valid": FREE, "out_ready": FREE}, watched=False)
        for ready in (1, 0) if has("out_ready") else (1,):
            if observer.waiting:
                yield _offer(observer.beats[0], ready, age=0)
                continue
            if has("in_valid"):
                yield Move(junk | {"out_ready": ready})
            if not observer.lead:
                yield from (_offer(beat, ready, age=-1) for beat in self._next_beats(observer))

    def _next_beats(self, observer: Observer) -> list[Beat]:
        interface, (step, turn) = self._interface, self.next_place(observer)
        if interface.layout.passes_last:
            return [Beat(0, 0, last, not last) for last in (False, True)]
        lasts = [False]
        if turn == interface.layout.interleave - 1:
            if step == self._steps - 1 and not self._endless:
                lasts = [True]
            elif interface.can_end_early or self._endless:
                lasts = [False, True]
        return [Beat(step, turn, last, step == turn == 0) for last in lasts]

    def after_unwatched(self, observer: Observer, move: Move) -> list[Observer]:
        """The observers that can follow a clock of the reset, of the set-up, or without enable."""
        if observer.resetting == 1:
            return [Observer(lead=self._interface.lead_cycles), observer]
        if observer.resetting:
            return [observer._replace(resetting=observer.resetting - 1)]
        return [observer._replace(lead=observer.lead - 1)] if move.zeros else [observer]

    def after(self, observer: Observer, move: Move, *, accepted: bool, valid: bool) -> Observer:
        """The observer after a clock in which the core's ready and valid were these."""
        interface, emitted = self._interface, valid and bool(move.flags["out_ready"])
        waiting, inside = (
            move.data is not None and not accepted,
            observer.inside + accepted - emitted,
        )
        beats = (move.new, *observer.beats) if move.new else observer.beats
        # A core may keep the accumulator of the beat that came out last, for each vector's turn.
        beats = beats[: waiting + inside + interface.layout.interleave]
        flight = 0
        if not interface.has("out_valid"):
            flight = (observer.flight << 1 | accepted) % (1 << (interface.latency or 0))
        return Observer(
            0, max(observer.lead - 1, 0), beats, waiting, inside, valid and not emitted, flight
        )

    def is_due(self, observer: Observer, *, accepted: bool) -> bool:
        """Whether a core without an output valid gives a beat in this clock."""
        return bool((observer.flight << 1 | accepted) >> (self._interface.latency or 0) & 1)


def _offer(beat: Beat, ready: int, *, age: int) -> Move:
    flags: dict[str, int | None] = {
        "in_valid": 1,
        "out_ready": ready,
        "in_last": int(beat.last),
        "in_first": int(beat.first),
    }
    return Move(flags, data=age, new=beat if age < 0 else None)


def _last_distinct_step(target: Target) -> int:
    """From this step of a vector on, every tap reaches every lane."""
    reach = max((tap.delay[-1] for tap in target.core.design.require_fixed().taps), default=0)
    return max(-(-reach // target.interface.layout.lanes), 1)
