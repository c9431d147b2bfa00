"""A folder of test vectors: stimulus, expected output, a bench and a manifest."""

import hashlib
import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError, modulate_fixed
from sdchain.io.signals.reader import read_signal
from sdchain.records.schema import Document, Model
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.text import read_document, reading
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.plan import checked_signal
from sdchain_cosim.stimulus.scenarios import data_scenarios
from sdchain_cosim.stimulus.seeds import check_seed
from sdchain_hdl import Core

from .contents import STIMULUS, contents, file_names

MANIFEST = "manifest.json"
_OF_CORE = "name", "arch", "interleave", "programmable", "latency", "sample_bits"

Words = NDArray[np.int64]


class Section(Model):
    """A run of vectors of one kind."""

    name: str
    first_vector: int
    vectors: int


class Manifest(Document):
    """What a folder of vectors holds. `files` gives the SHA-256 of each of the other files.

    `latency` is that of the generated core; the bench does not test it. `unreached` lists the
    reachable coverage bins that the default stimulus misses.
    """

    format: Literal["sdchain-vectors"] = "sdchain-vectors"
    version: Literal[1] = 1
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
    files: dict[str, str]


def write_vectors(
    core: Design | Core,
    folder: StrPath,
    *,
    seed: int = 1,
    signal: ArrayLike | None = None,
    inputs: Iterable[StrPath] = (),
    force: bool = False,
) -> Manifest:
    """Write stimulus and expected output as `$readmemh` and CSV, a bench and manifest.json.

    The stimulus is the co-simulation's for `seed`, or else the input words `signal`, of shape
    (T, *array shape, 2), with vectors of zeros to complete an interleaved group. Without `force`,
    no file replaces one of `inputs` or one that sdchain did not write.
    """
    core = core if isinstance(core, Core) else Core(core)
    design, layout = core.design, Interface.of(core).layout
    check_seed(seed)
    own = None if signal is None else layout.fill_groups(checked_signal(design, signal))
    with OutputFolder(folder, inputs=inputs, force=force) as output:
        output.claim(*file_names(core))
        # The manifest is written last, so a folder that has one is whole.
        output.discard(MANIFEST)
        parts, unreached = _default(design, layout, seed) if own is None else ({"signal": own}, [])
        words = np.concatenate(list(parts.values()))
        starts = np.cumsum([0, *map(len, parts.values())]).tolist()
        files, modulated = {}, modulate_fixed(design, words)
        for name, chunks in contents(core, words, modulated).items():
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
            shape=design.array.shape,
            levels=design.levels,
            input_word=str(design.formats.input),
            vectors=len(words),
            samples=words.size // 2,
            beats=words.size // 2 // layout.lanes,
            overloads=int(modulated.overload.sum()),
            seed=seed if own is None else None,
            sections=tuple(
                Section(name=name, first_vector=start, vectors=len(part))
                for (name, part), start in zip(parts.items(), starts, strict=False)
            ),
            unreached=tuple(unreached),
            files=files,
        )
        output.write(MANIFEST, manifest.model_dump_json(indent=1) + "\n")
    return manifest


def _default(design: Design, layout: Layout, seed: int) -> tuple[dict[str, Words], list[str]]:
    scenarios, coverage = data_scenarios(design, layout, seed)
    parts = {scenario.name: scenario.bursts[0].words for scenario in scenarios}
    return parts, [f"{item.group}: {item.name}" for item in coverage.empty]


def read_vectors(folder: StrPath, design: Design) -> tuple[Core, Words]:
    """The core and the input words of a folder, which must be whole and made from `design`."""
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
    return core, read_signal(stimulus, design).raw
