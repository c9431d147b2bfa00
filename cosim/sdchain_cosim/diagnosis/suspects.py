"""Explains a failure: the model's values there, and the known mistakes that fit the output."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from operator import eq

from sdchain import Design, trace
from sdchain.modulator.reference import Pair
from sdchain.records.formats import Word
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.checking.compare import Mismatch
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
from .timing import Shifts, counts_antennas, lost_or_repeated, state_faults
from .traits import traits

_MAX_SAMPLES = 1 << 15
_MAX_RESIDUES = 8


@dataclass(frozen=True)
class Clues:
    suspects: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()
    port_map: tuple[str, ...] = ()


def lines_at(built: Design, taps: Design, burst: Burst, mismatch: Mismatch) -> tuple[str, ...]:
    """`model_lines` for a mismatch in a burst, after the word at the port if that is another."""
    one = burst.vectors(mismatch.vector, mismatch.vector + 1)
    lines = model_lines(taps, loop_words(built, taps, one).reshape(-1, 2).tolist(), mismatch)
    if one.port is None:
        return lines
    i, q = one.port[0][mismatch.antenna].tolist()
    text = f"{'port word':<28} I={i} Q={q}"
    if one.dither is not None:
        text += f", vector {one.start} since the reset, dither {'on' if one.dither[0] else 'off'}"
    return text, *lines


def model_lines(design: Design, vector: Vector, mismatch: Mismatch) -> tuple[str, ...]:
    """The model's arithmetic at a mismatch, raw and as real values."""
    steps = {step.antenna: step for step in trace(design, vector)}
    step, formats = steps[mismatch.antenna], design.formats

    def shown(label: str, pair: tuple[int, int], word: Word) -> str:
        i, q = (f"{raw} ({raw / 2**word.frac:+.10g})" for raw in pair)
        return f"{label:<20} {word!s:<7} I={i} Q={q}"

    sources = [
        (tap.delay, tuple(n - lag for n, lag in zip(step.antenna, tap.delay, strict=True)))
        for tap in design.require_fixed().taps
        if tap.re or tap.im
    ]
    fed = [(delay, steps[source]) for delay, source in sorted(sources) if source in steps]
    return (
        shown("input", step.input, formats.input),
        shown("accumulator", step.accumulator, formats.accumulator),
        shown("new residue", step.residue, formats.residue),
        *(
            shown(f"residue for tap {list(delay)}", source.residue, formats.residue)
            for delay, source in fed[:_MAX_RESIDUES]
        ),
    )


def fitting_mistakes(design: Design, evidence: Sequence[Evidence]) -> list[str]:
    """The arithmetic mistakes that give all this output."""
    wrong = next((wrong for item in evidence for wrong in item.wrong_vectors), None)

    def gives(
        loop: LoopArithmetic | FaultyLoop, item: Evidence, index: int, state: list[Pair]
    ) -> bool:
        samples, seen = loop.run(item.inputs[index].tolist(), state), item.outputs[index]
        return not seen or all(map(eq, (sample[: len(seen[0])] for sample in samples), seen))

    def fits(loop: LoopArithmetic | FaultyLoop) -> bool:
        # Most mistakes are ruled out by the vector that failed.
        if wrong and not loop.keeps_state and not gives(loop, wrong.evidence, wrong.vector, []):
            return False
        left = _MAX_SAMPLES
        for item in evidence:
            states: list[list[Pair]] = [[] for _ in range(item.layout.interleave)]
            for index in range(min(len(item.outputs), len(item.inputs))):
                state = states[index % len(states)] if loop.keeps_state else []
                if not gives(loop, item, index, state):
                    return False
                if (left := left - len(item.outputs[index])) < 0:
                    return True
        return True

    if not wrong or fits(LoopArithmetic.of(design)):
        return []
    found = (
        next(filter(lambda name: fits(family[name]), family), None) for family in families(design)
    )
    common = [name for name in found if name]
    if not any(it.parts & {"I", "Q"} for item in evidence for it in item.wrong_vectors):
        # With every code right, a mistake in the loop could fit only by coincidence.
        return [name for name in common if name.startswith("overload")]
    if common:
        return common
    # The first wrong code may come a few antennas after the lane in which the fault lies.
    lanes = wrong.evidence.layout.lanes
    likely = {(wrong.antenna - back) % lanes for back in range(3)} if lanes > 1 else ()
    candidates = local_faults(design, lanes, sorted(likely))
    return list(islice((name for name, loop in candidates if fits(loop)), 1))


def find_clues(
    design: Design,
    evidence: Sequence[Evidence],
    interface: Interface | None = None,
    shifts: Shifts | None = None,
) -> Clues:
    """The suspects, or else the traits, that fit all of `evidence`. The failing burst is first."""
    if counts_antennas(design, evidence):
        suspect = "the core counts its antennas, so the input's last does not end a vector early"
        return Clues((suspect,), port_map=("version = 2", "short_vectors = false"))
    plain = [item for item in evidence if item is evidence[0] or item.burst.reset]
    lines = map_lines(design, interface, plain) if interface else []
    suspects = (
        [
            *(shifts.suspects if shifts else ()),
            *fitting_mistakes(design, plain),
        ]
        or [*output_faults(design, plain)]
        or [*lost_or_repeated(evidence)]
        or [*state_faults(design, evidence)]
    )
    if shifts and shifts.latency is not None:
        lines = [f"latency = {shifts.latency}"]
    if suspects or lines:
        return Clues(tuple(suspects), port_map=tuple(lines))
    # A suspect in the control names only a kind of fault, so the traits stand beside it.
    return Clues(tuple(control_faults(evidence)), tuple(traits(design, evidence)))
