"""`sdchain prove`: prove a core's Verilog formally."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sdchain import InputError
from sdchain.system.text import reading
from sdchain_hdl import Core, Proof, prove, read_header
from sdchain_hdl.formal.proof import DEFAULT_TIMEOUT
from sdchain_tools.console.terminal import print_facts, progress_bars
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import DutOptions, Seed


def command(
    *,
    design_path: DesignPath,
    amplitude: Annotated[
        int | None,
        typer.Option(metavar="RAW", help="Largest input word.", show_default="the design's"),
    ] = None,
    rtl: DutOptions,
    hardware: CoreOptions,
    model: Annotated[Path | None, typer.Option(hidden=True)] = None,
    seed: Seed = 1,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time after which the result is unknown.")
    ] = DEFAULT_TIMEOUT,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Folder for the verdict and a failure's replay."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Prove a generated core, or your own RTL, equal to the model for every input."""
    from sdchain_cosim import DutProof, prove_dut

    if output:
        DutProof.FILES.clear_path(output, inputs=[design_path, *rtl.paths], force=force)
    if model:
        raise InputError(
            "--model: a proof cannot follow Python code; prove the modulator inside your block, "
            "and check the whole with `sdchain cosim --model`"
        )
    core, dut = hardware.core(load_fixed_design(design_path)), rtl.described()
    options: dict[str, Any] = {"output": output, "force": force, "timeout": timeout}
    proof: Proof | DutProof
    with progress_bars() as progress:
        if _is_generated(core, rtl):
            file = rtl.dut[0] if rtl.dut else None
            proof = prove(core, amplitude=amplitude, dut=file, progress=progress, **options)
        elif amplitude is not None:
            raise InputError("--amplitude: is for generated cores with fixed taps")
        else:
            proof = prove_dut(core, dut, seed=seed, progress=progress, **options)
    if json:
        print(proof.to_json(), end="")
    else:
        print_facts(proof.rows())
    raise typer.Exit(0 if proof.passed else 1)


def _is_generated(core: Core, rtl: DutOptions) -> bool:
    """Whether this is one of our cores with fixed taps, whose proof can follow its structure."""
    if not rtl.dut:
        return not core.programmable
    if len(rtl.dut) > 1 or rtl.dut[0].suffix != ".v" or rtl != DutOptions(dut=rtl.dut):
        return False
    with reading(rtl.dut[0]):
        text = rtl.dut[0].read_text(encoding="utf-8", errors="replace")
    header = read_header(text)
    return header is not None and not header.programmable
