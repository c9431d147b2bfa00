"""Searches for input vectors that show a fault, and confirms them on the Verilog in Icarus."""

import re
import shutil
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, ToolError, modulate_fixed
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.toolchain import Workspace

from .overload_search import first_overload, overloading_vector

Words = NDArray[np.int64]
_FIRST_SAMPLES, _MAX_SAMPLES = 1 << 9, 1 << 17
# A free-running chain has no tready, which leaves `ready` at Z. So only a 0 counts as not ready.
_BENCH = """
module replay__bench;
  reg [{bits}:0] beats [0:{count} - 1];
  reg clk = 0, reset = 1;
  integer sent = 0;
  wire offer = !reset && sent < {count};
  wire ready, valid;
  wire [16 * {lanes} - 1:0] codes;
  wire [{lanes} - 1:0] flags;
  {name} core(
    .clk(clk), .{reset_port}({inverted}reset), {readies}
    .s_axis_tdata(beats[sent][{bits} - 1:0]), .s_axis_tlast(beats[sent][{bits}]),
    .s_axis_tvalid(offer), .m_axis_tvalid(valid), .m_axis_tdata(codes), .m_axis_tuser(flags));
  initial begin
    $readmemh("replay.hex", beats);
    repeat (2 * {clocks}) #1 clk = !clk;
  end
  always @(posedge clk) begin
    reset <= 0;
    if (offer && ready !== 1'b0) sent <= sent + 1;
    if (!reset && valid) $display("beat %h %b", codes, flags);
  end
endmodule
"""


@dataclass(frozen=True, eq=False)
class Counterexample:
    """Input `words` that show a fault at `antenna` when they are sent straight after a reset.

    `words` has the shape (T, *array shape, 2) that `modulate_fixed` takes. T is 1 unless the fault
    needs several vectors; `vector` is the index of the one in which it shows. `model` and `verilog`
    are the I code, Q code and overload flag of that sample, with -1 for a value that is X or
    missing.
    """

    words: Words
    antenna: tuple[int, ...]
    vector: int = 0
    model: tuple[int, ...] = ()
    verilog: tuple[int, ...] = ()


def _simulate(space: Workspace, core: Parameters, words: Words) -> Words:
    """Simulate core.v, and return the I code, Q code and overload flag of each sample.

    The vectors are repeated as needed to fill the last interleaved group.
    """
    if not (shutil.which("iverilog") and shutil.which("vvp")):
        raise ToolError("replaying a counterexample needs Icarus Verilog; see `sdchain doctor`")
    antennas, lanes, half = core.design.array.antennas, core.lanes, core.sample_bits // 2
    groups = -(-len(words) // core.interleave)
    filled = np.resize(words, (groups, core.interleave, antennas, 2))
    beats = filled.swapaxes(1, 2).reshape(-1, 2 * lanes)
    group_beats = len(beats) // groups
    lines = []
    for n, beat in enumerate(beats.tolist(), 1):
        tlast = "1" if n % group_beats == 0 else "0"
        tdata = "".join(f"{x % (1 << half):0{half // 4}x}" for x in reversed(beat))
        lines.append(tlast + tdata)
    space.write("replay.hex", "\n".join(lines))
    bench = _BENCH.format(
        name=core.name,
        bits=lanes * core.sample_bits,
        lanes=lanes,
        count=len(beats),
        clocks=len(beats) + core.latency + 2,
        reset_port=core.reset_port,
        inverted=("!" if core.reset_active_low else ""),
        readies=(".s_axis_tready(ready), .m_axis_tready(1'b1)," if not core.free_running else ""),
    )
    space.write("replay.v", bench)
    space.run("iverilog", "-o", "replay.vvp", "-s", "replay__bench", "core.v", "replay.v")
    results = np.full((len(beats) * lanes, 3), -1)
    taken = re.findall(r"(?m)^beat (\w+) (\w+)$", space.run("vvp", "-n", "replay.vvp"))
    for n, (codes, flags) in enumerate(taken[: len(beats)]):
        # The highest lane is printed first, as two hex digits of Q and then two of I.
        for lane, sample, flag in zip(
            reversed(range(lanes)), re.findall("....", codes), flags, strict=True
        ):
            fields = sample[2:], sample[:2], flag
            known = (-1 if re.search("(?i)[xz]", field) else int(field, 16) for field in fields)
            results[n * lanes + lane] = list(known)
    by_vector = results.reshape(groups, antennas, core.interleave, 3).swapaxes(1, 2)
    return by_vector.reshape(-1, *words.shape[1:-1], 3)[: len(words)]


def _model_outputs(design: Design, words: Words) -> Words:
    model = modulate_fixed(design, words)
    return np.concatenate([model.codes, model.overload[..., None]], axis=-1).astype(np.int64)


def _first_difference(space: Workspace, core: Parameters, words: Words) -> Counterexample | None:
    model, verilog = _model_outputs(core.design, words), _simulate(space, core, words)
    differences = np.argwhere((model != verilog).any(axis=-1))
    if not len(differences):
        return None
    index = tuple(differences[0].tolist())
    vector, antenna = index[0], index[1:]
    needed = (vector // core.interleave + 1) * core.interleave
    expected, actual = tuple(model[index].tolist()), tuple(verilog[index].tolist())
    return Counterexample(words[:needed], antenna, vector, expected, actual)


def find_wrong_code(space: Workspace, core: Parameters) -> Counterexample | None:
    """Search random input words, full scale included, for one where core.v and the model differ."""
    design, word = core.design, core.design.formats.input
    rng, samples = np.random.default_rng(0), _FIRST_SAMPLES
    top_level = min((design.levels - 1) << word.frac, word.max)
    while samples <= _MAX_SAMPLES:
        shape = (max(samples // design.array.antennas, 2 * core.interleave), *design.array.shape, 2)
        kinds = [
            rng.integers(-top_level, top_level, shape, endpoint=True),
            rng.integers(word.min, word.max, shape, endpoint=True),
            rng.choice([word.min, word.max], shape),
        ]
        words = np.choose(rng.choice(3, shape, p=[0.8, 0.1, 0.1]), kinds)
        if found := _first_difference(space, core, words):
            # Prefer the failing vector alone, if it fails without the others.
            return _first_difference(space, core, words[found.vector, None]) or found
        samples *= 4
    return None


def find_overload(space: Workspace, core: Parameters, amplitude: int) -> Counterexample | None:
    """Search for input words within ±`amplitude` that cause an overload.

    The model and core.v must raise their first overload flag at the same antenna.
    """
    design = core.design
    vector = overloading_vector(design, amplitude, space.deadline)
    if vector is None or (first := first_overload(design, vector)) is None:
        return None
    words = np.array(vector, dtype=np.int64).reshape(1, *design.array.shape, 2)
    results = _simulate(space, core, words).reshape(-1, 3)
    if results[: first + 1, 2].tolist() != [0] * first + [1]:
        return None
    antenna, result = np.unravel_index(first, design.array.shape), tuple(results[first].tolist())
    model = tuple(_model_outputs(design, words).reshape(-1, 3)[first].tolist())
    return Counterexample(words, tuple(map(int, antenna)), 0, model, result)
