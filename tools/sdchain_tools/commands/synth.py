from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain import InputError
from sdchain.system.files import OutputFolder
from sdchain_hdl import Synthesis, synthesize
from sdchain_hdl.synthesis.mapping import AmdMapping, AsicMapping, map_to_amd, map_to_asic
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions

Facts = list[tuple[str, object]]


def _ecp5_facts(result: Synthesis) -> Facts:
    each = ", ".join(f"{fmax:.1f}" for fmax in result.fmax_by_seed)
    return [
        ("Device", result.device),
        ("Logic cells", f"{result.logic_cells:,}"),
        ("Flip-flops", f"{result.flip_flops:,}"),
        ("DSP multipliers", result.dsps),
        ("RAMs", f"{result.block_rams} block, {result.lut_rams} in LUTs"),
        ("Fmax", f"{result.fmax_mhz:.1f} MHz, the median of {each}"),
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
        ("Logic delay", f"{result.logic_delay_ps:,.0f} ps, without the flip-flops' own times"),
        ("Left out", "wires, the clock tree and scan; memories are counted as flip-flops"),
    ]


def command(
    *,
    design_path: DesignPath,
    hardware: CoreOptions,
    target: Annotated[
        Literal["ecp5", "xc7", "xcup", "asic"],
        typer.Option(help="Lattice ECP5, AMD 7 series or UltraScale+, or a library's cells."),
    ] = "ecp5",
    liberty: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The cell library, for --target asic.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Times to route the ECP5.")] = 3,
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
    """Measure a core's cost with Yosys, and on the ECP5-85k its speed with nextpnr."""
    if (target == "asic") != (liberty is not None):
        raise InputError("--liberty and --target asic go together")
    core = hardware.core(load_fixed_design(design_path))
    netlist, inputs = f"{core.name}_{target}.v", [design_path, *filter(None, [liberty])]
    result: Synthesis | AmdMapping | AsicMapping
    with ExitStack() as stack:
        if output:
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            folder.claim(netlist)
        with progress_bars() as progress:
            progress("Synthesis", 0, 1)
            if target == "ecp5":
                result = synthesize(core, seeds=seeds, dsp=dsp, timeout=timeout, progress=progress)
                facts = _ecp5_facts(result)
            elif target == "asic":
                assert liberty is not None
                result = map_to_asic(core, liberty, timeout=timeout)
                facts = _asic_facts(result)
            else:
                result = map_to_amd(core, target, dsp=dsp, timeout=timeout)
                facts = _amd_facts(result)
        if output:
            facts.append(("Wrote", folder.write(netlist, result.netlist)))
    if not json:
        print_facts(facts)
        return
    figures = {key: value for key, value in asdict(result).items() if key != "netlist"}
    if isinstance(result, Synthesis):
        figures |= {"fmax_mhz": result.fmax_mhz, "samples_per_second": result.samples_per_second}
    print_json("synthesis", {"design": core.design.fingerprint, **figures})
