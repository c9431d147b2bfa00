"""Runs a signal file through the modulator and writes the result files, in bounded memory."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from sdchain.modulator.front import front_end, front_end_float
from sdchain.modulator.models import Modulated, modulate_fixed, modulate_float
from sdchain.records.design import Design
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath, check_destination
from sdchain.system.progress import Progress, no_progress

from .reader import Reading, Signal, may_be_words, open_signal
from .results import is_result, result_file, result_format, start_npy_overload

_LOW_PEAK_RATIO = 0.5
_LEVEL_TOLERANCE_DB = 0.5
_OVERLOAD_FACTOR = 3


@dataclass(frozen=True, kw_only=True)
class FileSummary:
    """A summary of a `modulate_file` run.

    `peak` is the largest |I| or |Q| that entered the loop; it and `safe_amplitude` are on the scale
    of the levels. `saturated` counts I and Q words, and `overloads` counts samples.
    `first_overload` is a vector's number followed by an antenna's index. A tuned design has no
    `safe_amplitude`; `rms` is then the rms of the signal's I and Q values, after any scaling.
    """

    read_as: str
    units: str
    vectors: int
    peak: float
    safe_amplitude: float | None
    saturated: int
    overloads: int
    first_overload: tuple[int, ...] | None
    warnings: tuple[str, ...]
    rms: float | None = None


def modulate_file(
    design: Design,
    source: StrPath,
    output: StrPath,
    *,
    floating: bool = False,
    reading: Reading | None = None,
    overload: StrPath | None = None,
    to_rms: bool = False,
    force: bool = False,
    progress: Progress = no_progress,
) -> FileSummary:
    """Run the bit-accurate model, or the `floating` one, on the signal in the file `source`.

    The suffix of `output` picks its format. A .mat or .csv holds codes and overload flags. A .npy
    holds the codes, and `overload` may name a second .npy for the flags. Unless `force` is set,
    only an unchanged earlier result is replaced. Each file is written atomically.
    With `to_rms`, one factor scales the whole signal to a tuned design's `rms`.

    For a design with a front end the signal is baseband, with a full scale of ±1, and `to_rms`
    scales it to the full load. To bypass the front end, pass `design.bare`.
    """
    if to_rms and not design.full_load_rms:
        raise InputError("--to-rms needs a tuned design; this one is safe, so use --scale")
    if to_rms and reading and reading.scale:
        raise InputError("--to-rms finds the factor itself; leave --scale out")
    output = Path(output)
    fixed = None if floating else design.require_fixed()
    formats = {output: result_format(output, design)}
    if overload is not None:
        if Path(overload).suffix.lower() != ".npy" or Path(overload).resolve() == output.resolve():
            raise InputError(f"{overload}: --overload needs a .npy file of its own")
        formats[Path(overload)] = start_npy_overload
    for path in formats:
        check_destination(path, inputs=[source], force=force, ours=is_result)
    done = saturated = overloads = 0
    peak: float = 0
    first_overload = None
    with open_signal(source, design, reading) as signal, ExitStack() as results:
        result_format(output, design, signal.vectors)  # refuses a signal too long for the format
        rms = _rms(signal) * _front_end_gain(design) if design.full_load_rms else None
        if rms is not None and to_rms:
            signal, rms = _scale_to_full_load(signal, rms), design.full_load_rms
        appends = [
            results.enter_context(result_file(path, file_format, design, signal.vectors))
            for path, file_format in formats.items()
        ]
        for block, largest, clipped in _modulate_blocks(signal, floating):
            for append in appends:
                append(done, block)
            if first_overload is None and block.overload.any():
                vector, *antenna = np.unravel_index(block.overload.argmax(), block.overload.shape)
                first_overload = (done + int(vector), *map(int, antenna))
            overloads += int(np.count_nonzero(block.overload))
            peak, saturated, done = max(peak, largest), saturated + clipped, done + len(block.codes)
            progress("Modulating", done, signal.vectors)
        limit, step = (design.safe_word, 2.0**-fixed.data_frac) if fixed else (design.drive, 1)
        if rms is None:
            safe, exceeded = limit * step, peak > limit
            warnings = _peak_warnings(signal, peak * step, safe, exceeded, saturated, overloads)
        else:
            safe, warnings = None, _rms_warnings(signal, rms, overloads)
        return FileSummary(
            read_as=signal.description,
            units=signal.units,
            vectors=done,
            peak=peak * step,
            safe_amplitude=safe,
            saturated=saturated,
            overloads=overloads,
            first_overload=first_overload,
            warnings=tuple(warnings),
            rms=rms,
        )


def _front_end_gain(design: Design) -> float:
    """The front end's gain, from the signal's units to those of the levels."""
    if design.front is None:
        return 1.0
    return (design.full_load_rms or 0) * 10 ** (-design.front.input_rms_dbfs / 20)


def _rms(signal: Signal) -> float:
    count = 2 * signal.vectors * signal.design.array.antennas
    norms = (scipy.linalg.norm(block.ravel() / math.sqrt(count)) for block in signal.values())
    return math.hypot(*norms)


def _scale_to_full_load(signal: Signal, rms: float) -> Signal:
    """Scale a signal from `rms` to the design's full load. Raw words are rounded again later."""
    if rms < 1e-300:
        raise InputError(f"{signal.stored.source}: is all zeros, so it cannot be scaled to an rms")
    step = 2.0**-signal.design.port_word.frac if signal.units == "raw" else 1
    return replace(signal, units="real", scale=step * (signal.design.full_load_rms or 0) / rms)


