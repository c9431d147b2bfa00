"""Builds SMT-LIB terms for a module's signals, and runs Yices on them."""

from collections.abc import Iterable
from dataclasses import dataclass

from sdchain import ToolError
from sdchain_hdl.toolchain import Workspace, yices

from .netlist import Netlist, require

_BITS = 18
COUNT = f"(_ BitVec {_BITS})"
"""The SMT-LIB sort of all counts and addresses."""


def is_provable(space: Workspace, premises: Iterable[str], claim: str) -> bool:
    """Whether Yices proves `claim` from `premises`, which are SMT-LIB commands."""
    lines = ["(set-logic QF_UFBV)", *premises, f"(assert (not {claim}))", "(check-sat)"]
    space.write("query.smt2", "\n".join(lines))
    answer = space.run(yices("proving"), "query.smt2").strip()
    if answer not in ("sat", "unsat", "unknown"):
        raise ToolError(f"Yices gave an unexpected answer: {answer[:300]}")
    return answer == "unsat"


def number(value: int) -> str:
    return f"(_ bv{value} {_BITS})"


def all_of(*claims: str) -> str:
    return f"(and true {' '.join(claims)})"


def one_if(claim: str) -> str:
    return f"(ite {claim} {number(1)} {number(0)})"


def plus(*counts: str) -> str:
    return f"(bvadd {' '.join(counts)})"


@dataclass(frozen=True)
class SmtState:
    """Terms for the signals of `module` in the state `name`, as Yosys's write_smt2 names them."""

    netlist: Netlist
    module: str
    name: str

    def _word(self, signal: str) -> tuple[str, int]:
        term, bits = f"(|{self.module}_n {signal}| {self.name})", len(self.netlist.net(signal))
        return f"(ite {term} #b1 #b0)" if bits == 1 else term, bits

    def bit(self, signal: str, index: int = 0) -> str:
        """One bit of a signal, as a Boolean term."""
        word, bits = self._word(signal)
        require(index < bits, f"{signal} is too narrow")
        return f"(= ((_ extract {index} {index}) {word}) #b1)"

    def count(self, signal: str, offset: int = 0) -> str:
        """The signal plus `offset`, which wraps at the signal's width, as a `COUNT`."""
        word, bits = self._word(signal)
        require(bits <= _BITS - 2, f"{signal} is too wide")
        return f"((_ zero_extend {_BITS - bits}) (bvadd {word} (_ bv{offset} {bits})))"
