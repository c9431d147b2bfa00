"""The emitted Verilog as an SMT transition system, and questions to Yices about it."""

import json
import re
from collections.abc import Iterable

from sdchain import ToolError
from sdchain_hdl.blocks.hints import ATTRIBUTE
from sdchain_hdl.toolchain import Workspace


def all_of(terms: Iterable[str]) -> str:
    return f"(and true true {' '.join(terms)})"


def between(word: str, bits: int, low: int, high: int) -> str:
    """A signed word lies from `low` to `high`, both of which it can hold."""
    least, most = (f"(_ bv{end % (1 << bits)} {bits})" for end in (low, high))
    return f"(and (bvsle {least} {word}) (bvsle {word} {most}))"


def _bind(text: str, state: str, following: str = "") -> str:
    """Yosys's functions of a state as constants of one state, which Yices solves far faster."""
    names = {"state": state, "next_state": following}
    return re.sub(r"\((\|[^|]+)\| (state|next_state)\)", lambda m: f"{m[1]}@{names[m[2]]}|", text)


class Circuit:
    """core.v, flattened. A state holds its registers and inputs, and is named by a symbol.

    Every RAM is cut out, so that a read gives any word at all. That only adds behaviours.
    """

    def __init__(self, space: Workspace, top: str, solver: str) -> None:
        self._space, self._top, self._solver = space, top, solver
        space.yosys(
            "read_verilog core.v",
            f"hierarchy -check -top {top}",
            "proc",
            "flatten",
            "cutpoint t:$memrd*",
            "delete t:$memwr* m:*",
            "setundef -undriven -anyseq",
            "write_json flat.json",
            "write_smt2 -wires flat.smt2",
        )
        self._nets = json.loads(space.read("flat.json"))["modules"][top]["netnames"]
        model = re.sub(r"(?m)(^| );.*$", "", space.read("flat.smt2"))
        definitions, transition = model.split(f"(define-fun |{top}_t| ")
        self._definitions = definitions.replace(f"(declare-sort |{top}_s| 0)", "")
        self._transition = transition.split(" Bool ", 1)[1].rstrip().removesuffix(")")

    def width(self, net: str) -> int:
        return len(self._nets[net]["bits"])

    def bit(self, net: str, state: str) -> str:
        """A net of one bit, as a Boolean."""
        return f"|{self._top}_n {net}@{state}|"

    def word(self, net: str, state: str, low: int = 0, bits: int | None = None) -> str:
        """A net, or `bits` of it from `low`, as a bit vector."""
        width, value = self.width(net), self.bit(net, state)
        if width == 1:
            return f"(ite {value} #b1 #b0)"
        return f"((_ extract {low + (bits or width) - 1} {low}) {value})"

    def same(self, nets: Iterable[str], state: str, other: str) -> str:
        return all_of(f"(= {self.bit(net, state)} {self.bit(net, other)})" for net in nets)

    def edge(self, state: str, following: str) -> str:
        """A clock edge leads from one state to the other."""
        return _bind(self._transition, state, following)

    def hinted(self, role: str) -> dict[str, list[int]]:
        """The nets marked with a role, each with the numbers in its hint."""
        hints = {n: net["attributes"].get(ATTRIBUTE, "").split() for n, net in self._nets.items()}
        return {n: list(map(int, words[1:])) for n, words in hints.items() if words[:1] == [role]}

    def find(self, role: str) -> str:
        for net in self.hinted(role):
            return net
        raise ToolError(f"the Verilog marks no net as {role!r}, which the proof needs")

    def implies(self, states: Iterable[str], given: Iterable[str], claims: Iterable[str]) -> bool:
        """Whether `given` can hold, and each of the `claims` holds whenever it does."""
        header = rf"\| \((?:\|{self._top}_s\||\(state \|{self._top}_s\|\))\)"
        lines = ["(set-logic QF_BV)"]
        lines += [_bind(re.sub(header, f"@{s}| ()", self._definitions), s) for s in states]
        lines += [f"(assert {fact})" for fact in given]
        # Contradictory premises would imply anything.
        return self._ask(lines) == "sat" and (
            self._ask([*lines, f"(assert (not {all_of(claims)}))"]) == "unsat"
        )

    def _ask(self, lines: list[str]) -> str:
        self._space.write("query.smt2", "\n".join([*lines, "(check-sat)"]))
        answer = self._space.run(self._solver, "query.smt2").strip()
        if answer not in ("sat", "unsat", "unknown"):
            raise ToolError(f"Yices gave an unexpected answer: {answer[:300]}")
        return answer
