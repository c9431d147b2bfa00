"""`sdchain explore`: find the cheapest word lengths."""

import re
from typing import Annotated, Any

import typer

from sdchain import InputError
from sdchain.system.files import ResultFiles
from sdchain_tools.console.links import print_channel_survey
from sdchain_tools.console.terminal import (
    print_facts,
    print_json,
    print_table,
    progress_bars,
    stdout,
    warn,
)
from sdchain_tools.options.common import (
    Force,
    Json,
    MaxEvm,
    MinAclr,
    OutputDir,
    Scheduler,
    SpecPath,
    Workers,
    load_link_spec,
)
from sdchain_tools.options.core import BuildOptions, Liberty, Target
from sdchain_tools.reports.signoff import corner_table
from sdchain_tools.wordlength.tables import front_table


def _range_option(description: str, metavar: str, default: str) -> Any:
    panel = "Values to try (a range such as 3:6, or a list such as 3,4,8)"
    return typer.Option(
        metavar=metavar, help=description, show_default=default, rich_help_panel=panel
    )


def _parse_range(flag: str, text: str) -> list[int]:
    values: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})(?::([0-9]{1,3}))?\s*", item)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(
                f"--{flag.replace('_', '-')}: must be a number, a rising range such as 3:6, or a "
                f"list such as 3,4,8, not {text!r}"
            )
        values += range(int(match[1]), int(match[2] or match[1]) + 1)
    return values


def command(
    *,
    spec_path: SpecPath,
    output: OutputDir,
    max_loss: Annotated[
        float,
        typer.Option(
            metavar="DB",
            help="Maximum extra SNR that a candidate may need, compared with the float design.",
        ),
    ] = 0.25,
    at_ber: Annotated[
        float, typer.Option(metavar="P", help="BER at which the loss is measured.")
    ] = 1e-3,
    max_evm: MaxEvm = None,
    min_aclr: MinAclr = None,
    data_frac: Annotated[
        str | None, _range_option("Fraction bits of the input.", "RANGE", "automatic")
    ] = None,
    coef_frac: Annotated[
        str | None, _range_option("Fraction bits of the taps.", "RANGE", "automatic")
    ] = None,
    error_frac: Annotated[
        str | None, _range_option("Fraction bits of the residue.", "RANGE", "automatic")
    ] = None,
    rounding: Annotated[
        str | None,
        _range_option("Rounding of the residue: half_even, half_up, floor.", "LIST", "all"),
    ] = None,
    method: Annotated[
        str | None, _range_option("Quantization of the taps: round, search.", "LIST", "both")
    ] = None,
    order: Annotated[str | None, _range_option("Filter orders.", "RANGE", "the spec's")] = None,
    levels: Annotated[
        str | None, _range_option("Numbers of DAC levels.", "RANGE", "the spec's")
    ] = None,
    max_taps: Annotated[
        str | None,
        _range_option(
            "Numbers of non-zero taps, for a tuned design.", "RANGE", "up to the float design's"
        ),
    ] = None,
    full_grid: Annotated[
        bool,
        typer.Option("--full-grid", help="Simulate every candidate, even those predicted to fail."),
    ] = False,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Trials for each candidate.", show_default="as needed"),
    ] = None,
    cosim: Annotated[bool, typer.Option(help="Co-simulate the recommended design's core.")] = True,
    synth: Annotated[
        bool,
        typer.Option("--synth", help="Synthesize the designs on the Pareto front for --target."),
    ] = False,
    target: Target = "ecp5",
    liberty: Liberty = None,
    core_options: BuildOptions,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the cheapest word lengths that meet BER and EVM limits. An interrupted run resumes."""
    from sdchain_tools.wordlength.explore import DESIGN, FILES, REPORT, TABLE, run_explore

    ResultFiles(*FILES, guards=FILES).remove_old_verdict(output, inputs=[spec_path], force=force)
    spec = load_link_spec(spec_path)
    fracs = {"data_frac": data_frac, "coef_frac": coef_frac, "error_frac": error_frac}
    space: dict[str, Any] = {}
    for name, text in {**fracs, "order": order, "levels": levels, "max_taps": max_taps}.items():
        space[name] = None if text is None else _parse_range(name, text)
    for name, text in {"rounding": rounding, "method": method}.items():
        space[name] = None if text is None else [item.strip() for item in text.split(",")]
    print_channel_survey(spec)
    with progress_bars() as progress:
        outcome = run_explore(
            spec,
            output,
            max_loss=max_loss,
            at_ber=at_ber,
            max_evm=max_evm,
            min_aclr=min_aclr,
            **space,
            full_grid=full_grid,
            trials=trials,
            cosim=cosim,
            core=core_options.core,
            synth=synth,
            target=target,
            liberty=liberty,
            title=spec_path.name,
            inputs=[spec_path],
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    exploration = outcome.exploration
    written = [str(output / name) for name in (DESIGN, REPORT, TABLE) if (output / name).exists()]
    for warning in outcome.warnings:
        warn(warning)
    if json:
        print_json("explore", outcome.to_dict())
    else:
        if exploration.highlights:
            print_table(*front_table(exploration, outcome.synthesis))
            stdout.print()
        if exploration.signoff is not None:
            print_table(*corner_table(exploration.signoff))
            stdout.print()
        print_facts([*outcome.facts, ("Wrote", ", ".join(written))])
        if not outcome.design:
            stdout.print(f"No design is recommended: {outcome.reason}")
    if not outcome.design:
        raise typer.Exit(1)
