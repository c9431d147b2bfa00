"""The inductive arguments for the stream core.

A stall can last for ever, so no fixed number of clocks flushes a pipeline, and plain k-induction
fails. This induction counts *moves* instead: clocks with a step or a clear. It shows that a reset
sets up the invariant and a clear, that the invariant and the registers inside the adder trees
stand between moves, and that the invariant survives a move if it held at as many earlier moves as
the trees span, or at all since that clear. The roles and ranges that it takes from the Verilog are
hints: each is proved, and a wrong one can only make the proof fail.
"""

from collections.abc import Iterator
from functools import partial

from sdchain_hdl.core import Core

from .circuit import Circuit, all_of, between

_OUTPUTS = ("m_axis_tvalid", "m_axis_tdata", "m_axis_tuser", "m_axis_tlast")
_ROLES = ("x", "valid", "step", "end_row", "end_vector", "computed", "overload", "spare")

Lemma = tuple[list[str], list[str], list[str]]
"""States, premises and claims."""


def hold_rule(circuit: Circuit) -> Lemma:
    """From any state at all, an output that is offered and not taken stays as it is."""
    stalled = [f"(not {circuit.bit(port, 's')})" for port in ("rst", "m_axis_tready")]
    given = [circuit.edge("s", "t"), circuit.bit("m_axis_tvalid", "s"), *stalled]
    return ["s", "t"], given, [circuit.same(_OUTPUTS, "s", "t")]


class NoOverload:
    """After a reset, no output is flagged while every valid input is within ±`amplitude`."""

    def __init__(self, circuit: Circuit, core: Core, amplitude: int) -> None:
        self._circuit, self._core, self._amplitude = circuit, core, amplitude
        self._cuts, self._ranges = circuit.hinted("cut"), circuit.hinted("range")
        self._net = {role: circuit.find(role) for role in _ROLES}

    def lemmas(self) -> Iterator[Lemma]:
        c, pair, clock = self._circuit, ["s", "t"], self._clock("s", "t")
        yield pair, [*clock, c.bit("rst", "s")], [self._flushing("t"), *self._invariant("t")]
        still = [*clock, *self._invariant("s"), f"(not {self._moves('s')})"]
        yield pair, still, [c.same(self._cuts, "s", "t"), *self._invariant("t")]
        depth = c.hinted("stages")[c.find("stages")][0]
        for moves in range(1, depth + 1):
            yield self._run(moves, from_reset=moves < depth)

    def _run(self, moves: int, *, from_reset: bool) -> Lemma:
        """Successive moves, between which everything outside the adder trees may change."""
        states, given = [], [self._flushing("s0")] if from_reset else []
        for n in range(moves):
            before, after = f"s{n}", f"t{n}"
            states += [before, after]
            given += [*self._clock(before, after), self._moves(before), *self._invariant(before)]
            given += [self._circuit.same(self._cuts, f"t{n - 1}", before)] if n else []
        return states, given, self._invariant(states[-1])

    def _bit(self, name: str, state: str) -> str:
        """A port, or the net with this role."""
        return self._circuit.bit(self._net.get(name, name), state)

    def _legal(self, valid: str, net: str, pitch: int, state: str) -> str:
        word = self._core.design.formats.input
        low, high = max(-self._amplitude, word.min), min(self._amplitude, word.max)
        rails = (self._circuit.word(net, state, start, word.bits) for start in (0, pitch))
        inside = all_of(between(rail, word.bits, low, high) for rail in rails)
        return f"(=> {self._bit(valid, state)} {inside})"

    def _clock(self, state: str, following: str) -> list[str]:
        legal = self._legal("s_axis_tvalid", "s_axis_tdata", self._core.sample_bits // 2, state)
        return [self._circuit.edge(state, following), legal]

    def _moves(self, state: str) -> str:
        return f"(or {self._bit('step', state)} {self._bit('end_vector', state)})"

    def _flushing(self, state: str) -> str:
        """The clock after a reset, in which the filter has yet to be cleared."""
        return f"(and {self._bit('end_vector', state)} (not {self._bit('step', state)}))"

    def _invariant(self, state: str) -> list[str]:
        c, formats = self._circuit, self._core.design.formats
        bit = partial(self._bit, state=state)
        spare_flag = c.word(self._net["spare"], state, 2 * formats.code_bits, 1)
        facts = [
            f"(=> {bit('m_axis_tvalid')} (not {bit('m_axis_tuser')}))",
            f"(or {bit('s_axis_tready')} (= {spare_flag} #b0))",
            f"(=> {bit('computed')} (not {bit('overload')}))",
            self._legal("valid", self._net["x"], formats.input.bits, state),
            f"(= {bit('step')} (and {bit('valid')} {bit('s_axis_tready')}))",
            f"(or {bit('step')} (= {bit('end_vector')} {bit('end_row')}))",
        ]
        for net, (low, high) in self._ranges.items():
            inside = between(c.word(net, state), c.width(net), low, high)
            facts.append(f"(or {self._flushing(state)} {inside})")
        return facts