def _rms_warnings(signal: Signal, rms: float, overloads: int) -> Iterator[str]:
    """Warn if the rms is not the design's, or if many more samples overload than it expects."""
    design, antennas = signal.design, signal.design.array.antennas
    excess_db = 20 * math.log10(rms / (design.full_load_rms or 1)) if rms else -math.inf
    expected_share = design.figures.overload if design.figures else 1
    if design.front:
        # A design with a front end works at any lower load, so only a high rms is a problem.
        if excess_db > _LEVEL_TOLERANCE_DB:
            yield (
                f"the signal is {excess_db:.1f} dB above the full load of "
                f"{design.front.input_rms_dbfs:g} dBFS; --to-rms scales it to that"
            )
    elif abs(excess_db) > _LEVEL_TOLERANCE_DB:
        side = "above" if excess_db > 0 else "below"
        yield (
            f"the signal's rms is {rms:.4g}, {abs(excess_db):.1f} dB {side} the {design.drive:g} "
            "that the design is tuned for; --to-rms scales it to that"
        )
    elif overloads > (_OVERLOAD_FACTOR * expected_share * signal.vectors + 1) * antennas:
        yield (
            f"{overloads / (signal.vectors * antennas):.1%} of the samples overloaded, where the "
            f"design expects {expected_share:.1%}: this signal has higher peaks than precoded QAM"
        )


def _modulate_blocks(signal: Signal, floating: bool) -> Iterator[tuple[Modulated, float, int]]:
    """Yield each block's output, peak |I| or |Q| at the loop's input, and saturation count."""
    design, start = signal.design, 0
    if floating:
        for values in signal.values():
            loop_input = front_end_float(design, values, start) if design.front else values
            start += len(values)
            yield modulate_float(design, loop_input), float(np.abs(loop_input.view(float)).max()), 0
    else:
        for port_words in signal.words():
            words = front_end(design, port_words.raw, start) if design.front else port_words
            start += len(port_words.raw)
            largest = max(int(words.raw.max()), -int(words.raw.min()))
            saturated = words.saturated + (port_words.saturated if design.front else 0)
            yield modulate_fixed(design, words.raw), largest, saturated


def _peak_warnings(
    signal: Signal, peak: float, safe: float, exceeded: bool, saturated: int, overloads: int
) -> Iterator[str]:
    top_level = signal.design.levels - 1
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
    elif peak < _LOW_PEAK_RATIO * safe:
        factor = signal.scale * safe / peak if peak and signal.units == "real" else None
        yield (
            f"the signal peaks at {peak:.4g}, only {peak / safe:.0%} of the safe amplitude of "
            f"{safe:.4g}; the levels run from -{top_level} to {top_level}, two apart, and "
            "nothing is scaled for you"
            + (f"; --scale {0.98 * factor:.3g} would use about all of it" if factor else "")
        )
