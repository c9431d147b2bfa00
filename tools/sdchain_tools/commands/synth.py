from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdchain.system.files import OutputFolder
from sdchain_hdl import Synthesis, synthesize
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions


def _print(result: Synthesis) -> None:
    each = ", ".join(f"{fmax:.1f}" for fmax in result.fmax_by_seed)
    print_facts(
        [
            ("Device", result.device),
            ("Logic cells", f"{result.logic_cells:,}"),
            ("Flip-flops", f"{result.flip_flops:,}"),
            ("DSP multipliers", result.dsps),
            ("RAMs", f"{result.block_rams} block, {result.lut_rams} in LUTs"),
            ("Fmax", f"{result.fmax_mhz:.1f} MHz, the median of {each}"),
            ("Throughput", f"{result.samples_per_second / 1e6:,.1f} Msample/s"),
            ("Critical path", " to ".join(result.critical_path)),
        ]
    )


def command(
    *,
    design_path: DesignPath,
    hardware: CoreOptions,
    seeds: Annotated[int, typer.Option(metavar="N", help="Times to place and route.")] = 3,
    dsp: Annotated[bool, typer.Option(help="Put programmable taps' multipliers in DSPs.")] = True,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Limit on all the tools together.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Folder for the netlist.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure a core's size and speed on the ECP5-85k, with Yosys and nextpnr."""
    core = hardware.core(load_fixed_design(design_path))
    netlist = f"{core.name}_ecp5.v"
    with ExitStack() as stack:
        if output:
            folder = stack.enter_context(OutputFolder(output, inputs=[design_path], force=force))
            folder.claim(netlist)
        with progress_bars() as progress:
            result = synthesize(core, seeds=seeds, dsp=dsp, timeout=timeout, progress=progress)
        if output:
            folder.write(netlist, result.netlist)
    if json:
        figures = {key: value for key, value in asdict(result).items() if key != "netlist"}
        rates = {"fmax_mhz": result.fmax_mhz, "samples_per_second": result.samples_per_second}
        print_json("synthesis", {"design": core.design.fingerprint, **figures, **rates})
        return
    _print(result)
    if output:
        print_facts([("Wrote".ljust(len("DSP multipliers")), output / netlist)])
