"""Compares a core's symbolic outputs with the model's, and records what could not be proved."""

from dataclasses import dataclass, field

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import bit_positions
from sdchain_hdl.formal.netlist import UnprovedError

from .bdd import FALSE, Node
from .environment import Beat
from .forms import ACCUMULATOR, SampleId
from .values import Bits, Cause, Values, first_unknown, is_unknown

CLAIMS = "codes", "overload", "framing", "handshakes", "progress"
CODES, OVERLOAD, FRAMING, HANDSHAKES, PROGRESS = CLAIMS

VALID_FALLS = "the output's valid can fall while a beat waits for ready"
VALID_WITHOUT_INPUT = "the core can give a beat for which none went in"
STANDS_STILL = "the core can stand still for ever with a beat to take or to give"

_MAX_CAUSES = 12


@dataclass
class Findings:
    """The causes that kept each claim from being proved. `complete` means all states were seen.

    If they were not, `stopped_by` may say why.
    """

    causes: dict[str, list[Cause]] = field(default_factory=dict)
    complete: bool = False
    states: int = 0
    stopped_by: str | None = None

    def add(self, claim: str, cause: Cause) -> None:
        known = self.causes.setdefault(claim, [])
        if len(known) < _MAX_CAUSES and cause not in known:
            known.append(cause)

    @property
    def proved(self) -> bool:
        return self.complete and not self.causes

    @property
    def all_causes(self) -> list[Cause]:
        """The causes, in the order of the claims."""
        return [cause for claim in CLAIMS for cause in self.causes.get(claim, ())]

    @property
    def reason(self) -> str | None:
        return self.all_causes[0].text if self.causes else self.stopped_by

    @property
    def conditions(self) -> list[Node]:
        """Conditions on the data under which the core is probably wrong."""
        return [condition for cause in self.all_causes for condition in cause.conditions]


class OutputChecker:
    """Checks the harness's `seen` word. `positions` says where each field of that word lies."""

    def __init__(self, target: Target, values: Values) -> None:
        self._interface, self._values, layout = target.interface, values, target.interface.layout
        self._checked: set[tuple[Bits, int, int]] = set()
        self.positions = bit_positions(layout.lanes, layout.input_bits, layout.output_bits)
        self.findings = Findings()

    def handshake(self, outputs: Bits, name: str) -> bool:
        """The value of "in_ready" or "out_valid". The proof ends unless that is a plain 0 or 1."""
        values, bit = self._values, outputs[self.positions[f"SEEN_{name.upper()}"]]
        nodes = values.diagrams((bit,))
        if nodes and (bit := values.decided(nodes[0])) in (0, 1):
            return bool(bit)
        if is_unknown(bit):
            cause = values.cause(bit)
        else:
            cause = Cause("it depends on the data", (bit,) if bit > 0 else ())
        text = f"{name} is not a known 0 or 1: {cause.text}"
        self.findings.add(HANDSHAKES, Cause(text, cause.conditions))
        raise UnprovedError(text)

    def check_beat(self, outputs: Bits, age: int, beat: Beat) -> None:
        """Check that the output is the model's for `beat`, which went in `age` beats ago."""
        for role, expected in (("out_last", beat.last), ("out_first", beat.first)):
            if self._interface.has(role):
                flag = outputs[self.positions[f"SEEN_{role.upper()}"]]
                self._compare(FRAMING, role, (flag,), (int(expected),), [])
        key = outputs[: self.positions["SEEN_OUT_LAST"]], age, beat.step
        if key not in self._checked:
            self._checked.add(key)
            for lane in range(self._interface.layout.lanes):
                self._check_lane(outputs, age, lane, beat.step)

    def _check_lane(self, outputs: Bits, age: int, lane: int, step: int) -> None:
        model, width = self._values.model, self._interface.layout.output_bits
        rails = [SampleId(age, lane, rail) for rail in (0, 1)]
        possible = [model.possible(ACCUMULATOR, it, model.accumulator(it, step)) for it in rails]
        for sample in rails:
            word = outputs[(2 * lane + sample.rail) * width :][:width]
            name = f"the {'IQ'[sample.rail]} code"
            self._compare(CODES, name, word, model.quantized(sample).output, possible)
        if self._interface.has("overload"):
            flag = outputs[self.positions["SEEN_OVERLOAD"] + lane]
            expected = self._values.bdd.either(*(model.quantized(it).overload for it in rails))
            self._compare(OVERLOAD, "the overload flag", (flag,), (expected,), possible)

    def _compare(
        self, claim: str, name: str, word: Bits, expected: Bits, possible: list[Node]
    ) -> None:
        if word == expected:
            return
        values, bdd = self._values, self._values.bdd
        if (unknown := first_unknown(word)) is not None:
            self.findings.add(claim, values.cause(unknown))
        elif (nodes := values.diagrams(word)) is None:
            text = f"{name} comes from a sum that is not the model's accumulator"
            self.findings.add(claim, Cause(text))
        else:
            wrong = values.where_possible(bdd.words_differ(nodes, expected))
            for condition in possible:
                wrong = bdd.both(wrong, condition)
            if wrong != FALSE:
                self.findings.add(claim, Cause(f"{name} can differ from the model's", (wrong,)))
