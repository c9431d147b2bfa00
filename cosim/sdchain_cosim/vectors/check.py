"""Checks a dump of a core's output against the model."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError, front_end
from sdchain.system.checks import VerdictFiles
from sdchain.system.files import StrPath
from sdchain_cosim.diagnosis.stream_checker import Comparison, StreamChecker
from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.binding import mapped_layout
from sdchain_cosim.dut.portmap import PortMap, coded, load_port_map
from sdchain_cosim.dut.target import as_core
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.plan import checked_signal
from sdchain_hdl import Core

from .dumps import misreading_hints, open_dump
from .folder import read_vectors
from .outputs import OutputPacking
from .readings import FLAGS, DumpRow, DumpTable, Radix
from .values import UnknownBits

_BLOCK_SAMPLES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class DumpVerdict(Comparison):
    """The result of `check_dump`. `reading` describes how the file was interpreted."""

    FILES: ClassVar = VerdictFiles("check", "check.json", "check.xml")

    reading: str


def check_dump(
    core: Design | Core,
    dump: StrPath,
    *,
    vectors: StrPath | None = None,
    signal: ArrayLike | None = None,
    ports: PortMap | StrPath | None = None,
    columns: Mapping[str, str] | None = None,
    radix: Radix | None = None,
    skip: int = 0,
    ignore: Collection[str] = (),
) -> DumpVerdict:
    """Compare a file of hex words, or a table, with the model's output for the same stimulus.

    The stimulus is either a folder of `vectors`, whose manifest also gives the core, or the input
    words `signal`. `columns` maps a role to its column, by name or by number from 1. `radix` is the
    base of a table's cells, `skip` the number of rows before the first sample, and `ignore` lists
    flags not to compare. A port map, `ports`, says which columns are the core's outputs, and how
    they hold the samples.

    A dump that is wrong, empty, short or long, or has an X or a Z, does not pass. A dump that
    cannot be read raises `InputError`.
    """
    core, layout, burst = _stimulus(as_core(core), vectors, signal)
    words = burst.words
    if core.design.front:
        enable = True if burst.dither is None else burst.dither
        words = front_end(core.design, words, dither_enable=enable).raw
    if unknown_flags := set(ignore) - set(FLAGS):
        raise InputError(f"ignore: must be {' or '.join(FLAGS)}, not {min(unknown_flags)!r}")
    path = Path(dump)
    packing = OutputPacking.of(layout)
    if ports is not None:
        port_map = load_port_map(ports)
        # Vectors that were written for the user's own core state the width of a rail.
        known_bits = layout.output_bits if layout != Layout.of(core) else None
        packing = OutputPacking.mapped(mapped_layout(core, port_map), port_map, known_bits)
        layout = packing.layout
    table = open_dump(path, packing, columns=columns or {}, radix=radix, skip=skip)
    flags = [flag for flag in (table.flags if table else ()) if flag not in ignore]
    notes = [f"{flag} is not compared" for flag in FLAGS if flag not in flags]
    if layout.passes_last and vectors is None and "last" in flags:
        flags.remove("last")
        notes.append(
            "last is not compared: a chain only passes it through, and --signal gives none"
        )
    checker = _compare(core.design, layout, words, table, flags)
    if table and checker.failure and (hint := next(misreading_hints(table), None)):
        raise InputError(f"{path}: fails when read as {table}; {hint}")
    return DumpVerdict(
        subject=str(path), notes=tuple(notes), reading=str(table or "nothing"), **checker.facts()
    )


def _stimulus(
    core: Core, vectors: StrPath | None, signal: ArrayLike | None
) -> tuple[Core, Layout, Burst]:
    if signal is not None and vectors is None:
        layout = Layout.of(core)
        return core, layout, Burst(words=layout.fill_groups(checked_signal(core.design, signal)))
    if vectors is None or signal is not None:
        raise InputError("give the stimulus of the dump: either --vectors DIR or --signal FILE")
    stored, layout, burst = read_vectors(vectors, core.design)
    for key, default in (("arch", "stream"), ("interleave", 1)):
        if getattr(core, key) not in (default, stored_value := getattr(stored, key)):
            raise InputError(f"{key}: the vectors are for {stored_value}, not {getattr(core, key)}")
    return stored, layout, burst


def _compare(
    design: Design,
    layout: Layout,
    words: NDArray[np.int64],
    table: DumpTable | None,
    flags: list[str],
) -> StreamChecker:
    samples = _SampleQueue(table.samples() if table else iter(()))
    levels = table is not None and table.has_levels
    # Compare sample by sample, so that a dump that ends within a chain's beat is reported as short.
    words_of_codes = coded("levels", design.levels) if levels else layout.code_words
    sample_layout = replace(layout, lanes=1, passes_last=False, code_words=words_of_codes)
    total, checker = words.size // 2, StreamChecker(design, sample_layout)
    last = layout.framing(total // layout.lanes).last.repeat(layout.lanes)
    block_vectors = max(_BLOCK_SAMPLES // sample_layout.group_beats, 1) * layout.interleave
    for start in range(0, len(words), block_vectors):
        block = Burst(words=words[start : start + block_vectors], reset=False)
        first_sample = checker.samples
        expected = replace(
            checker.expect(block), last=last[first_sample : first_sample + block.words.size // 2]
        )
        rows, unknown = samples.take(len(expected))
        checker.add(block, expected, _as_output(rows, flags))
        if checker.failure and (mismatch := checker.failure.mismatch):
            message = f"line {rows[mismatch.beat - first_sample, 0]}: {mismatch}"
            mismatch = replace(mismatch, beat=mismatch.beat // layout.lanes)
            checker.failure = replace(checker.failure, message=message, mismatch=mismatch)
        elif unknown:
            checker.fail("unknown", unknown)
        elif len(rows) < len(expected):
            checker.fail("missing", f"the dump has {checker.samples:,} of {total:,} samples")
        if checker.failure:
            return checker
    rows, unknown = samples.take(1)
    if len(rows) or unknown:
        place = f"line {rows[0, 0]}" if len(rows) else unknown
        checker.fail("surplus", f"{place}: the dump goes on after all {total:,} samples")
    return checker


class _SampleQueue:
    """Buffers a dump's blocks, so that any number of samples can be taken at a time."""

    def __init__(self, blocks: Iterator[NDArray[np.int64]]) -> None:
        self._blocks, self._waiting = blocks, np.zeros((0, len(DumpRow._fields)), np.int64)

    def take(self, count: int) -> tuple[NDArray[np.int64], str | None]:
        """Up to `count` samples, and a message if an X or a Z ended them early."""
        parts, unknown = [self._waiting], None
        try:
            while sum(map(len, parts)) < count and (block := next(self._blocks, None)) is not None:
                parts.append(block)
        except UnknownBits as error:
            unknown = str(error)
        rows, self._waiting = np.split(np.concatenate(parts), [count])
        return rows, unknown


def _as_output(table: NDArray[Any], flags: list[str]) -> Output:
    return Output(
        table[:, None, 1:3],
        overload=table[:, 3:4] if "overload" in flags else None,
        last=table[:, 4] if "last" in flags else None,
    )
