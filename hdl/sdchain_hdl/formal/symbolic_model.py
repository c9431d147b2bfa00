"""The reference for the proofs: the modulator's arithmetic in symbolic form.

The accumulator sums are written with `algebra`, and the quantizer in SMT-LIB. The accumulator's
bias is the only value taken from the generator. A wrong bias cannot hide a fault, because the same
value is added to each expected sum and subtracted again in the quantizer's specification.
"""

from collections.abc import Hashable
from itertools import chain
from typing import NamedTuple

from sdchain import Design
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.toolchain import Workspace

from .algebra import Bits, Sum, bits_of, sum_of, variable
from .netlist import Netlist, require
from .smt import is_provable


def _bias(design: Design) -> int:
    from sdchain_hdl.blocks.quantizer import Arithmetic

    return Arithmetic.of(design).bias


class SymbolicSample(NamedTuple):
    """An antenna's input words and codes, I then Q, and its overload flag."""

    words: list[Bits]
    codes: list[Bits]
    flag: Bits


class SymbolicModel:
    """Creates symbolic input samples, and the outputs that a correct core gives for them.

    Each quantizer output is a new variable. `quantized` maps the key of each expected accumulator
    sum to those variables. `prove_quantizer` checks the quantizer's logic separately.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._bias = design, _bias(design)
        self._residues: dict[tuple[int, tuple[int, ...]], list[Sum]] = {}
        self.quantized: dict[Hashable, dict[str, Bits]] = {}

    def sample(self, antenna: tuple[int, ...], *, vector: int = 0, time: int = 0) -> SymbolicSample:
        """A new symbolic sample for one antenna of a vector, with its expected outputs.

        The antennas of each `vector` must be requested in order, since each uses earlier residues.
        """
        design, formats, fixed = self._design, self._design.formats, self._design.require_fixed()
        frac, word, residue = formats.accumulator.frac, formats.input, formats.residue
        inputs = [variable(word.min, word.max, f"x_{rail}", time) for rail in "iq"]
        acc_i, acc_q = ([(1 << frac - word.frac, x)] for x in inputs)
        scale = 1 << frac - fixed.coef_frac - fixed.error_frac
        in_subarray = antenna
        if design.subarray:
            in_subarray = tuple(n % size for n, size in zip(antenna, design.subarray, strict=True))
        for tap in fixed.taps:
            if all(lag <= n for lag, n in zip(tap.delay, in_subarray, strict=True)):
                source = tuple(n - lag for n, lag in zip(antenna, tap.delay, strict=True))
                r_i, r_q = self._residues[vector, source]
                acc_i += [(-tap.re * scale, r_i), (tap.im * scale, r_q)]
                acc_q += [(-tap.re * scale, r_q), (-tap.im * scale, r_i)]

        codes, flags = [], []
        residues = self._residues[vector, antenna] = []
        for rail, acc in zip("iq", (acc_i, acc_q), strict=True):
            residues.append(variable(residue.min, residue.max, f"residue_{rail}", time))
            code = variable(0, design.levels - 1, f"code_{rail}", time)
            codes.append(bits_of(code, formats.code_bits))
            flags.append(bits_of(variable(0, 1, f"overload_{rail}", time), 1))
            self.quantized[Sum.of(acc, self._bias).key] = {
                "code": codes[-1],
                "residue": bits_of(residues[-1], residue.bits),
                "overload": flags[-1],
            }
        return SymbolicSample(
            [bits_of(x, word.bits) for x in inputs], codes, (frozenset(chain(*flags)),)
        )

    def quantize(self, accumulator: Bits) -> dict[str, Bits]:
        """The quantizer's outputs if `accumulator` is one of the expected sums, else nothing."""
        total = sum_of(accumulator)
        return self.quantized.get(total.key, {}) if total else {}


