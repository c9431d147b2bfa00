"""`sdchain synth`: measure a core's size and speed."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdchain.system.files import OutputFolder
from sdchain_hdl import Synthesis
from sdchain_hdl.synthesis.mapping import AmdMapping, AsicMapping
from sdchain_hdl.synthesis.targets import Result, Technology
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions, Liberty, Target

Facts = list[tuple[str, object]]


def _ecp5_facts(result: Synthesis) -> Facts:
    by_seed = ", ".join(f"{fmax:.1f}" for fmax in result.fmax_by_seed)
    return [
        ("Device", result.device),
        ("Logic cells", f"{result.logic_cells:,}"),
        ("Flip-flops", f"{result.flip_flops:,}"),
        ("DSP multipliers", result.dsps),
        ("RAMs", f"{result.block_rams} block, {result.lut_rams} in LUTs"),
        ("Fmax", f"{result.fmax_mhz:.1f} MHz, the median of {by_seed}"),
        ("Throughput", f"{result.samples_per_second / 1e6:,.1f} Msample/s"),
        ("Critical path", " to ".join(result.critical_path)),
    ]


def _amd_facts(result: AmdMapping) -> Facts:
    return [
        ("LUTs", f"{result.luts:,}, of which {result.memory_luts:,} are memory"),
        ("Flip-flops", f"{result.flip_flops:,}"),
        ("Carry blocks", f"{result.carries:,}"),
        ("Block RAMs", f"{result.block_rams} of 18 kbit"),
        ("DSP blocks", result.dsps),
        ("Logic depth", f"{result.logic_depth} LUTs, wide multiplexers and carry blocks"),
        ("Left out", "placement, so there is no Fmax; Vivado's own mapping will differ"),
    ]


def _asic_facts(result: AsicMapping) -> Facts:
    gates = result.gate_equivalents
    return [
        ("Cell area", f"{result.area:,.1f} in the library's unit, in {result.cells:,} cells"),
        ("Gate equivalents", f"{gates:,.0f}" if gates else "unknown: no cell is named as a NAND2"),
        ("Logic delay", f"{result.logic_delay_ps:,.0f} ps, without flip-flop delay and set-up"),
        ("Left out", "wires, the clock tree and scan; memories are counted as flip-flops"),
    ]


def _facts(result: Result) -> Facts:
    if isinstance(result, Synthesis):
        return _ecp5_facts(result)
    return _amd_facts(result) if isinstance(result, AmdMapping) else _asic_facts(result)


def command(
    *,
    design_path: DesignPath,
    core_options: CoreOptions,
    target: Target = "ecp5",
    liberty: Liberty = None,
    seeds: Annotated[
        int,
        typer.Option(
            metavar="N", help="Number of place-and-route runs on the ECP5. Fmax is their median."
        ),
    ] = 3,
    dsp: Annotated[
        bool, typer.Option(help="Use DSP blocks for the multipliers of programmable taps.")
    ] = True,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Time limit for all the tools together.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Folder for the netlist.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure a core's size with Yosys, and its Fmax on the ECP5-85k with nextpnr."""
    technology = Technology(target, liberty)
    core = core_options.core(load_fixed_design(design_path))
    netlist, inputs = f"{core.name}_{target}.v", [design_path, *filter(None, [liberty])]
    with ExitStack() as stack:
        if output:
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            folder.claim(netlist)
        with progress_bars() as progress:
            result = technology.synthesize(
                core, seeds=seeds, dsp=dsp, timeout=timeout, progress=progress
            )
        facts = _facts(result)
        if output:
            facts.append(("Wrote", folder.write(netlist, result.netlist)))
    if not json:
        print_facts(facts)
        return
    figures = {key: value for key, value in asdict(result).items() if key != "netlist"}
    if isinstance(result, Synthesis):
        figures |= {"fmax_mhz": result.fmax_mhz, "samples_per_second": result.samples_per_second}
    else:
        figures["left_out"] = dict(facts)["Left out"]
    print_json("synthesis", {"design": core.design.fingerprint, **figures})
