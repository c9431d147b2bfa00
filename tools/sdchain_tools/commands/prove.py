from typing import Annotated

import typer

from sdchain_hdl import Core, Proof, prove
from sdchain_hdl.formal.proof import DEFAULT_TIMEOUT
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import DesignPath, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions


def _record(core: Core, proof: Proof) -> dict[str, object]:
    found = proof.counterexample
    return {
        "status": proof.status,
        "design": core.design.fingerprint,
        "interleave": core.interleave,
        "amplitude": proof.amplitude,
        "no_overload": proof.no_overload,
        "hold_rule": proof.hold_rule,
        "reason": proof.reason,
        "counterexample": found and {"antenna": found.antenna, "words": found.words.tolist()},
    }


def _print(proof: Proof) -> None:
    facts = [
        ("No overload", f"{proof.no_overload}, for input words within ±{proof.amplitude}"),
        ("Hold rule", proof.hold_rule),
    ]
    if found := proof.counterexample:
        shape = found.words.shape[1:-1]
        used = found.antenna[0] * shape[1] + found.antenna[1] if shape[1:] else found.antenna[0]
        words = found.words.reshape(-1, 2)[: used + 1].tolist()
        facts += [
            ("Overload", f"at antenna {list(found.antenna)}, in the Verilog and in the model"),
            ("Input words", " ".join(f"({i}, {q})" for i, q in words)),
        ]
    if proof.reason:
        facts.append(("Unknown", proof.reason))
    print_facts([*facts, ("Result", proof.status.upper())])


def command(
    *,
    design_path: DesignPath,
    amplitude: Annotated[
        int | None,
        typer.Option(metavar="RAW", help="Largest input word.", show_default="the design's"),
    ] = None,
    hardware: CoreOptions,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time after which the result is unknown.")
    ] = DEFAULT_TIMEOUT,
    json: Json = False,
) -> None:
    """Prove that a core never overloads, and holds its output while stalled."""
    design = load_fixed_design(design_path)
    core = hardware.core(design)
    with progress_bars() as progress:
        proof = prove(core, amplitude=amplitude, timeout=timeout, progress=progress)
    if json:
        print_json("proof", _record(core, proof))
    else:
        _print(proof)
    raise typer.Exit(0 if proof.status == "proved" else 1)
