"""Lints the user's core for real faults: latches, races, missing or multiple drivers and so on."""

import re
from dataclasses import dataclass
from pathlib import Path

from sdchain import InputError, ToolError
from sdchain.system.process import Deadline
from sdchain_cosim.dut.state import StateAnalysis
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.simulators import Verilator, harnessed, users_path

_FAULTS = "LATCH|UNDRIVEN|MULTIDRIVEN|BLKANDNBLK|COMBDLY|ALWCOMBORDER|SELRANGE"
_WARNING = re.compile(rf"^%(?:Warning|Error)-({_FAULTS}): (.+?):(\d+):\d+: (.*)", re.MULTILINE)


@dataclass(frozen=True)
class Lint:
    """Each of `warnings` is "FILE:LINE: KIND: text". `unchecked` says why some may be missing."""

    warnings: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()


def lint(target: Target, folder: Path, deadline: Deadline, *, strict: bool) -> Lint:
    """The warnings in the user's own core. If `strict`, a lint that cannot run is an error."""
    if target.sources.is_vhdl:
        if strict:
            raise InputError("strict: needs Verilator's lint, which cannot read VHDL")
        return Lint(unchecked=("lint: Verilator cannot read VHDL",))
    if target.elaboration is None:
        return Lint()
    races = tuple(StateAnalysis(target.elaboration).races())
    folder = folder / "lint"
    folder.mkdir()
    try:
        report = Verilator(folder, deadline, builds=False).lint(harnessed(target, folder))
    except ToolError as error:
        if strict or deadline.passed:
            raise
        return Lint(_tidied(races), (f"lint: {str(error).partition(':')[0]}",))
    if report is None:
        if strict:
            raise InputError(f"strict: Verilator cannot read {target.sources.top} to lint it")
        return Lint(_tidied(races), ("lint: Verilator cannot read this core",))
    warnings = []
    for kind, file, line, text in _WARNING.findall(report):
        path = users_path(file, folder)
        if not path.is_relative_to(folder):  # The harness is in `folder`.
            warnings.append(f"{path}:{line}: {kind}: {text.strip()}")
    return Lint(_tidied((*warnings, *races)))


def _tidied(warnings: tuple[str, ...]) -> tuple[str, ...]:
    """The warnings without repeats, and with paths relative to the working folder."""
    return tuple(dict.fromkeys(line.removeprefix(f"{Path.cwd()}/") for line in warnings))
