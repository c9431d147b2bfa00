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
        typer.Option(
            metavar="RAW",
            help="Prove that no overload occurs for input words up to this raw value.",
            show_default="the design's",
        ),
    ] = None,
    dut_options: DutOptions,
    core_options: CoreOptions,
    model: Annotated[Path | None, typer.Option(hidden=True)] = None,
    seed: Seed = 1,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="Give up after this many seconds, with the result `unknown`."
        ),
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
    """Prove that a generated core, or your own RTL, equals the model for every input."""
    from sdchain_cosim import DutProof, prove_dut

    if output:
        DutProof.FILES.remove_old_verdict(
            output, inputs=[design_path, *dut_options.paths], force=force
        )
    if model:
        raise InputError(
            "--model: a proof cannot follow Python code; prove only the modulator inside your "
            "block, and check the whole block with `sdchain cosim --model`"
        )
    core, dut = core_options.core(load_fixed_design(design_path)), dut_options.to_dut()
    options: dict[str, Any] = {"output": output, "force": force, "timeout": timeout}
    proof: Proof | DutProof
    with progress_bars() as progress:
        if _is_generated(core, dut_options):
            file = dut_options.dut[0] if dut_options.dut else None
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


def _is_generated(core: Core, dut_options: DutOptions) -> bool:
    """Whether this is a generated core with fixed taps, whose known structure the proof can use."""
    if not dut_options.dut:
        return not core.programmable
    if (
        len(dut_options.dut) > 1
        or dut_options.dut[0].suffix != ".v"
        or dut_options != DutOptions(dut=dut_options.dut)
    ):
        return False
    with reading(dut_options.dut[0]):
        text = dut_options.dut[0].read_text(encoding="utf-8", errors="replace")
    header = read_header(text)
    return header is not None and not header.programmable
