"""Writes and reads a folder of test vectors: stimulus, expected output, bench and manifest."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_serializer

from sdchain import Design, InputError
from sdchain.io.signals.reader import Signal, read_signal
from sdchain.records.schema import Document, Model
from sdchain.system.files import OutputFolder, StrPath, file_digest
from sdchain.system.process import Deadline, scratch_folder
from sdchain.system.text import read_document, reading
from sdchain_cosim.blocks.scenarios import loop_coverage
from sdchain_cosim.checking import caveats
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.sources import Sources
from sdchain_cosim.dut.state import StateAnalysis
from sdchain_cosim.dut.target import Dut, Target, as_core, as_dut, find_target, generated_interface
from sdchain_cosim.dut.user_model import ModelSource
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.histories import SHORT
from sdchain_cosim.stimulus.plan import check_seed, check_signal_size, checked_signal, signal_burst
from sdchain_cosim.stimulus.scenarios import DIRECTED
from sdchain_cosim.stimulus.sensitive import Words
from sdchain_cosim.stimulus.vector_library import VectorLibrary
from sdchain_hdl import Core

from .bench import SUFFIXES, Language, TestbenchFile
from .blocks import (
    UNCHECKED,
    DitherPattern,
    block_vectors,
    playable_from_reset,
    run_from_reset,
)
from .contents import DATA_FILES, STIMULUS, DataWriter
from .sequences import OPENING, default_sections, further_sequences, passes

MANIFEST = "manifest.json"
_BLOCK_SAMPLES = 1 << 16
_CORE_FIELDS = "name", "arch", "interleave", "programmable", "latency", "sample_bits"


class Section(Model):
    """A run of vectors of one kind."""

    name: str
    first_vector: int
    vectors: int


class Manifest(Document):
    """Describes a folder of vectors. `files` gives the SHA-256 of each of the other files.

    `latency` is that of the generated core; the bench does not test it. `unreached` lists the
    reachable coverage bins that the default stimulus misses, and `unchecked` lists what the bench
    does not check. `code_words` has the core's output word for each code, `output_bits` wide.
    Version 3 adds `dither_off` and `has_model`, for a block with stages around the loop.
    """

    format: Literal["sdchain-vectors"] = "sdchain-vectors"
    version: Literal[1, 2, 3] = 2
    sdchain: str
    design: str
    name: str
    arch: Literal["stream", "chain"]
    interleave: int
    programmable: bool
    latency: int
    shape: tuple[int, ...]
    levels: int
    input_word: str
    sample_bits: int
    vectors: int
    samples: int
    beats: int
    overloads: int
    seed: int | None
    sections: tuple[Section, ...]
    unreached: tuple[str, ...]
    unchecked: tuple[str, ...] = ()
    lanes: int | None = None
    output_bits: int = 8
    code_words: tuple[int, ...] | None = None
    dither_off: DitherPattern | None = None
    has_model: bool | None = None
    files: dict[str, str]

    @model_serializer(mode="wrap")
    def _without_later_keys(self, dump: Any) -> dict[str, Any]:
        later = ("dither_off", "has_model") if self.version < 3 else ()
        return {key: value for key, value in dump(self).items() if key not in later}


def write_vectors(
    core: Design | Core,
    folder: StrPath,
    *,
    dut: Dut | StrPath | None = None,
    model: ModelSource | None = None,
    language: Language | None = None,
    seed: int = 1,
    signal: ArrayLike | Signal | None = None,
    inputs: Iterable[StrPath] = (),
    force: bool = False,
) -> Manifest:
    """Write stimulus and expected output as `$readmemh` and CSV, a bench and manifest.json.

    The bench is for the ports of `dut`, or else for those of `core`. Its `language`, "verilog" or
    "vhdl", is the core's unless it is given. `model` is as in `cosimulate`.

    The stimulus is the co-simulation's for `seed`, or else the input words `signal`, of shape (T,
    *array shape, 2), padded with vectors of zeros to complete an interleaved group. `signal` may
    also be the result of `open_signal`, which is then read in bounded memory. Without `force`, a
    file in `inputs` or a file that sdchain did not write is never overwritten.
    """
    check_seed(seed)
    if language not in (None, *SUFFIXES):
        raise InputError(f"language: must be {' or '.join(SUFFIXES)}, not {language!r}")
    dut = as_dut(dut)
    target = _target(as_core(core), dut, model)
    target.refuse_bus_loaded_taps("vectors")
    core, design = target.core, target.core.design
    language = language or ("vhdl" if target.sources.is_vhdl else "verilog")
    bursts: Iterable[Burst]
    if signal is None:
        parts, burst, bench, unreached = _from_default_stimulus(target, language, seed)
        counts, bursts = {name: len(part) for name, part in parts.items()}, [burst]
    else:
        count, bursts, bench = _from_signal(target, language, signal)
        counts, unreached = {"signal": count}, []
    with OutputFolder(folder, inputs=[*inputs, *(dut.paths if dut else ())], force=force) as output:
        output.claim(*DATA_FILES, bench.file_name)
        with ExitStack() as stack:
            staged = {name: stack.enter_context(output.staged(name)) for name in DATA_FILES}
            files = {name: stack.enter_context(path.open("wb")) for name, path in staged.items()}
            data = DataWriter(target, sum(counts.values()), files)
            for burst in bursts:
                data.add(burst)
            # The manifest is written last, so a folder that has one is complete.
            output.discard(MANIFEST)
        bench, layout = replace(bench, target=data.target), data.target.interface.layout
        samples = data.vectors * layout.antennas
        output.write(bench.file_name, bench.text(samples, data.sums))
        starts = accumulate(counts.values(), initial=0)
        manifest = Manifest(
            version=3 if target.has_stages else 2,
            dither_off=bench.dither if design.front else None,
            has_model=True if target.model else None,
            sdchain=version("sdchain"),
            design=design.fingerprint,
            **{key: getattr(core, key) for key in _CORE_FIELDS},
            **{key: getattr(layout, key) for key in ("lanes", "output_bits", "code_words")},
            unchecked=tuple(bench.unchecked),
            shape=design.array.shape,
            levels=design.levels,
            input_word=str(target.port_word),
            vectors=data.vectors,
            samples=samples,
            beats=samples // layout.lanes,
            overloads=data.overloads,
            seed=seed if signal is None else None,
            sections=tuple(
                Section(name=name, first_vector=start, vectors=count)
                for (name, count), start in zip(counts.items(), starts, strict=False)
            ),
            unreached=tuple(unreached),
            files={
                name: file_digest(output.path / name) for name in (*DATA_FILES, bench.file_name)
            },
        )
        output.write(MANIFEST, manifest.model_dump_json(indent=1) + "\n")
    return manifest


def _target(core: Core, dut: Dut | None, model: ModelSource | None) -> Target:
    if dut is None and model is None:
        sources = Sources(files=(), top=core.name)
        return Target(core=core, sources=sources, interface=generated_interface(core))
    with scratch_folder() as scratch:
        return find_target(core, dut, scratch, Deadline(), model)


def _from_signal(
    target: Target, language: Language, signal: ArrayLike | Signal
) -> tuple[int, Iterator[Burst], TestbenchFile]:
    """For the user's signal: the number of vectors after padding, their bursts and the bench."""
    design, layout = target.core.design, target.interface.layout
    blocks: Iterable[Words]
    if isinstance(signal, Signal):
        count = signal.vectors
        check_signal_size(design, count)
        blocks = (checked_signal(design, block.raw) for block in signal.words())
    else:
        words = checked_signal(design, signal)
        blocks, count = [words], len(words)
    count += -count % layout.interleave
    beats = count * layout.antennas // layout.lanes
    step = max(_BLOCK_SAMPLES // (layout.antennas * layout.interleave), 1) * layout.interleave
    bursts = run_from_reset(target, (signal_burst(target, part) for part in _reblock(blocks, step)))
    sequences = passes(target.interface, beats)
    if target.has_stages:
        sequences = list(playable_from_reset(sequences, target, beats))
    unchecked = ["anything but this signal"]
    bench = TestbenchFile(
        target=target, language=language, sequences=sequences, registers=(), unchecked=unchecked
    )
    return count, bursts, bench


def _reblock(blocks: Iterable[Words], step: int) -> Iterator[Words]:
    """The same vectors in blocks of `step`. The last block may be shorter."""
    pending = None
    for block in blocks:
        pending = block if pending is None else np.concatenate([pending, block])
        while len(pending) >= step:
            yield pending[:step]
            pending = pending[step:]
    if pending is not None and len(pending):
        yield pending


def _from_default_stimulus(
    target: Target, language: Language, seed: int
) -> tuple[dict[str, Words], Burst, TestbenchFile, list[str]]:
    """The sections, all of them as one burst, the bench, and the coverage bins not reached."""
    library, lanes = VectorLibrary(target, seed), target.interface.layout.lanes
    parts, coverage, dither = default_sections(library), library.coverage, DitherPattern()
    planned = np.concatenate(list(parts.values()))
    burst = Burst(words=planned)
    if target.has_stages:
        parts, burst, dither = block_vectors(target, parts, seed)
        corners = slice(len(parts[OPENING]), len(parts[OPENING]) + len(parts[DIRECTED]))
        coverage = loop_coverage(target, coverage, planned[corners], burst.words[corners])
    ends = list(accumulate((words.size // 2 // lanes for words in parts.values()), initial=0))
    sections = {name: range(*pair) for name, pair in zip(parts, pairwise(ends), strict=True)}
    unchecked = [*caveats.of_ports(target, timed=False), *caveats.of_coverage(coverage)]
    registers = []
    if target.elaboration and language == "verilog":
        variables = list(StateAnalysis(target.elaboration).registers())
        registers = [entry for entry in variables if entry.path]
        if unnamed := [entry.name for entry in variables if not entry.path]:
            unchecked.append(f"power-up of registers in unnamed blocks, such as {unnamed[0]}")
    else:
        remedy = (
            "`sdchain cosim` does that" if language == "vhdl" else "give `sdchain vectors` --dut"
        )
        unchecked.append(f"power-up with the unknown registers at 0, at 1 and at random; {remedy}")
    if target.core.programmable or target.interface.registers:
        unchecked.append("the register bus")
    sequences = passes(target.interface, ends[-1])
    sequences += further_sequences(library, sections, power_ups=bool(registers))
    if target.has_stages:
        sequences = list(playable_from_reset(sequences, target, ends[-1]))
        unchecked.append(UNCHECKED)
    else:
        unchecked.append(
            f"histories beyond about {SHORT.vectors} vectors and {SHORT.beats:,} beats"
        )
    bench = TestbenchFile(
        target=target,
        language=language,
        dither=dither,
        sequences=sequences,
        registers=registers,
        unchecked=unchecked,
    )
    return parts, burst, bench, [f"{entry.group}: {entry.name}" for entry in coverage.empty]


def read_vectors(folder: StrPath, design: Design) -> tuple[Core, Layout, Burst]:
    """Read the core, layout and stimulus of a folder, which must be intact and for `design`."""
    path = Path(folder) / MANIFEST
    try:
        data = json.loads(read_document(path))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a manifest that can be read: {error}") from None
    manifest = Manifest.parse(data, str(path))
    if manifest.design != design.fingerprint:
        raise InputError(
            f"{path}: the vectors are for design {manifest.design}, not {design.fingerprint}"
        )
    if manifest.has_model:
        raise InputError(
            f"{path}: these vectors were written with --model, so only their own bench can "
            "check the output"
        )
    stimulus = path.with_name(STIMULUS)
    with reading(stimulus):
        # A checkout on Windows may have changed the line ends.
        digest = hashlib.sha256(stimulus.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    if digest != manifest.files.get(STIMULUS):
        raise InputError(
            f"{stimulus}: is not the file in the manifest; to use it anyway, give it as --signal"
        )
    core = Core(design, arch=manifest.arch, interleave=manifest.interleave)
    layout = Layout.of(core)
    lanes, words = manifest.lanes or layout.lanes, manifest.code_words or layout.code_words
    if lanes < 1 or layout.antennas % lanes or len(words) != design.levels:
        raise InputError(f"{path}: its lanes or its code_words do not suit the design")
    layout = replace(layout, lanes=lanes, output_bits=manifest.output_bits, code_words=words)
    raw = read_signal(stimulus, design).raw
    dither = manifest.dither_off.enables(len(raw)) if manifest.dither_off else None
    return core, layout, Burst(words=raw, dither=dither)
