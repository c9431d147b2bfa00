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

# The flags that define the simulation. The command that replays a failure must repeat them.
_REPLAY_FLAGS = {
    "sim",
    "seed",
    "model",
    *(flag.name for flag in (*fields(DutOptions), *fields(CoreOptions))),
}


def command(
    *,
    context: typer.Context,
    path: DesignPath,
    dut_options: DutOptions,
    core_options: CoreOptions,
    model: ModelFile = None,
    sim: Annotated[
        Literal["icarus", "verilator", "ghdl"],
        typer.Option(help="Simulator. If Icarus cannot run the core, sdchain picks one that can."),
    ] = "icarus",
    seed: Seed = 1,
    signal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Add a scenario with this signal file, or with the signal that a spec (.toml) "
            "generates.",
        ),
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run only the replay.json that a failed run saved."),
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
        inputs = [file for file in (path, *dut_options.paths, model, signal, replay) if file]
        FILES.remove_old_verdict(output, inputs=inputs, force=force)
    design = load_fixed_design(path)
    core = core_options.core(design)
    dut = dut_options.to_dut()
    reading = reading_options.to_reading()
    words = signal_words(signal, core.design, reading) if signal else None
    stderr.print(f"seed {seed}")
    with progress_bars() as progress:
        verdict = cosimulate(
            core,
            dut=dut,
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
    replay_file = verdict.explanation and verdict.explanation.replay
    replay_command = _replay_command(context, path, replay_file) if replay_file else None
    if json:
        print_json("cosim", {**verdict.as_dict(), "replay_command": replay_command})
    else:
        _print(verdict, replay_command)
        if verdict.passed and not (replay or model or core.design.front):
            stderr.print(
                "To cover the inputs that were not simulated, run `sdchain prove` with the same "
                "flags"
            )
    if not verdict.passed:
        raise typer.Exit(1)


def _replay_command(context: typer.Context, design: Path, replay: Path) -> str:
    words = ["sdchain", "cosim", str(design)]
    for option in context.command.params:
        value = context.params[option.name or ""]
        if option.name in _REPLAY_FLAGS and value != option.default:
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
