"""`sdchain soak`: long runs on Verilator, and BER with the RTL in the loop."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdchain import InputError
from sdchain_tools.console.comparisons import report_comparison
from sdchain_tools.console.terminal import print_facts, print_table, progress_bars, stderr, stdout
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design, load_link_spec
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import DutOptions, ModelFile, Strict, Timeout, signal_words
from sdchain_tools.options.reading import ReadingOptions

if TYPE_CHECKING:
    from sdchain_cosim import SoakVerdict


def command(
    *,
    path: DesignPath,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Number of samples to compare, such as 1e9.",
            show_default="enough for every test stage, and at least 1e7",
        ),
    ] = None,
    ber: Annotated[
        Path | None,
        typer.Option(
            metavar="SPEC",
            help="Simulate this spec's link with the RTL as the modulator, and count bit errors.",
        ),
    ] = None,
    dut_options: DutOptions,
    core_options: CoreOptions,
    model: ModelFile = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="Random seed for the stimulus.", show_default="1"),
    ] = None,
    signal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Start with this signal file, or with the signal that a spec (.toml) generates.",
        ),
    ] = None,
    timeout: Timeout = None,
    strict: Strict = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Folder for soak.json and a failing vector."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    reading_options: ReadingOptions,
) -> None:
    """Compare a core with the model on millions of samples under Verilator, or measure its BER."""
    from sdchain_cosim import soak, soak_ber
    from sdchain_cosim.soaking.runs import FAILING_INPUT, FILES

    if output:
        inputs = [file for file in (path, ber, model, signal, *dut_options.paths) if file]
        FILES.remove_old_verdict(output, inputs=inputs, force=force)
    if ber and model:
        raise InputError(
            "--model does not go with --ber: the simulated link has no logic around the loop"
        )
    if ber and (samples is not None or seed is not None or signal):
        raise InputError(
            "--samples, --seed and --signal do not go with --ber: the spec's [link] sets them"
        )
    core = core_options.core(load_fixed_design(path))
    options: dict[str, Any] = {"output": output, "force": force, "timeout": timeout}
    options |= {"dut": dut_options.to_dut(), "strict": strict}
    if signal:
        options["signal"] = signal_words(signal, core.design, reading_options.to_reading())
    with progress_bars() as progress:
        if ber:
            verdict = soak_ber(core, load_link_spec(ber), progress=progress, **options)
        else:
            count = None if samples is None else _parse_count(samples)
            seed = 1 if seed is None else seed
            stderr.print(f"seed {seed}")
            verdict = soak(
                core, model=model, samples=count, seed=seed, progress=progress, **options
            )
    if not json:
        _print(verdict, output / FAILING_INPUT if output else None)
    report_comparison("soak", verdict, json=json)


def _parse_count(text: str) -> int:
    try:
        value = Decimal(text)
        # `adjusted` is the power of ten. Limit it, or int() would expand a text like 1e999999999.
        if value.adjusted() < 30 and value == value.to_integral_value():
            return int(value)
    except (InvalidOperation, OverflowError):
        pass
    raise InputError(f"--samples: must be a whole number such as 250000 or 1e9, not {text!r}")


def _print(verdict: "SoakVerdict", failing_input: Path | None) -> None:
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
    elif failing_input and failing_input.exists():
        facts.append(
            ("input", f"{failing_input} holds the failing vector, for `sdchain cosim --signal`")
        )
    print_facts(facts)
