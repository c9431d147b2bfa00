"""Measure the checks against the faults that people make, in cores that we did not generate.

Each folder of planted/ has a right core, its design and port map, and a list of faults as edits.
A fault that `cosim` misses is given to `soak`. The status is 1 if one passes them both, unless its
entry says why no port map can reach it.
"""

import argparse
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from sdchain import Design, load_design
from sdchain.system.process import scratch_folder
from sdchain_cosim import Dut, cosimulate, prove_dut, soak, write_vectors
from sdchain_cosim.dut.target import find_target
from sdchain_cosim.proving.proof import prove_target
from sdchain_hdl import Core
from sdchain_hdl.toolchain import workspace

_PROOF_SECONDS = 120
CORES = sorted(Path(__file__).with_name("planted").iterdir())


def bench_passes(design: Design, dut: Dut, folder: Path) -> bool:
    write_vectors(design, folder, dut=dut)
    subprocess.run(["iverilog", "-g2012", *dut.paths, *folder.glob("*.v")], cwd=folder, check=True)
    run = subprocess.run(["vvp", "-n", "a.out"], cwd=folder, capture_output=True, text=True)
    return run.stdout.startswith("PASS")


def trial(
    core: Path, fault: dict[str, Any], *, bench: bool, proof: bool = False
) -> tuple[set[str], str]:
    """The checks that catch a fault, and what `cosim` says of its cause."""
    design, source = load_design(core / "design.json"), next(core.glob("core.*"))
    text = source.read_text()
    for old, new in fault["edits"]:
        if text.count(old) != 1:
            sys.exit(f"{fault['name']}: {old!r} must occur once in {source}")
        text = text.replace(old, new)
    with scratch_folder() as folder:
        (folder / source.name).write_text(text)
        dut = Dut(folder / source.name, ports=core / "ports.toml")
        verdict = cosimulate(design, dut=dut, explain=False)
        caught = {"cosim"} if not verdict else {"soak"} if not soak(design, dut=dut) else set()
        if proof:
            # Only a fault that simulation misses needs the stimulus that the proof suggests.
            if "cosim" in caught:
                with workspace(_PROOF_SECONDS) as space:
                    found_proof = prove_target(
                        find_target(Core(design), dut, space.folder, space.deadline), space
                    )[0]
            else:
                found_proof = prove_dut(design, dut, timeout=_PROOF_SECONDS)
            caught |= (
                {"PROVED"}
                if found_proof
                else {"prove"}
                if found_proof.status == "failed"
                else set()
            )
        if bench and not bench_passes(design, dut, folder / "vectors"):
            caught.add("bench")
    if not (verdict.failure and (found := verdict.explanation)):
        return caught, ""
    return caught | ({"named"} if found.suspects else set()), "; ".join(
        [f"{verdict.failure.scenario}, {verdict.failure.kind}", *found.suspects, *found.traits[1:]]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="faults with this in the name")
    parser.add_argument("--no-bench", action="store_true", help="leave out the bench of `vectors`")
    parser.add_argument("--prove", action="store_true", help="check that no fault is proved right")
    parser.add_argument("--core", choices=[core.name for core in CORES], help="default: all")
    options, total, escaped = parser.parse_args(), Counter[str](), 0
    for core in (core for core in CORES if options.core in (None, core.name)):
        if not options.only and trial(core, {"edits": []}, bench=not options.no_bench)[0]:
            sys.exit(f"the right core in {core.name} fails, so a failure would prove nothing")
        for fault in tomllib.loads((core / "faults.toml").read_text())["fault"]:
            if options.only in fault["name"]:
                caught, cause = trial(core, fault, bench=not options.no_bench, proof=options.prove)
                total.update([*caught, "faults"])
                escaped += not caught & {"cosim", "soak"}
                escaped += "PROVED" in caught
                outcome = " ".join(sorted(caught - {"named"})) or "PASSES"
                print(f"{outcome:<12}{core.name}, {fault['kind']}: {fault['name']}", flush=True)
                print(f"{'':<14}{cause}", flush=True)
    print(
        f"{total['faults']} faults: cosim catches {total['cosim']} and names a suspect for "
        f"{total['named']}; soak catches {total['soak']} more; the bench catches {total['bench']}"
    )
    if options.prove:
        print(f"prove refutes {total['prove']} that cosim misses, and proves {total['PROVED']}")
    return int(escaped > 0)


if __name__ == "__main__":
    sys.exit(main())
