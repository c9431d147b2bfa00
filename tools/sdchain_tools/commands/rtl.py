"""`sdchain rtl`: generate a core's Verilog and its companion files."""

from typing import Annotated

import typer

from sdchain_hdl import write_rtl
from sdchain_tools.console.terminal import labelled_list, print_facts, print_json, spinner
from sdchain_tools.options.common import DesignPath, Force, Json, OutputDir, load_fixed_design
from sdchain_tools.options.core import CoreOptions


def command(
    *,
    design_path: DesignPath,
    output: OutputDir,
    core_options: CoreOptions,
    clock: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ", help="Also write SDC and XDC constraints for this clock frequency."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Generate a core: its Verilog, data sheet, FuseSoC file and tap files."""
    from sdchain_hdl.delivery.datasheet import describe_beat, describe_core

    core = core_options.core(load_fixed_design(design_path))
    with spinner("Generating the core"):
        files = write_rtl(core, output, clock_mhz=clock, inputs=[design_path], force=force)
    if json:
        facts = ("name", "arch", "interleave", "programmable", "latency", "lanes", "sample_bits")
        described = {fact: getattr(core, fact) for fact in (*facts, "free_running", "reset")}
        print_json("rtl", {**described, "design": core.design.fingerprint, "files": files})
        return
    print_facts(
        [
            ("Module", f"{core.name}, {describe_core(core)}"),
            ("Beat", describe_beat(core)),
            ("Latency", f"{core.latency} clocks"),
            *labelled_list("Wrote", files),
        ]
    )
