"""Visits every state of a core's control, with symbols for the data that its registers hold.

Flip-flops that the data cannot affect are control, and have plain values. Each combination of them
with an `Observer` is one state. In it, every other flip-flop has one symbolic value, in terms of
the recent samples; where two paths into a state disagree, that value becomes unknown. When no state
changes any more, these values are an invariant, which covers all inputs for all time.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import cache
from graphlib import CycleError, TopologicalSorter

from sdchain import ToolError
from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import (
    DRIVE_DATA,
    DRIVE_FLAGS,
    bit_positions,
)

from . import forms
from .bdd import FALSE, Node
from .circuit import Circuit, UnprovedError
from .environment import Beat, Environment, Move, Observer
from .forms import ACCUMULATOR, Sample
from .machine import Machine
from .values import Bits, Cause, Values, first_unknown, is_unknown

CODES, OVERLOAD, FRAMING, HANDSHAKES, PROGRESS = CLAIMS = (
    "codes",
    "overload",
    "framing",
    "handshakes",
    "progress",
)

_MOST_STATES = 40_000
_MOST_INSIDE = 300
_MOST_CAUSES = 12
_VISITS_AFTER_A_FAILURE = 5000  # to prove the other claims all the same

Key = tuple[Observer, Bits]


@dataclass
class Findings:
    """For each claim that was not proved, the causes. It is `complete` if all states were seen."""

    causes: dict[str, list[Cause]] = field(default_factory=dict)
    complete: bool = False
    states: int = 0

    def add(self, claim: str, cause: Cause) -> None:
        known = self.causes.setdefault(claim, [])
        if len(known) < _MOST_CAUSES and cause not in known:
            known.append(cause)


class Search:
    def __init__(self, target: Target, circuit: Circuit, values: Values, *, endless: bool) -> None:
        self._target, self._values, layout = target, values, target.interface.layout
        self._machine, self._environment = (
            Machine(circuit, values),
            Environment(target, endless=endless),
        )
        self._at = bit_positions(layout.lanes, layout.input_bits, layout.output_bits)
        self._control = self._find_control(circuit)
        self._states: dict[Key, Bits] = {}
        self._pending: deque[Key] = deque()
        self._queued: set[Key] = set()
        self._stalls: dict[Key, set[Key]] = {}
        self._checked: set[tuple[Bits, int, int]] = set()
        self._data = cache(self._data_of)
        self._stale = [
            values.unknown(f"{it.place} holds different values in one state of the control")
            for it in self._machine.flip_flops
        ]
        self.findings = Findings()

    def _find_control(self, circuit: Circuit) -> list[int]:
        """The flip-flops that no data reaches. `last` is data, unless a handshake needs it."""
        machine, drive, seen, at = (
            self._machine,
            circuit.ports["drive"],
            circuit.ports["seen"],
            self._at,
        )
        data = machine.fan_out(drive[DRIVE_DATA:])
        framing = machine.fan_out([drive[at["DRIVE_IN_LAST"]], drive[at["DRIVE_IN_FIRST"]]])
        data |= framing - machine.cone([seen[at["SEEN_OUT_VALID"]], seen[at["SEEN_IN_READY"]]])
        return [n for n, flip_flop in enumerate(machine.flip_flops) if flip_flop.q not in data]

    def run(self, deadline: Deadline, progress: Progress) -> None:
        """Fill `findings`. Raises `UnprovedError` if the states cannot all be visited."""
        self._enter(self._environment.reset, self._machine.initial_state())
        visits = clean_visits = 0
        while self._pending:
            if deadline.passed:
                raise ToolError("the proof ran out of time")
            if (visits := visits + 1) % 200 == 0:
                progress("Proving", len(self._states) - len(self._pending), len(self._states))
            self._queued.remove(key := self._pending.popleft())
            self._visit(key)
            self.findings.states = len(self._states)
            if not self.findings.causes:
                clean_visits = visits
            elif visits > clean_visits + _VISITS_AFTER_A_FAILURE:
                return
        try:
            TopologicalSorter(self._stalls).prepare()
        except CycleError:
            self.findings.add(
                PROGRESS, Cause("the core can stand still for ever with a beat to take or to give")
            )
        self.findings.complete = True

    def _enter(self, observer: Observer, state: Bits) -> Key:
        """Merge a state into the one with the same control, and queue that if it changed."""
        # A reset can come in any state, so there all are merged.
        control = () if observer.resetting else tuple([max(state[n], -1) for n in self._control])
        key = observer, control
        if (known := self._states.get(key)) is not None:
            if known == state:
                return key
            merged = [
                a if a == b or (a < 0 and a & 1) else b if b < 0 and b & 1 else stale
                for a, b, stale in zip(known, state, self._stale, strict=True)
            ]
            if (state := tuple(merged)) == known:
                return key
        elif len(self._states) == _MOST_STATES:
            raise UnprovedError(self._too_many_states())
        self._states[key] = state
        if key not in self._queued:
            self._queued.add(key)
            self._pending.append(key)
        return key

    def _too_many_states(self) -> str:
        """Names the register with the most values, which is probably a counter."""
        columns: dict[str, list[int]] = {}
        for column, n in enumerate(self._control):
            columns.setdefault(self._machine.flip_flops[n].place, []).append(column)
        controls = {control for _, control in self._states if control}
        counts = {
            place: len({tuple(it[n] for n in own) for it in controls})
            for place, own in columns.items()
        }
        widest = max(counts, key=counts.__getitem__, default=None)
        blame = f"; {widest} alone takes {counts[widest]:,} values or more" if widest else ""
        return f"the control has more than {_MOST_STATES:,} states{blame}"

    def _visit(self, key: Key) -> None:
        (observer, _), state = key, self._states[key]
        environment, machine = self._environment, self._machine
        steps = {age: beat.step for age, beat in enumerate(observer.beats)}
        machine.load(state, {-1: environment.next_place(observer)[0], **steps})
        self._stalls[key] = set()
        for move in environment.moves(observer):
            machine.drive(self._inputs(move))
            if not move.watched:
                following = machine.next_state()
                for after in environment.after_unwatched(observer, move):
                    self._enter(after, following)
                continue
            accepted, valid = self._check_outputs(observer, move, machine.seen())
            following = machine.next_state()
            after = environment.after(observer, move, accepted=accepted, valid=valid)
            if after.inside > _MOST_INSIDE:
                raise UnprovedError(
                    f"the core can take more than {_MOST_INSIDE} beats and give none"
                )
            entered = self._enter(after, self._values.older(following) if move.new else following)
            # A core may hold back part of a vector until more input comes, but not a whole one.
            owes = move.data is not None or (
                observer.inside and environment.is_between_vectors(observer)
            )
            if owes and not (accepted or valid):
                self._stalls[key].add(entered)
        if self._target.interface.can_reset:
            self._enter(environment.reset, state)

    def _inputs(self, move: Move) -> Bits:
        flags = tuple(
            [
                self._values.junk if (it := move.flags.get(name, 0)) is None else it
                for name in DRIVE_FLAGS
            ]
        )
        if move.data is not None:
            return flags + self._data(move.data)
        return flags + (0 if move.zeros else self._values.junk,) * (
            self._at["DRIVE_BITS"] - DRIVE_DATA
        )

    def _data_of(self, age: int) -> Bits:
        layout, contract, grain = (
            self._target.interface.layout,
            self._values.contract,
            self._target.domain.grain,
        )
        samples = (Sample(age, lane, rail) for lane in range(layout.lanes) for rail in (0, 1))
        words = (forms.combine([(grain, contract.input(sample))]) for sample in samples)
        return tuple(bit for word in words for bit in self._values.word(word, layout.input_bits))

    def _handshake(self, seen: Bits, name: str) -> bool:
        bit = seen[self._at[f"SEEN_{name.upper()}"]]
        nodes = self._values.diagrams((bit,))
        if nodes and (bit := self._values.decided(nodes[0])) in (0, 1):
            return bool(bit)
        cause = (
            self._values.cause(bit)
            if is_unknown(bit)
            else Cause("the data", (bit,) if bit > 0 else ())
        )
        self.findings.add(
            HANDSHAKES, Cause(f"{name} is not settled: {cause.text}", cause.conditions)
        )
        raise UnprovedError(f"{name} is unknown or depends on the data: {cause.text}")

    def _check_outputs(self, observer: Observer, move: Move, seen: Bits) -> tuple[bool, bool]:
        """Whether the beat on offer is accepted, and whether the output is valid."""
        interface = self._target.interface
        accepted = self._handshake(seen, "in_ready") and move.data is not None
        if interface.has("out_valid"):
            valid = self._handshake(seen, "out_valid")
        else:
            valid = self._environment.is_due(observer, accepted=accepted)
        if observer.holding and not valid:
            raise UnprovedError("the output's valid can fall while a beat waits for ready")
        if valid:
            if not (observer.inside or accepted):
                raise UnprovedError("the core can give a beat for which none went in")
            age = observer.inside - 1 + observer.waiting if observer.inside else move.data
            assert age is not None
            beat = move.new if age < 0 else observer.beats[age]
            assert beat is not None
            self._check_beat(seen, age, beat)
        return accepted, valid

    def _check_beat(self, seen: Bits, age: int, beat: Beat) -> None:
        values, at, interface = self._values, self._at, self._target.interface
        for role, wanted in (("out_last", beat.last), ("out_first", beat.first)):
            if interface.has(role):
                self._compare(
                    FRAMING, role, (seen[at[f"SEEN_{role.upper()}"]],), (int(wanted),), []
                )
        payload = seen[: at["SEEN_OUT_LAST"]]
        if (payload, age, beat.step) in self._checked:
            return
        self._checked.add((payload, age, beat.step))
        contract, width = values.contract, interface.layout.output_bits
        for lane in range(interface.layout.lanes):
            rails = [Sample(age, lane, rail) for rail in (0, 1)]
            possible = [
                contract.possible(ACCUMULATOR, it, contract.accumulator(it, beat.step))
                for it in rails
            ]
            for sample in rails:
                word = seen[(2 * lane + sample.rail) * width :][:width]
                self._compare(
                    CODES,
                    f"the {'IQ'[sample.rail]} code",
                    word,
                    contract.quantized(sample).output,
                    possible,
                )
            if interface.has("overload"):
                flag = values.bdd.either(*(contract.quantized(it).overload for it in rails))
                self._compare(
                    OVERLOAD,
                    "the overload flag",
                    (seen[at["SEEN_OVERLOAD"] + lane],),
                    (flag,),
                    possible,
                )

    def _compare(
        self, claim: str, name: str, word: Bits, wanted: Bits, possible: list[Node]
    ) -> None:
        if word == wanted:
            return
        values, bdd = self._values, self._values.bdd
        if (unknown := first_unknown(word)) is not None:
            self.findings.add(claim, values.cause(unknown))
        elif (nodes := values.diagrams(word)) is None:
            self.findings.add(
                claim, Cause(f"{name} comes from a sum that is not the model's accumulator")
            )
        else:
            wrong = values.where_possible(bdd.unequal(nodes, wanted))
            for condition in possible:
                wrong = bdd.both(wrong, condition)
            if wrong != FALSE:
                self.findings.add(claim, Cause(f"{name} can differ from the model's", (wrong,)))
