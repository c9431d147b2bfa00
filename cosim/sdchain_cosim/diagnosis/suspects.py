"""Explains a failure: the model's values there, and the known mistakes that fit the output."""

from collections.abc import Iterable, Sequence
from operator import eq

from sdchain import Design, trace
from sdchain.modulator.reference import Pair
from sdchain.records.formats import Word
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.checking.compare import Mismatch
from sdchain_cosim.checking.verdict import Diagnosis
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic, Vector
from sdchain_cosim.stimulus.bursts import Burst

from .control_faults import control_faults
from .evidence import Evidence
from .faults import families
from .faulty_loop import FaultyLoop
from .local_faults import local_faults
from .output_faults import output_faults
from .packing import map_lines
from .timing import TimingErrors, counts_antennas, lost_or_repeated, state_faults
from .traits import traits

_MAX_SAMPLES = 1 << 15
_MAX_RESIDUES = 8


def model_values(
    core_design: Design, taps: Design, burst: Burst, mismatch: Mismatch
) -> tuple[str, ...]:
    """Lines that show the model's values at a mismatch, starting with the port word, if any.

    The core was generated for `core_design`, and `taps` is the design whose taps are active.
    """
    failing = burst.vectors(mismatch.vector, mismatch.vector + 1)
    vector = loop_words(core_design, taps, failing).reshape(-1, 2).tolist()
    lines = _loop_values(taps, vector, mismatch)
    if failing.port is None:
        return lines
    i, q = failing.port[0][mismatch.antenna].tolist()
    text = f"{'port word':<28} I={i} Q={q}"
    if failing.dither is not None:
        dither = "on" if failing.dither[0] else "off"
        text += f", vector {failing.start} since the reset, dither {dither}"
    return text, *lines


def _loop_values(design: Design, vector: Vector, mismatch: Mismatch) -> tuple[str, ...]:
    """The loop's input, accumulator and residues at a mismatch, raw and as real values."""
    steps = {step.antenna: step for step in trace(design, vector)}
    step, formats = steps[mismatch.antenna], design.formats

    def line(label: str, pair: tuple[int, int], word: Word) -> str:
        i, q = (f"{raw} ({raw / 2**word.frac:+.10g})" for raw in pair)
        return f"{label:<20} {word!s:<7} I={i} Q={q}"

    sources = [
        (tap.delay, tuple(n - lag for n, lag in zip(step.antenna, tap.delay, strict=True)))
        for tap in design.require_fixed().taps
        if tap.re or tap.im
    ]
    fed = [(delay, steps[source]) for delay, source in sorted(sources) if source in steps]
    return (
        line("input", step.input, formats.input),
        line("accumulator", step.accumulator, formats.accumulator),
        line("new residue", step.residue, formats.residue),
        *(
            line(f"residue for tap {list(delay)}", source.residue, formats.residue)
            for delay, source in fed[:_MAX_RESIDUES]
        ),
    )


def _arithmetic_suspects(design: Design, evidence: Sequence[Evidence]) -> list[str]:
    """The arithmetic mistakes with which the model reproduces all of the core's output."""
    wrong_vectors = [wrong for item in evidence for wrong in item.wrong_vectors]
    if not wrong_vectors:
        return []
    wrong = wrong_vectors[0]

    def reproduces(
        loop: LoopArithmetic | FaultyLoop, item: Evidence, index: int, state: list[Pair]
    ) -> bool:
        samples, actual = loop.run(item.inputs[index].tolist(), state), item.outputs[index]
        return not actual or all(map(eq, (sample[: len(actual[0])] for sample in samples), actual))

    def fits(loop: LoopArithmetic | FaultyLoop) -> bool:
        # Most mistakes are ruled out by the vector that failed.
        if not loop.keeps_state and not reproduces(loop, wrong.evidence, wrong.vector, []):
            return False
        samples = 0
        for item in evidence:
            states: list[list[Pair]] = [[] for _ in range(item.layout.interleave)]
            for index in range(min(len(item.outputs), len(item.inputs))):
                state = states[index % len(states)] if loop.keeps_state else []
                if not reproduces(loop, item, index, state):
                    return False
                samples += len(item.outputs[index])
                if samples > _MAX_SAMPLES:
                    return True
        return True

    def first_fit(mutants: Iterable[tuple[str, LoopArithmetic | FaultyLoop]]) -> list[str]:
        return next(([name] for name, mutant in mutants if fits(mutant)), [])

    if fits(LoopArithmetic.of(design)):
        return []
    common = [name for family in families(design) for name in first_fit(family.items())]
    if not any(vector.parts & {"I", "Q"} for vector in wrong_vectors):
        # With every code right, a mistake in the loop could fit only by coincidence.
        return [name for name in common if name.startswith("overload")]
    if common:
        return common
    # The first wrong code may come a few antennas after the lane in which the fault lies.
    lanes = wrong.evidence.layout.lanes
    likely_lanes = {(wrong.antenna - back) % lanes for back in range(3)} if lanes > 1 else ()
    return first_fit(local_faults(design, lanes, sorted(likely_lanes)))


def diagnose(
    design: Design,
    evidence: Sequence[Evidence],
    interface: Interface | None = None,
    timing: TimingErrors | None = None,
) -> Diagnosis:
    """The suspects, or else the traits, that fit all of `evidence`. The failing burst is first."""
    if counts_antennas(design, evidence):
        suspect = "the core counts its antennas, so the input's last does not end a vector early"
        return Diagnosis(suspects=(suspect,), port_map=("version = 2", "short_vectors = false"))
    timing = timing or TimingErrors()
    after_reset = [item for item in evidence if item is evidence[0] or item.burst.reset]
    suspects = (
        (*timing.suspects, *_arithmetic_suspects(design, after_reset))
        or tuple(output_faults(design, after_reset))
        or tuple(lost_or_repeated(evidence))
        or tuple(state_faults(design, evidence))
    )
    if timing.latency is not None:
        port_map = [f"latency = {timing.latency}"]
    else:
        port_map = map_lines(design, interface, after_reset) if interface else []
    if suspects or port_map:
        return Diagnosis(suspects=suspects, port_map=tuple(port_map))
    # A suspect in the control logic names only a kind of fault, so the traits are given as well.
    suspects = tuple(control_faults(evidence))
    return Diagnosis(suspects=suspects, traits=tuple(traits(design, evidence)))
