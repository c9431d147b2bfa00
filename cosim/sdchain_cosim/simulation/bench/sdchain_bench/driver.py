"""The source, sink and protocol monitor of one burst, as a generator over clock cycles.

The driver only records the core's output, and the caller compares it with the model afterwards. In
each cycle the generator yields the harness's `drive` word, and is sent the `seen` word as a string
of bits.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from random import Random
from typing import Any

from .words import DRIVE_DATA, DRIVE_FLAGS, drive_mask, drive_word, reset_word, seen_index

RESET, VALID, READY, DISABLE = map(drive_mask, ("reset", "in_valid", "out_ready", "disable"))
IN_READY, OUT_VALID = seen_index("in_ready"), seen_index("out_valid")
# A beat is the part of `drive` from `in_last` upward: the sideband flags and the data.
BEAT_SHIFT = DRIVE_FLAGS.index("in_last")
_FRAMING = drive_word(in_last=True, in_first=True) >> BEAT_SHIFT

# The lengths of a forced pause. They vary, since a flag that wrongly toggles in every idle clock
# would be right again after each pause of an even length.
_FORCED_PAUSE_CYCLES = (2, 3, 4)
_RANDOM_DRAIN_CYCLES = 4
_BEATS_AFTER_LONG_STALL = 24
_RECORDED = (
    *("cycle", "accepted", "emitted", "payloads", "idle_cycles", "held_cycles"),
    *("disabled", "last_seen", "violation"),
)

Cycles = Generator[int, str, None]


class Violation(Exception):
    """The core broke the protocol. The arguments are the kind of fault and a description."""


def pauses(random: Random, share: float) -> Iterator[bool]:
    """Yield for each cycle whether to pause, which is so in about `share` of all cycles.

    Most pauses last one cycle. A few are long, so that the core's buffers fill.
    """
    if not share:
        yield from repeat(False)
    while True:
        run = random.randrange(2, 12) if random.random() < 0.06 else 1
        yield from repeat(random.random() < share, run)


@dataclass(kw_only=True)
class Driver:
    """Resets the core, sends `beats`, and collects as many output beats.

    - `gaps`, `stalls` and `disables` are the shares of cycles in which the source is idle, the sink
      is not ready, and the clock enable is low.
    - A `lazy` sink becomes ready only after it has seen valid.
    - `linger` has the beat numbers before which a pause is forced: on the source if `gaps` is not
      0, and on the sink if `stalls` is not 0.
    - With `cut`, the burst ends once that many beats are in (or out, if `cut_at_output`) and the
      sink has then stalled for `jam` cycles. The next reset then comes while the core is busy.
    - After `long_stall_at` beats, the clock enable, the source and the sink each pause in turn for
      `long_stall` cycles.
    - `script` has a letter for each of the first clocks, which sets valid, ready and the clock
      enable. `stimulus.bursts.Traffic` defines the letters.

    The fields from `reset_cycles` to `latency` come from `Interface.bench_constants`.
    """

    beats: list[int]
    beat_bits: int
    seed: int
    gaps: float
    stalls: float
    disables: float
    lazy: bool
    linger: frozenset[int]
    cut: int | None
    jam: int
    cut_at_output: bool
    long_stall: int
    long_stall_at: int
    script: str
    reset: bool
    reset_inputs: tuple[bool, bool, bool, int] | None
    reset_cycles: int
    lead_cycles: int
    patience: int
    quiet_cycles: int
    has_reset: bool
    has_clock_enable: bool
    has_in_valid: bool
    has_out_valid: bool
    has_out_ready: bool
    # Without an output valid, each beat's output is sampled this many cycles after its input.
    latency: int

    cycle: int = 0
    accepted: list[int] = field(default_factory=list)
    emitted: list[int] = field(default_factory=list)
    payloads: list[str] = field(default_factory=list)
    idle_cycles: int = 0
    held_cycles: int = 0
    disabled: list[int] = field(default_factory=list)
    last_seen: str = ""
    violation: tuple[str, ...] | None = None
    streaming: bool = False
    forced_disables: int = 0
    # The bus master sets these: no more than `beat_limit` beats are sent, and the burst does not
    # end while `bus_busy`.
    beat_limit: float = float("inf")
    bus_busy: bool = False

    def record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _RECORDED}

    def play(self) -> Cycles:
        random = Random(self.seed)
        if self.reset:
            yield from self._reset(random)
        cycles = self._stream(random)
        disabling = self.disables or self.long_stall or "d" in self.script
        if self.has_clock_enable and disabling:
            cycles = self._with_clock_enable(cycles)
        try:
            yield from cycles
        except Violation as violation:
            self.violation = violation.args

    def _reset(self, random: Random) -> Cycles:
        # A source that shares the reset may still have valid high in its first cycle.
        random_flags = (random.random() < 0.5 for _ in range(3))
        valid, framing, ready, false_start = self.reset_inputs or (*random_flags, 0)
        if false_start:
            # An earlier reset, and `false_start` clocks of a set-up that this reset interrupts.
            for cycle in range(self.reset_cycles + false_start):
                yield drive_word(reset=cycle < self.reset_cycles)
        if not self.has_reset:
            valid, ready = False, True
        flags = reset_word(valid, framing, ready)
        for _ in range(self.reset_cycles):
            yield random.getrandbits(self.beat_bits + BEAT_SHIFT - DRIVE_DATA) << DRIVE_DATA | flags
            flags &= ~VALID
        # A core without a valid takes a sample in each set-up clock, so each is marked as last.
        for _ in range(0 if self.has_in_valid else self.lead_cycles):
            yield drive_word(in_last=True)

    def _with_clock_enable(self, cycles: Cycles) -> Cycles:
        """Pass `cycles` on, inserting cycles with the clock enable low and random other inputs."""
        random = Random(self.seed + 4)
        scripted = (letter == "d" for letter in self.script[self._idle_cycles_after_reset() :])
        disables, drive = chain(scripted, pauses(random, self.disables)), next(cycles)
        while True:
            while self.streaming and (self.forced_disables or next(disables)):
                self.forced_disables = max(self.forced_disables - 1, 0)
                self.disabled.append(self.cycle)
                yield random.getrandbits(self.beat_bits + BEAT_SHIFT) & ~RESET | DISABLE
            try:
                drive = cycles.send((yield drive))
            except StopIteration:
                return

    def _idle_cycles_after_reset(self) -> int:
        """Valid stays low for one clock after a reset, as AXI requires, and during the set-up."""
        return self.lead_cycles if self.reset and self.has_in_valid else 0

    def _stream(self, random: Random) -> Cycles:
        beats, accepted, emitted = self.beats, self.accepted, self.emitted
        gaps = pauses(Random(self.seed + 1), self.gaps if self.has_in_valid else 0)
        stalls = pauses(Random(self.seed + 2), self.stalls if self.has_out_ready else 0)
        pause_lengths = map(Random(self.seed + 3).choice, repeat(_FORCED_PAUSE_CYCLES))
        lazy, fixed_latency = self.lazy and self.has_out_ready, not self.has_out_valid
        lead, script = self._idle_cycles_after_reset(), self.script.replace("d", "")
        total, cut, jam, quiet = len(beats), self.cut, self.jam, self.quiet_cycles
        source_pause_beats = self.linger if self.gaps and self.has_in_valid else ()
        sink_pause_beats = self.linger if self.stalls and self.has_out_ready else ()
        offering, stalled_output, deadline = False, None, self.patience
        source_wait, sink_wait = lead, 0
        # If the reset's framing flags are low, they stay low until the first beat: a stray `last`
        # could clear a register that lacks a reset, and hide that fault.
        no_early_framing = self.reset_inputs and not self.reset_inputs[1]
        # The cycles that are left of the long pauses of the clock enable, the source and the sink.
        long_disable = self.long_stall
        long_idle = self.long_stall if self.has_in_valid else 0
        long_sink_stall = self.long_stall if self.has_out_ready else 0
        idle_beat = 0
        while True:
            sent, received, cycle = len(accepted), len(emitted), self.cycle
            ready = not next(stalls) and not sink_wait and (stalled_output is not None or not lazy)
            self.streaming = cycle >= lead
            if cycle < len(script):
                ready, deadline = script[cycle] in "rb", cycle + self.patience
                ready = ready or not self.has_out_ready
                if self.streaming and self.has_in_valid:
                    source_wait = int(script[cycle] not in "vb")
            if self.long_stall and sent >= self.long_stall_at:
                self.forced_disables, long_disable = long_disable, 0
                if long_idle:
                    long_idle, source_wait, deadline = long_idle - 1, 1, cycle + self.patience
                elif long_sink_stall:
                    # Count only cycles in which no beat went in, so that every buffer is full.
                    if accepted[-1] < cycle - 1:
                        long_sink_stall -= 1
                    ready, deadline = False, cycle + self.patience
                elif cut is not None:
                    cut = min(cut, sent + _BEATS_AFTER_LONG_STALL)
            if cut is not None and (received if self.cut_at_output else sent) >= cut:
                if not jam or (received == total and not self.has_in_valid):
                    return
                jam, ready = jam - 1, not self.has_out_ready
            elif received == total and not self.bus_busy:
                if not quiet or not self.has_in_valid:
                    return
                quiet -= 1
            if not offering and not next(gaps) and not source_wait:
                offering = sent < total and sent < self.beat_limit
            if offering:
                outputs = yield beats[sent] << BEAT_SHIFT | VALID | (READY if ready else 0)
            else:
                if 0 < sent < total:
                    self.idle_cycles += 1
                if source_wait:
                    source_wait -= 1
                # Idle data is random, but constant while a long pipeline drains, which simulates
                # far faster.
                if sent < total or cycle < accepted[-1] + _RANDOM_DRAIN_CYCLES:
                    idle_beat = random.getrandbits(self.beat_bits)
                # Both framing flags are high in every other idle cycle, so no pause lacks them.
                if cycle < lead and no_early_framing:
                    idle = idle_beat & ~_FRAMING
                else:
                    idle = idle_beat | _FRAMING if cycle % 2 else idle_beat
                outputs = yield idle << BEAT_SHIFT | (READY if ready else 0)

            self.last_seen = outputs
            in_ready, valid = outputs[IN_READY], outputs[OUT_VALID]
            if in_ready not in "01" or valid not in "01":
                which = "the input's ready" if in_ready not in "01" else "the output's valid"
                raise Violation("unknown", f"{which} is X or Z")
            if offering and in_ready == "1":
                accepted.append(cycle)
                offering, sent, deadline = False, sent + 1, cycle + self.patience
                source_wait = next(pause_lengths) if sent in source_pause_beats else 0
            if fixed_latency:
                is_due = received < sent and accepted[received] + self.latency == cycle
                valid = "1" if is_due else "0"
            if stalled_output is not None and outputs[OUT_VALID:] != stalled_output:
                what = "the output changed" if valid == "1" else "valid fell"
                raise Violation("hold", f"{what} while beat {received} was waiting for ready")
            if valid == "1":
                if received == sent:
                    raise Violation(
                        "surplus", f"output beat {received} has no input: {sent} went in"
                    )
                stalled_output = None if ready else outputs[OUT_VALID:]
                if not ready:
                    self.held_cycles += 1
                    if sink_wait:
                        sink_wait -= 1
                else:
                    sink_wait = next(pause_lengths) if received + 1 in sink_pause_beats else 0
                    emitted.append(cycle)
                    self.payloads.append(outputs[OUT_VALID + 1 :])
                    deadline = cycle + self.patience
            if received >= self.beat_limit:
                deadline = cycle + self.patience
            if cycle > deadline and received < total:
                raise Violation("missing", self._timeout_message(lazy=lazy))
            self.cycle += 1

    def _timeout_message(self, *, lazy: bool) -> str:
        sent, received = len(self.accepted), len(self.emitted)
        hint = ""
        if lazy:
            hint = "; this sink waits for valid, so valid must not wait for ready"
        elif not received:
            hint = "; check the reset's polarity, the handshake ports, the constants and the set-up"
        return (
            f"no handshake for {self.patience} cycles, after {sent} of {len(self.beats)} beats "
            f"went in and {received} came out{hint}"
        )
