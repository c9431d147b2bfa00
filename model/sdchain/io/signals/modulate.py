"""A signal file through the modulator into a result file, in bounded memory."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdchain.modulator.models import Modulated, modulate_fixed, modulate_float
from sdchain.records.design import Design
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath, check_destination
from sdchain.system.progress import Progress, no_progress

from .reader import Reading, Signal, may_be_words, open_signal
from .results import is_result, npy_overload, result_file, result_format

_SMALL_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class FileSummary:
    """What `modulate_file` read and found.

    `peak` is the largest |I| or |Q| that entered the loop; it and `safe_amplitude` are on the scale
    of the levels. `saturated` counts I and Q words, and `overloads` samples. `first_overload` is
    a vector's number and then an antenna's index.
    """

    read_as: str
    units: str
    vectors: int
    peak: float
    safe_amplitude: float
    saturated: int
    overloads: int
    first_overload: tuple[int, ...] | None
    warnings: tuple[str, ...]


def modulate_file(
    design: Design,
    source: StrPath,
    output: StrPath,
    *,
    floating: bool = False,
    reading: Reading | None = None,
    overload: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> FileSummary:
    """Run the bit-accurate model, or the `floating` one, on the signal in the file `source`.

    The suffix of `output` picks its format. A .mat or .csv holds codes and overload flags. A .npy
    holds the codes, and `overload` may name a second .npy for the flags. Unless `force` is set,
    only an unchanged earlier result is replaced. Each file is written whole or not at all.
    """
    output = Path(output)
    fixed = None if floating else design.require_fixed()
    forms = {output: result_format(output, design)}
    if overload is not None:
        if Path(overload).suffix.lower() != ".npy" or Path(overload).resolve() == output.resolve():
            raise InputError(f"{overload}: --overload needs a .npy file of its own")
        forms[Path(overload)] = npy_overload
    for path in forms:
        check_destination(path, inputs=[source], force=force, ours=is_result)
    done = saturated = overloads = 0
    peak: float = 0
    first = None
    with open_signal(source, design, reading) as signal, ExitStack() as results:
        result_format(output, design, signal.vectors)
        appends = [
            results.enter_context(result_file(path, form, design, signal.vectors))
            for path, form in forms.items()
        ]
        for block, largest, clipped in _modulated(signal, floating):
            for append in appends:
                append(done, block)
            if first is None and block.overload.any():
                vector, *antenna = np.unravel_index(block.overload.argmax(), block.overload.shape)
                first = (done + int(vector), *map(int, antenna))
            overloads += int(np.count_nonzero(block.overload))
            peak, saturated, done = max(peak, largest), saturated + clipped, done + len(block.codes)
            progress("Modulating", done, signal.vectors)
        limit, step = (design.safe_word, 2.0**-fixed.data_frac) if fixed else (design.drive, 1)
        warnings = _warnings(signal, peak * step, limit * step, peak > limit, saturated, overloads)
        return FileSummary(
            read_as=signal.description,
            units=signal.units,
            vectors=done,
            peak=peak * step,
            safe_amplitude=limit * step,
            saturated=saturated,
            overloads=overloads,
            first_overload=first,
            warnings=tuple(warnings),
        )


def _modulated(signal: Signal, floating: bool) -> Iterator[tuple[Modulated, float, int]]:
    """Each block's output, its largest |I| or |Q| as the loop took it, and its saturated words."""
    if floating:
        for values in signal.values():
            yield modulate_float(signal.design, values), float(np.abs(values.view(float)).max()), 0
    else:
        for words in signal.words():
            largest = max(int(words.raw.max()), -int(words.raw.min()))
            yield modulate_fixed(signal.design, words.raw), largest, words.saturated


def _warnings(
    signal: Signal, peak: float, safe: float, exceeded: bool, saturated: int, overloads: int
) -> Iterator[str]:
    top = signal.design.levels - 1
    if saturated:
        word = signal.design.formats.input
        yield f"{saturated:,} input words saturated at the ends of the {word} format"
    if exceeded:
        outcome = f"{overloads:,} samples overloaded" if overloads else "no sample overloaded"
        yield f"the signal peaks at {peak:.6g}, above the safe amplitude of {safe:.6g}; {outcome}"
        if (
            signal.units == "real"
            and signal.scale == 1
            and may_be_words(signal.stored, signal.design)
        ):
            yield "every value is a whole number; if they are raw words, pass --units raw"
    elif peak < _SMALL_SHARE * safe:
        factor = signal.scale * safe / peak if peak and signal.units == "real" else None
        yield (
            f"the signal peaks at {peak:.4g}, only {peak / safe:.0%} of the safe amplitude of "
            f"{safe:.4g}; the levels run from -{top} to {top}, two apart, and nothing is scaled "
            "for you"
            + (f"; --scale {0.98 * factor:.3g} would use about all of it" if factor else "")
        )
