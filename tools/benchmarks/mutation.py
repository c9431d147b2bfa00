"""Measure the default co-simulation against mutants of each core's Verilog.

A mutant that passes is compared with the core at the ports, by model checking. The status is 1
unless every such survivor is proved equivalent. With --keep, an interrupted run resumes.

With --prove, each mutant is also given to the proof for any core, with no simulation. The status is
then also 1 if a mutant with an effect is proved, unless the proof leaves that effect out.
"""

import argparse
import hashlib
import json
import pickle
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from mutants import PROVER, Mutant, compare_at_ports, make_mutants

from sdchain import Design, fix_design
from sdchain.system.files import write_file
from sdchain.system.process import Deadline, scratch_folder
from sdchain_cosim.checking.judge import judge
from sdchain_cosim.dut.target import Target, generated_target
from sdchain_cosim.proving.proof import prove_target
from sdchain_cosim.simulation.session import Session
from sdchain_cosim.simulation.simulators import Icarus
from sdchain_cosim.stimulus.bursts import Scenario
from sdchain_cosim.stimulus.plan import plan
from sdchain_hdl import Core
from sdchain_hdl.toolchain import workspace

SURVIVED = "survived"
DEFAULT_SEED = 1
_PROOF_SECONDS = 15
_BEYOND_THE_PROOF = "caught: register", "caught: latency", "caught: rate"


def _design(
    levels: int, shape: list[int], taps: dict[tuple[int, ...], complex], **words: int | str
) -> Design:
    document = {
        "levels": levels,
        "array": {"shape": shape, "spacing": 0.25},
        "amplitude": levels - sum(abs(tap.real) + abs(tap.imag) for tap in taps.values()),
        "taps": [{"delay": delay, "re": tap.real, "im": tap.imag} for delay, tap in taps.items()],
    }
    fracs = {"data_frac": 5, "coef_frac": 4, "error_frac": 4, **words}
    return fix_design(Design.parse(document), **fracs)  # type: ignore[arg-type]


def cores() -> dict[str, Core]:
    """Small cores with complex taps, which together cover every rounding, and odd and even M."""
    line: dict[tuple[int, ...], complex] = {(1,): -1.19 - 0.56j, (2,): 0.19 + 0.44j, (4,): -0.31j}
    pair = {delay: tap for delay, tap in line.items() if delay < (4,)}
    plane: dict[tuple[int, ...], complex] = {
        (0, 1): -0.69 - 0.31j,
        (1, 0): -0.56 + 0.19j,
        (1, 1): 0.44 + 0.13j,
    }
    short: dict[str, int | str] = {"data_frac": 3, "coef_frac": 3, "error_frac": 3}
    one_tap = _design(5, [12], {(1,): -0.625 - 0.625j}, **short).replace(subarray=(6,))
    tiles = _design(4, [2, 4], plane, rounding="half_up").replace(subarray=(2, 2))
    halves = _design(5, [6], pair).replace(subarray=(3,))
    return {
        "stream": Core(_design(5, [8], line)),
        "interleaved": Core(_design(4, [6], line, rounding="half_up"), interleave=3),
        "planar": Core(_design(6, [3, 3], plane, rounding="floor")),
        "chain": Core(_design(5, [4], pair), arch="chain"),
        "programmable": Core(_design(5, [6], pair), programmable=True),
        "subarrays": Core(halves, interleave=2, reset="sync-low"),
        "planar-subarrays": Core(tiles, reset="async-high"),
        "free-running": Core(one_tap, arch="chain", free_running=True, reset="async-low"),
        "tiled": Core(tiles, arch="chain"),
        "programmable-chain": Core(
            _design(5, [4], {(1,): -0.625 - 0.625j}, **short), arch="chain", programmable=True
        ),
    }


def _with_mutant(target: Target, mutant: Mutant, folder: Path) -> Target:
    (folder / "mutant.v").write_text(mutant.verilog)
    return replace(target, sources=replace(target.sources, files=(folder / "mutant.v",)))


def is_proved(target: Target, mutant: Mutant) -> bool:
    with workspace(_PROOF_SECONDS) as space:
        return prove_target(_with_mutant(target, mutant, space.folder), space)[0].passed


def simulate(target: Target, scenarios: Sequence[Scenario], mutant: Mutant) -> str:
    """The kind of the first failure, as `cosimulate` would find it, or `SURVIVED`.

    A fault that shows only once the taps are rewritten counts as one of the registers.
    """
    with scratch_folder() as folder:
        target = _with_mutant(target, mutant, folder)
        playback = Session(target, Icarus(folder, Deadline())).play(scenarios, seed=DEFAULT_SEED)
    failures = [result.failure for result in judge(target, scenarios, playback) if result.failure]
    if {failure.scenario for failure in failures} == {"programming"}:
        return "register"
    return failures[0].kind if failures else SURVIVED


