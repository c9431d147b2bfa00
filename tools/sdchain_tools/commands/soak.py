"""`sdchain soak`: long runs on Verilator, and BER with the RTL in the loop."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdchain import InputError, load_spec
from sdchain_hdl import Core

from .. import core_options as co
from .. import dut_options as own
from ..comparisons import conclude
from ..options import DesignPath, Force, Json, load_fixed_design, naming
from ..terminal import print_facts, print_table, progress_bars, stderr, stdout
from ..verdicts import discard_verdicts

if TYPE_CHECKING:
    from sdchain_cosim import SoakVerdict

_DEFAULT_SAMPLES = "1e7"


def command(
    path: DesignPath,
    samples: Annotated[
        str | None,
        typer.Option(metavar="N", help="Samples to compare.", show_default=_DEFAULT_SAMPLES),
    ] = None,
    ber: Annotated[
        Path | None,
        typer.Option(metavar="SPEC", help="Count this spec's bit errors with the RTL in the loop."),
    ] = None,
    dut: own.Files = None,
    top: own.Top = None,
    include: own.Include = None,
    define: own.Define = None,
    parameter: own.Parameter = None,
    ports: own.Ports = None,
    latency: own.Latency = None,
    name: co.Name = co.DEFAULT_NAME,
    arch: co.Arch = "stream",
    interleave: co.Interleave = 1,
    programmable: co.Programmable = False,
    order: co.Order = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed of the stimulus.", show_default="1")
    ] = None,
    timeout: own.Timeout = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Folder for soak.json and a failing vector."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Compare millions of samples a second with the model on Verilator, or count bit errors."""
    from sdchain_cosim import soak, soak_ber
    from sdchain_cosim.bulk.runs import CULPRIT, VERDICT

    if output:
        inputs = [file for file in (path, ber, ports, *(dut or ())) if file]
        discard_verdicts(output, VERDICT, inputs=inputs, force=force)
    if ber and (samples is not None or seed is not None):
        raise InputError("--samples and --seed do not go with --ber: the spec's [link] sets both")
    core = Core(
        load_fixed_design(path),
        name=name,
        arch=arch,
        interleave=interleave,
        programmable=programmable,
        order=co.parse_order(order),
    )
    run: dict[str, Any] = {"output": output, "force": force, "timeout": timeout}
    run["dut"] = own.own_core(dut, top, include, define, parameter, ports, latency)
    with progress_bars() as progress:
        if ber:
            spec = load_spec(ber)
            with naming(ber):
                spec.require_link()
            verdict = soak_ber(core, spec, progress=progress, **run)
        else:
            count = _count(_DEFAULT_SAMPLES if samples is None else samples)
            seed = 1 if seed is None else seed
            stderr.print(f"seed {seed}")
            verdict = soak(core, samples=count, seed=seed, progress=progress, **run)
    if not json:
        _print(verdict, output / CULPRIT if output else None)
    conclude("soak", verdict, json=json)


def _count(text: str) -> int:
    try:
        value = Decimal(text)
        if value.adjusted() < 30 and value == value.to_integral_value():
            return int(value)
    except (InvalidOperation, OverflowError):
        pass
    raise InputError(f"--samples: must be a whole number such as 250000 or 1e9, not {text!r}")


def _print(verdict: "SoakVerdict", culprit: Path | None) -> None:
    if verdict.points:
        rows = [
            [
                f"{point.snr_db:g} dB",
                *(f"{n:,}" for n in (point.trials, point.bits, point.errors, point.model_errors)),
                f"{point.ber:.2e}" if point.errors else f"<{point.ci_high:.1e}",
            ]
            for point in verdict.points
        ]
        print_table(["SNR", "trials", "bits", "RTL errors", "model errors", "RTL BER"], rows)
        stdout.print()
    facts = [("simulator", verdict.simulator), ("cycles", f"{verdict.cycles:,}")]
    if verdict.passed:
        rate = verdict.samples / max(verdict.seconds, 1e-3)
        facts.append(("time", f"{verdict.seconds:.1f} s, {rate:,.0f} samples a second"))
    elif culprit and culprit.exists():
        facts.append(("input", f"{culprit} holds the failing vector, for `sdchain cosim --signal`"))
    print_facts(facts)
