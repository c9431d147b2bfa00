"""Fills the templates of the C model with one design's constants."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sdchain import Design, InputError
from sdchain.modulator import prbs
from sdchain.records.array import as_planar
from sdchain.records.front import PRBS_BITS, PRBS_TAP
from sdchain.system.files import OutputFolder, StrPath
from sdchain_hdl import Core

VERSION = 1
DEFAULT_NAME = "sdchain_model"

# Of the 64 bits, two are left for the constants that the quantizer and the rounding add.
_WIDEST_SUM = 62
_TEMPLATES = {
    "model.c": ".c",
    "model.h": ".h",
    "pkg.sv": "_pkg.sv",
    "scoreboard.sv": "_scoreboard.sv",
}


def write_cmodel(
    design: Design,
    folder: StrPath,
    *,
    name: str = DEFAULT_NAME,
    inputs: Iterable[StrPath] = (),
    force: bool = False,
) -> list[Path]:
    """Write NAME.c, NAME.h, NAME_pkg.sv and NAME_scoreboard.sv into `folder`; return their paths.

    A design whose sums do not fit 64-bit integers is refused. Without `force`, no file replaces one
    of `inputs` or a file that sdchain did not write.
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    Core(design, name=name)  # raises InputError if the name is not an identifier
    _check_width(design)
    constants = {
        "name": name,
        "version": VERSION,
        **_loop_constants(design),
        **_front_constants(design),
    }
    templates = Environment(
        loader=PackageLoader(__package__),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    texts = {
        name + ending: templates.get_template(template).render(constants)
        for template, ending in _TEMPLATES.items()
    }
    with OutputFolder(folder, inputs=inputs, force=force) as output:
        output.claim(*texts)
        return [output.write(file, text) for file, text in texts.items()]


def _check_width(design: Design) -> None:
    sums = {"the accumulator": design.formats.accumulator}
    if design.front:
        sums["the front end's sum"] = design.front_formats.accumulator
    for what, word in sums.items():
        if max(word.bits, word.frac + 1) > _WIDEST_SUM:
            raise InputError(
                f"{what} is {word}, and the C model's 64-bit integers hold sums of up to "
                f"{_WIDEST_SUM} bits; use fewer fraction bits"
            )


def _loop_constants(design: Design) -> dict[str, Any]:
    fixed, columns = design.require_fixed(), design.array.grid[1]
    # C has no empty arrays, so a design without taps gets one that is zero.
    taps = [(as_planar(tap.delay), tap.re, tap.im) for tap in fixed.taps] or [((0, 1), 0, 0)]
    longest_delay = max(delay[0] * columns + delay[1] for delay, _, _ in taps)
    return {
        "design": design,
        "fixed": fixed,
        "formats": design.formats,
        "subarray": as_planar(design.loop_shape, fill=1),
        "taps": taps,
        "history": min(longest_delay, design.array.antennas),
    }


def _front_constants(design: Design) -> dict[str, Any]:
    if design.front is None:
        return {"front": None}
    front = design.front_formats
    frac, dither_scale = front.accumulator.frac, 0
    if front.dither:
        dither_scale = front.dither << (frac - front.dither_frac - design.require_fixed().coef_frac)
    return {
        "front": front,
        "gain": front.gain << (frac - front.gain_frac),
        "dither_scale": dither_scale,
        "prbs_bits": PRBS_BITS,
        "prbs_tap": PRBS_TAP,
        "whole": prbs.whole_array(design),
        "first_window": prbs.window_at(design, 0),
    }
