"""The result of a co-simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sdchain_cosim.stimulus.coverage import Coverage
from sdchain_cosim.stimulus.histories import History

from .compare import Mismatch

Kind = Literal[
    "mismatch", "unknown", "missing", "surplus", "hold", "latency", "rate", "register", "stopped"
]


def labelled(groups: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"{label}: {line}" for label, lines in groups.items() for line in lines]


def clues(suspects: Sequence[str], traits: Sequence[str], port_map: Sequence[str]) -> list[str]:
    advice = ["if that is how the core is meant to be, these lines of a port map say so:"]
    lines = labelled({"suspect": suspects, "in common": traits})
    return lines + advice * bool(port_map) + [f"  {line}" for line in port_map]


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The first thing wrong in a scenario, in its `burst`, `cycle` clocks after that one's reset.

    `mismatch` is set when `kind` is "mismatch": a wrong code, overload flag or framing.
    """

    kind: Kind
    message: str
    scenario: str
    burst: int = 0
    cycle: int | None = None
    mismatch: Mismatch | None = None

    def __str__(self) -> str:
        when = "" if self.cycle is None else f", burst {self.burst}, cycle {self.cycle}"
        return f"{self.scenario}{when}: {self.message}"


@dataclass(frozen=True, kw_only=True)
class ScenarioResult:
    """`samples` were compared and found equal. A scenario after a hang or a stop has not `ran`."""

    name: str
    ran: bool
    samples: int = 0
    cycles: int = 0
    failure: Failure | None = None

    @property
    def passed(self) -> bool:
        return self.ran and self.failure is None and self.samples > 0


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Help with the first failure.

    `model` holds lines on the model's input, accumulator and residues at the mismatch, and
    `suspects` the mistakes that would give exactly the output seen. Where there is none, `traits`
    says what the failures have in common. `port_map` holds lines with which a map would describe
    this output. `smallest` is the number of
    samples in the shortest stimulus found that fails alike, which `replay` and `waveform` hold.
    """

    model: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()
    port_map: tuple[str, ...] = ()
    smallest: int | None = None
    replay: Path | None = None
    waveform: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What was run and what came of it. It is true only if it `passed`.

    `design` is the design's fingerprint, `sources` gives the SHA-256 of each file compiled, and
    `latency` is that of the first beat, as measured. `unchecked` lists what a pass does not cover,
    and `history` the longest that was run. `lint` warnings fail a `strict` run.
    """

    top: str
    design: str
    sources: dict[str, str]
    simulator: str
    seed: int
    seconds: float
    latency: int | None
    scenarios: tuple[ScenarioResult, ...]
    coverage: Coverage
    explanation: Explanation | None = None
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    history: History = field(default_factory=History)
    lint: tuple[str, ...] = ()
    strict: bool = False

    @property
    def passed(self) -> bool:
        """Every scenario ran, compared something and found no fault, and no bin is empty."""
        whole = bool(self.scenarios) and all(result.passed for result in self.scenarios)
        return whole and not self.coverage.empty and not (self.strict and self.lint)

    @property
    def samples(self) -> int:
        """Complex samples compared and found equal."""
        return sum(result.samples for result in self.scenarios)

    @property
    def failure(self) -> Failure | None:
        return next((result.failure for result in self.scenarios if result.failure), None)

    @property
    def mismatch(self) -> Mismatch | None:
        """The first wrong sample, if that is the first failure."""
        return self.failure.mismatch if self.failure else None

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        """The verdict in a line, and then what a pass leaves out or what is known of a failure."""
        return "\n".join([self.headline(), *(self.caveats() if self.passed else self.findings())])

    def headline(self) -> str:
        run = f"{self.samples:,} samples, {self.simulator}, seed {self.seed}"
        if self.passed and [result.name for result in self.scenarios] == ["replay"]:
            return f"PASS: {self.top} equals the model on this replay alone ({run})"
        if self.passed:
            return f"PASS: {self.top} equals the model ({run})"
        return f"FAIL: {self.top} ({run})"

    def caveats(self) -> list[str]:
        return labelled({"lint": self.lint, "not checked": self.unchecked})

    def findings(self) -> list[str]:
        """Why the run did not pass, a line for each fact."""
        if not self.failure:
            idle = [f"{s.name}: nothing was compared" for s in self.scenarios if not s.passed]
            empty = [f"coverage: {b.group}: {b.name} was never hit" for b in self.coverage.empty]
            return idle + empty + labelled({"lint": self.lint})
        found = self.explanation or Explanation()
        lines = [str(self.failure), *(f"  {line}" for line in found.model)]
        lines += clues(found.suspects, found.traits, found.port_map)
        lines += labelled({"lint": self.lint})
        if found.smallest is not None:
            plural = "s" * (found.smallest != 1)
            lines.append(f"smallest failing stimulus: {found.smallest:,} sample{plural}")
        if found.waveform:
            lines.append(f"waveform: {found.waveform}")
        return lines

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as in `verdict.json`."""
        data, coverage = asdict(replace(self, coverage=Coverage())), self.coverage
        for row, result in zip(data["scenarios"], self.scenarios, strict=True):
            row["passed"] = result.passed
        for key in ("replay", "waveform") if self.explanation else ():
            data["explanation"][key] = data["explanation"][key] and str(data["explanation"][key])
        data["coverage"] = {
            "hit": coverage.hit,
            "bins": len(coverage.bins),
            "groups": {g: {"hit": hit, "bins": n} for g, (hit, n) in coverage.groups.items()},
            "empty": [f"{item.group}: {item.name}" for item in coverage.empty],
            "undecided": [f"{item.group}: {item.name}" for item in coverage.undecided],
        }
        failure = asdict(self.failure) if self.failure else None
        return {"passed": self.passed, "samples": self.samples, "failure": failure, **data}
