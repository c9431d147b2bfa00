"""`sdchain cosim`: check RTL against the model."""

import shlex
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sdchain_tools.console.comparisons import print_verdict
from sdchain_tools.console.terminal import (
    print_facts,
    print_json,
    print_table,
    progress_bars,
    stderr,
    stdout,
    warn,
)
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import DutOptions, ModelFile, Seed, Strict, Timeout, signal_words
from sdchain_tools.options.reading import ReadingOptions

if TYPE_CHECKING:
    from sdchain_cosim import Verdict

# The flags that say what is simulated, and so belong in the command that replays a failure.
_REPEATED = {"sim", "seed", "model", *(f.name for f in (*fields(DutOptions), *fields(CoreOptions)))}


def command(
    *,
    context: typer.Context,
    path: DesignPath,
    rtl: DutOptions,
    hardware: CoreOptions,
    model: ModelFile = None,
    sim: Annotated[
        Literal["icarus", "verilator", "ghdl"],
        typer.Option(help="The simulator. Icarus gives way to one that can take the core."),
    ] = "icarus",
    seed: Seed = 1,
    signal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run a signal, or a spec's link, as well.")
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run only a failure's replay.json.")
    ] = None,
    timeout: Timeout = None,
    strict: Strict = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Folder for verdict.json, junit.xml and the log."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    reading_options: ReadingOptions,
) -> None:
    """Check a generated core, or your own RTL, against the model bit for bit."""
    from sdchain_cosim import cosimulate
    from sdchain_cosim.checking.results import FILES

    if output:
        inputs = [file for file in (path, *rtl.paths, model, signal, replay) if file]
        FILES.clear_path(output, inputs=inputs, force=force)
    design = load_fixed_design(path)
    core = hardware.core(design)
    own = rtl.described()
    reading = reading_options.checked()
    words = (
        signal_words(signal, design.bare if hardware.bare else design, reading) if signal else None
    )
    stderr.print(f"seed {seed}")
    with progress_bars() as progress:
        verdict = cosimulate(
            core,
            dut=own,
            model=model,
            simulator=sim,
            seed=seed,
            signal=words,
            replay=replay,
            output=output,
            force=force,
            timeout=timeout,
            strict=strict,
            progress=progress,
        )
    for note in verdict.notes:
        warn(note)
    again = verdict.explanation and verdict.explanation.replay
    replay_command = _replay_command(context, path, again) if again else None
    if json:
        print_json("cosim", {**verdict.as_dict(), "replay_command": replay_command})
    else:
        _print(verdict, replay_command)
        if verdict.passed and not (replay or model or core.design.front):
            stderr.print(
                "`sdchain prove`, with the same flags, covers the inputs that this left out"
            )
    if not verdict.passed:
        raise typer.Exit(1)


def _replay_command(context: typer.Context, design: Path, replay: Path) -> str:
    words = ["sdchain", "cosim", str(design)]
    for option in context.command.params:
        value = context.params[option.name or ""]
        if option.name in _REPEATED and value != option.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [option.opts[0]] if item is True else [option.opts[0], str(item)]
    return shlex.join([*words, "--replay", str(replay)])


def _print(verdict: "Verdict", replay_command: str | None) -> None:
    rows = []
    for result in verdict.scenarios:
        failed = f"FAIL ({result.failure.kind})" if result.failure else "not run"
        outcome = "pass" if result.passed else failed
        rows.append([result.name, f"{result.samples:,}", f"{result.cycles:,}", outcome])
    print_table(["scenario", "samples", "cycles", "result"], rows)
    stdout.print()
    coverage = verdict.coverage
    if coverage.bins and not verdict.failure:
        groups = [[group, hit, bins] for group, (hit, bins) in coverage.groups.items()]
        print_table(["coverage", "hit", "bins"], groups)
        stdout.print()
    if verdict.passed and verdict.latency is not None:
        print_facts(
            [("latency", f"{verdict.latency} cycles"), ("time", f"{verdict.seconds:.1f} s")]
        )
    print_verdict(verdict)
    if replay_command:
        stdout.print(f"replay: {replay_command}")
