"""A folder of test vectors: stimulus, expected output, a bench and a manifest."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import version
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sdchain import Design, InputError, modulate_fixed
from sdchain.io.signals.reader import read_signal
from sdchain.records.schema import Document, Model
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain.system.text import read_document, reading
from sdchain_cosim.checking import caveats
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.sources import Sources
from sdchain_cosim.dut.state import StateAnalysis
from sdchain_cosim.dut.target import Dut, Target, as_dut, our_interface, user_target
from sdchain_cosim.stimulus.histories import SHORT
from sdchain_cosim.stimulus.plan import checked_signal
from sdchain_cosim.stimulus.seeds import check_seed
from sdchain_cosim.stimulus.sensitive import Words
from sdchain_cosim.stimulus.vector_library import VectorLibrary
from sdchain_hdl import Core

from .bench import SUFFIXES, Language, TestbenchFile
from .contents import STIMULUS, contents, file_names
from .sequences import default_sections, further_sequences, passes

MANIFEST = "manifest.json"
_OF_CORE = "name", "arch", "interleave", "programmable", "latency", "sample_bits"


class Section(Model):
    """A run of vectors of one kind."""

    name: str
    first_vector: int
    vectors: int


class Manifest(Document):
    """What a folder of vectors holds. `files` gives the SHA-256 of each of the other files.

    `latency` is that of the generated core; the bench does not test it. `unreached` lists the
    reachable coverage bins that the default stimulus misses, and `unchecked` what a pass of the
    bench does not cover. The core puts out `code_words` of `output_bits` for the codes.
    """

    format: Literal["sdchain-vectors"] = "sdchain-vectors"
    version: Literal[1, 2] = 2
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
    files: dict[str, str]


def write_vectors(
    core: Design | Core,
    folder: StrPath,
    *,
    dut: Dut | StrPath | None = None,
    language: Language | None = None,
    seed: int = 1,
    signal: ArrayLike | None = None,
    inputs: Iterable[StrPath] = (),
    force: bool = False,
) -> Manifest:
    """Write stimulus and expected output as `$readmemh` and CSV, a bench and manifest.json.

    The bench is for the ports of `dut`, or else for those of `core`. Its `language`, "verilog" or
    "vhdl", is the core's unless it is given.

    The stimulus is the co-simulation's for `seed`, or else the input words `signal`, of shape
    (T, *array shape, 2), with vectors of zeros to complete an interleaved group. Without `force`,
    no file replaces one of `inputs` or one that sdchain did not write.
    """
    check_seed(seed)
    if language not in (None, *SUFFIXES):
        raise InputError(f"language: must be {' or '.join(SUFFIXES)}, not {language!r}")
    target = _target(core if isinstance(core, Core) else Core(core), dut := as_dut(dut))
    core, design, layout = target.core, target.core.design, target.interface.layout
    language = language or ("vhdl" if target.sources.is_vhdl else "verilog")
    if signal is None:
        parts, bench, unreached = _default(target, language, seed)
    else:
        parts, bench, unreached = *_own(target, language, checked_signal(design, signal)), []
    with OutputFolder(folder, inputs=[*inputs, *(dut.paths if dut else ())], force=force) as output:
        output.claim(*file_names(bench))
        # The manifest is written last, so a folder that has one is whole.
        output.discard(MANIFEST)
        words = np.concatenate(list(parts.values()))
        starts = np.cumsum([0, *map(len, parts.values())]).tolist()
        files, modulated = {}, modulate_fixed(design, words)
        for name, chunks in contents(bench, words, modulated).items():
            digest = hashlib.sha256()
            with output.staged(name) as temporary, temporary.open("wb") as file:
                for chunk in chunks:
                    file.write(chunk)
                    digest.update(chunk)
            files[name] = digest.hexdigest()
        manifest = Manifest(
            sdchain=version("sdchain"),
            design=design.fingerprint,
            **{key: getattr(core, key) for key in _OF_CORE},
            **{key: getattr(layout, key) for key in ("lanes", "output_bits", "code_words")},
            unchecked=tuple(bench.unchecked),
            shape=design.array.shape,
            levels=design.levels,
            input_word=str(design.formats.input),
            vectors=len(words),
            samples=words.size // 2,
            beats=words.size // 2 // layout.lanes,
            overloads=int(modulated.overload.sum()),
            seed=seed if signal is None else None,
            sections=tuple(
                Section(name=name, first_vector=start, vectors=len(part))
                for (name, part), start in zip(parts.items(), starts, strict=False)
            ),
            unreached=tuple(unreached),
            files=files,
        )
        output.write(MANIFEST, manifest.model_dump_json(indent=1) + "\n")
    return manifest


def _target(core: Core, dut: Dut | None) -> Target:
    if dut is None:
        sources = Sources(files=(), top=core.name)
        return Target(core=core, sources=sources, interface=our_interface(core))
    with scratch_folder() as scratch:
        return user_target(core, dut, scratch, Deadline())


def _own(
    target: Target, language: Language, signal: Words
) -> tuple[dict[str, Words], TestbenchFile]:
    target.domain.check("signal", signal)
    layout = target.interface.layout
    words = layout.fill_groups(signal)
    sequences = passes(target.interface, words.size // 2 // layout.lanes)
    unchecked = ["anything but this signal"]
    bench = TestbenchFile(
        target=target, language=language, sequences=sequences, registers=(), unchecked=unchecked
    )
    return {"signal": words}, bench


def _default(
    target: Target, language: Language, seed: int
) -> tuple[dict[str, Words], TestbenchFile, list[str]]:
    library, lanes = VectorLibrary(target, seed), target.interface.layout.lanes
    parts = default_sections(library)
    ends = list(accumulate((words.size // 2 // lanes for words in parts.values()), initial=0))
    sections = {name: range(*pair) for name, pair in zip(parts, pairwise(ends), strict=True)}
    unchecked = [*caveats.of_ports(target, timed=False), *caveats.of_coverage(library.coverage)]
    registers = []
    if target.elaboration and language == "verilog":
        found = list(StateAnalysis(target.elaboration).registers())
        registers = [item for item in found if item.path]
        if hidden := [item.name for item in found if not item.path]:
            unchecked.append(f"how registers in blocks without a name wake, such as {hidden[0]}")
    else:
        remedy = (
            "`sdchain cosim` does that" if language == "vhdl" else "give `sdchain vectors` --dut"
        )
        unchecked.append(f"power-up with the unknown registers at 0, at 1 and at random; {remedy}")
    if target.core.programmable:
        unchecked.append("the register bus")
    unchecked.append(f"histories beyond about {SHORT.vectors} vectors and {SHORT.beats:,} beats")
    sequences = passes(target.interface, ends[-1])
    sequences += further_sequences(library, sections, power_ups=bool(registers))
    bench = TestbenchFile(
        target=target,
        language=language,
        sequences=sequences,
        registers=registers,
        unchecked=unchecked,
    )
    return parts, bench, [f"{item.group}: {item.name}" for item in library.coverage.empty]


def read_vectors(folder: StrPath, design: Design) -> tuple[Core, Layout, Words]:
    """The core, layout and input words of a folder, which must be whole and made from `design`."""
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
    return core, layout, read_signal(stimulus, design).raw