def cannot_overload(design: Design, amplitude: int) -> bool:
    """Whether |acc| ≤ M for all input words within ±`amplitude`, whatever the residues are."""
    formats, fixed = design.formats, design.require_fixed()
    frac, word, residue = formats.accumulator.frac, formats.input, formats.residue
    scale = 1 << frac - fixed.coef_frac - fixed.error_frac
    x = variable(max(-amplitude, word.min), min(amplitude, word.max))
    for sign in (1, -1):
        gains = [gain for tap in fixed.taps for gain in (-tap.re, sign * tap.im)]
        feedback = [(gain * scale, variable(residue.min, residue.max)) for gain in gains]
        acc = Sum.of([(1 << frac - word.frac, x), *feedback])
        if max(map(abs, acc.bounds)) > design.levels << frac:
            return False
    return True


def prove_quantizer(space: Workspace, core: Parameters, module: Netlist) -> None:
    """Prove that the quantizer gives the model's code, residue and flag for every input word."""
    design, formats = core.design, core.design.formats
    widths = {"code": formats.code_bits, "residue": formats.residue.bits, "overload": 1}
    require(
        list(module.inputs) == ["accumulator"]
        and all(len(module.net(port)) == bits for port, bits in widths.items()),
        "the quantizer's ports do not have the design's formats",
    )
    widths["accumulator"] = len(module.net("accumulator"))
    frac, levels, name = formats.accumulator.frac, design.levels, f"{core.name}__quantizer"
    bits = max(widths["accumulator"], formats.accumulator.bits) + 8
    one, step = 1 << frac, 1 << frac - formats.residue.frac

    def n(value: int) -> str:
        return f"(_ bv{value % (1 << bits)} {bits})"

    def port(label: str, extension: str) -> str:
        word = f"(|{name}_n {label}| state)"
        word = f"(ite {word} #b1 #b0)" if widths[label] == 1 else word
        return f"((_ {extension}_extend {bits - widths[label]}) {word})"

    def floor(word: str, divisor: int) -> str:
        return f"(bvashr {word} {n(divisor.bit_length() - 1)})"

    def clamp(word: str, low: int, high: int) -> str:
        capped = f"(ite (bvsgt {word} {n(high)}) {n(high)} {word})"
        return f"(ite (bvslt {word} {n(low)}) {n(low)} {capped})"

    odd = f"(= (bvand below {n(1)}) {n(1)})"
    round_up = {
        "floor": "false",
        "half_up": f"(bvsge excess {n(0)})",
        "half_even": f"(or (bvsgt excess {n(0)}) (and (= excess {n(0)}) {odd}))",
    }[design.require_fixed().rounding]
    overloaded = f"(or (bvsgt acc {n(levels * one)}) (bvslt acc {n(-levels * one)}))"
    # The quantizer's specification. `rest` is the exact quantization error, `below` is that error
    # in residue steps, rounded down, and the sign of `excess` compares the remainder with a half.
    words = {
        "acc": f"(bvsub {port('accumulator', 'sign')} {n(_bias(design))})",
        "code": clamp(floor(f"(bvadd acc {n(levels * one)})", 2 * one), 0, levels - 1),
        "level": f"(bvsub (bvmul code {n(2)}) {n(levels - 1)})",
        "rest": f"(bvsub acc (bvmul level {n(one)}))",
        "below": floor("rest", step),
        "excess": f"(bvsub (bvmul (bvsub rest (bvmul below {n(step)})) {n(2)}) {n(step)})",
        "rounded": f"(ite {round_up} (bvadd below {n(1)}) below)",
        "residue": clamp("rounded", formats.residue.min, formats.residue.max),
        "overload": f"(ite {overloaded} {n(1)} {n(0)})",
    }
    lines = [space.read("quantizer.smt2"), f"(declare-fun state () |{name}_s|)"]
    lines += [f"(define-fun {word} () (_ BitVec {bits}) {text})" for word, text in words.items()]
    for output, extension in ("code", "zero"), ("residue", "sign"), ("overload", "zero"):
        matches = is_provable(space, lines, f"(= {output} {port(output, extension)})")
        require(matches, f"the quantizer's {output} differs from the model's")
