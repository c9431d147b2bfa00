"""`sdchain run`: the whole flow, from a spec to a checked core and a report."""

from dataclasses import asdict

import typer
from rich.text import Text

from sdchain import load_spec
from sdchain_tools.console.links import print_channel_survey, print_results
from sdchain_tools.console.terminal import (
    print_facts,
    print_json,
    print_table,
    progress_bars,
    stdout,
    warn,
)
from sdchain_tools.options.common import Force, Json, OutputDir, Scheduler, SpecPath, Workers
from sdchain_tools.reports.describe import (
    design_facts,
    design_warnings,
    drive_fields,
    fixed_facts,
    sensitivity_table,
)
from sdchain_tools.reports.signoff import corner_table


def command(
    spec_path: SpecPath,
    output: OutputDir,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Design, quantize, generate RTL, co-simulate it, measure BER and write one report."""
    from sdchain_tools.flow import discard_earlier_run, run_flow

    discard_earlier_run(output, inputs=[spec_path], force=force)
    spec = load_spec(spec_path)
    if spec.fixed is None:
        warn("the spec has no [fixed] table; every word gets 8 fraction bits")
    if spec.link is None:
        warn("the spec has no [link] table; BER is not measured")
    print_channel_survey(spec)
    with progress_bars() as progress:
        flow = run_flow(
            spec,
            output,
            inputs=[spec_path],
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    design, summary, cosim = flow.design, flow.summary, flow.verdict
    for note in (*cosim.notes, *design_warnings(design, summary), *flow.warnings):
        warn(note)
    if json:
        fields = {
            "passed": flow.passed,
            "report": flow.report,
            "verilog": flow.verilog,
            "summary": summary and asdict(summary),
            **drive_fields(design),
            "sensitivity": [asdict(condition) for condition in flow.sensitivity],
            "signoff": None if flow.signoff is None else flow.signoff.as_dict(),
            "cosim": cosim.as_dict(),
            "ber": flow.ber and flow.ber.to_dict()["points"],
            "quality": flow.ber and flow.ber.to_dict()["quality"],
        }
        print_json("run", fields)
    else:
        print_facts([*design_facts(design, summary), *fixed_facts(design, summary)])
        if flow.sensitivity:
            stdout.print()
            print_table(*sensitivity_table(design, flow.sensitivity))
        if flow.ber:
            stdout.print()
            print_results(flow.ber)
        if flow.signoff is not None:
            stdout.print()
            print_table(*corner_table(flow.signoff))
            if flow.has_envelope:
                style = "bold green" if flow.signoff.passed else "bold red"
                stdout.print(Text(str(flow.signoff), style))
        stdout.print()
        stdout.print(Text(str(cosim), "bold green" if cosim.passed else "bold red"))
        print_facts([("Verilog", flow.verilog), ("Report", flow.report)])
    if not flow.passed:
        raise typer.Exit(1)
