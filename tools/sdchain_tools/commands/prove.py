from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdchain import InputError
from sdchain.system.text import read_document
from sdchain_cosim.dut.target import as_generated
from sdchain_hdl import Core, Counterexample, Proof, prove, read_header
from sdchain_hdl.formal.proof import DEFAULT_TIMEOUT
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import DesignPath, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions


def _record(core: Core, proof: Proof) -> dict[str, object]:
    record = {"design": core.design.fingerprint, "arch": core.arch, "interleave": core.interleave}
    fields = asdict(proof)
    if found := fields["counterexample"]:
        found["words"] = found["words"].tolist()
    return {"status": proof.status, **record, **fields}


def _result(values: tuple[int, ...]) -> str:
    i, q, flag = ("unknown" if value < 0 else value for value in values)
    return f"codes ({i}, {q}), overload {flag}"


def _example(found: Counterexample) -> list[tuple[str, str]]:
    place, shape = f"at antenna {list(found.antenna)}", found.words.shape[1:-1]
    if found.model == found.verilog:
        facts = [("Overload", f"{place}, in the Verilog and in the model")]
    else:
        facts = [("Verilog", f"{_result(found.verilog)} {place}, under Icarus")]
        facts.append(("Model", _result(found.model)))
    if len(found.words) > 1:
        several = f"{len(found.words)} vectors, which --json lists; it shows in {found.vector}"
        return [*facts, ("Input words", several)]
    used = found.antenna[0] * shape[1] + found.antenna[1] if shape[1:] else found.antenna[0]
    words = found.words.reshape(-1, 2)[: used + 1].tolist()
    return [*facts, ("Input words", " ".join(f"({i}, {q})" for i, q in words))]


def _print(core: Core, proof: Proof) -> None:
    bound = f", for input words within ±{proof.amplitude}"
    if proof.amplitude is None:
        bound = ": a tuned design overloads on purpose"
    facts = [
        ("Codes", proof.codes + ", for every input" * (proof.codes == "proved")),
        ("No overload", proof.no_overload + bound),
        ("Hold rule", proof.hold_rule + ": the core has no tready" * core.free_running),
        *(("Not proved", limit) for limit in proof.limits),
        *([("Stopped at", proof.reason)] if proof.reason else []),
        *(_example(proof.counterexample) if proof.counterexample else []),
    ]
    print_facts([*facts, ("Result", proof.status.upper())])


def _stored(core: Core, path: Path) -> tuple[Core, str]:
    verilog = read_document(path)
    if not (header := read_header(verilog)):
        raise InputError(
            f"{path}: has no sdchain-rtl header, and proofs follow the structure of sdchain's own "
            "cores; check other RTL with `sdchain cosim --dut`"
        )
    return as_generated(core, header), verilog


def command(
    *,
    design_path: DesignPath,
    amplitude: Annotated[
        int | None,
        typer.Option(metavar="RAW", help="Largest input word.", show_default="the design's"),
    ] = None,
    dut: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A stored or edited file from `rtl` to prove instead."),
    ] = None,
    hardware: CoreOptions,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time after which the result is unknown.")
    ] = DEFAULT_TIMEOUT,
    json: Json = False,
) -> None:
    """Prove that a core's codes are right, that it never overloads, and that it holds a stall."""
    core = hardware.core(load_fixed_design(design_path))
    core, verilog = _stored(core, dut) if dut else (core, None)
    with progress_bars() as progress:
        proof = prove(
            core, amplitude=amplitude, verilog=verilog, timeout=timeout, progress=progress
        )
    if json:
        print_json("proof", _record(core, proof))
    else:
        _print(core, proof)
    raise typer.Exit(0 if proof.status == "proved" else 1)