class ResultCache:
    """Caches each result by a hash of its inputs. With a `path`, the cache is saved there."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        saved = json.loads(path.read_text()) if path and path.exists() else {}
        self._results: dict[str, str] = saved.get("results", {})

    def look_up(
        self, context: str, mutants: Sequence[Mutant], work: Callable[[list[Mutant]], list[str]]
    ) -> list[str]:
        keys = {m: hashlib.sha256((context + m.verilog).encode()).hexdigest() for m in mutants}
        if new := [mutant for mutant, key in keys.items() if key not in self._results]:
            self._results |= zip(map(keys.__getitem__, new), work(new), strict=True)
            if self._path:
                document = {"format": "sdchain-mutation", "version": 1, "results": self._results}
                write_file(self._path, json.dumps(document))
        return [self._results[keys[mutant]] for mutant in mutants]


def campaign(
    core: Core, options: argparse.Namespace, cache: ResultCache
) -> tuple[dict[str, str], list[str]]:
    """Each mutation's result, and the mutations that were proved correct.

    A result is "caught: KIND", or for a survivor its equivalence verdict.
    """
    with workspace() as space:
        original, *mutants = make_mutants(space, core, options.mutants, options.seed)
        target = generated_target(core, space.folder)
        scenarios, _ = plan(target, DEFAULT_SEED, None)
        stimulus = hashlib.sha256(pickle.dumps(scenarios)).hexdigest()

        def outcome(mutant: Mutant) -> str:
            return cache.look_up(
                stimulus, [mutant], lambda _: [simulate(target, scenarios, mutant)]
            )[0]

        if (kind := outcome(original)) != SURVIVED:
            sys.exit(f"the unchanged netlist fails ({kind}), so a failure would prove nothing")
        if options.prove and not is_proved(target, original):
            sys.exit("the unchanged netlist is not proved, so the proofs would show nothing")
        proved = [mutant for mutant in mutants if options.prove and is_proved(target, mutant)]
        kinds = {mutant: outcome(mutant) for mutant in mutants}
        survivors = [mutant for mutant, kind in kinds.items() if kind == SURVIVED]
        # As a control, add a mutant known to give wrong output: it must not be proved equivalent.
        control = [mutant for mutant, kind in kinds.items() if kind == "mismatch"][:1]
        verdicts = cache.look_up(
            PROVER,
            [*survivors, *control],
            lambda new: compare_at_ports(space, core, new),
        )
    if control and verdicts[-1] == "equivalent":
        sys.exit(f"a mutant that is known to differ was proved equivalent: {control[0].command}")
    results = {mutant.command: f"caught: {kind}" for mutant, kind in kinds.items()}
    results |= {m.command: verdict for m, verdict in zip(survivors, verdicts, strict=False)}
    return results, [mutant.command for mutant in proved]


def main() -> int:
    chosen = cores()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--core", action="append", choices=list(chosen), help="default: all")
    parser.add_argument("--mutants", type=int, default=42, help="number of mutants for each core")
    parser.add_argument("--seed", type=int, default=1, help="seed that selects the mutations")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="cache results in this file")
    parser.add_argument("--prove", action="store_true", help="also run `prove` on each mutant")
    options = parser.parse_args()
    cache, total, mutants = ResultCache(options.keep), Counter[str](), 0
    for name in options.core or chosen:
        results, proved = campaign(chosen[name], options, cache)
        counts = Counter(result.split()[0].rstrip(":") for result in results.values())
        total += counts
        mutants += len(results)
        print(f"{name}: {len(results)} mutants, {_listed(counts)}", flush=True)
        for command, result in results.items():
            if not result.startswith("caught"):
                print(f"  {result}: {command}", flush=True)
        for command in proved:
            print(f"  proved, {results[command]}: {command}", flush=True)
            total["false proofs"] += results[command] not in ("equivalent", *_BEYOND_THE_PROOF)
    print(f"all: {mutants} mutants, {_listed(total)}")
    return int(total["differs"] + total["undecided"] + total["false proofs"] > 0)


def _listed(counts: Counter[str]) -> str:
    kinds = "caught", "equivalent", "differs", "undecided"
    return ", ".join(f"{counts[kind]} {kind}" for kind in kinds)


if __name__ == "__main__":
    sys.exit(main())
