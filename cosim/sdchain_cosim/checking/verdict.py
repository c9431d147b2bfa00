"""The result of a co-simulation, and the base class that it shares with a soak and a dump check."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sdchain.system.checks import CheckResult
from sdchain.system.junit import JUnitCase, JUnitSuite
from sdchain_cosim.stimulus.coverage import Coverage
from sdchain_cosim.stimulus.histories import History

from . import results
from .compare import Mismatch

Kind = Literal[
    "mismatch", "unknown", "missing", "surplus", "hold", "latency", "rate", "register", "stopped"
]


def labelled(groups: Mapping[str, Sequence[str]]) -> list[str]:
    """The lines of all groups, each written as "label: line"."""
    return [f"{label}: {line}" for label, lines in groups.items() for line in lines]


class RtlCheckResult(CheckResult):
    """The result of comparing RTL output with the model, and how such a result is printed."""

    unchecked: tuple[str, ...]

    def __str__(self) -> str:
        """The headline, followed by the caveats of a pass or the findings of a failure."""
        return "\n".join([self.headline(), *(self.caveats() if self.passed else self.findings())])

    @abstractmethod
    def headline(self) -> str:
        """The outcome in one line, which begins with "PASS:" or "FAIL:"."""

    def caveats(self) -> list[str]:
        """The limits of a pass, one line for each item."""
        return labelled({"not checked": self.unchecked})

    @abstractmethod
    def findings(self) -> list[str]:
        """The reasons why the check did not pass, one line for each."""


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The first error in a scenario.

    `burst` is the index of the burst in which it occurred, and `cycle` counts clocks from that
    burst's reset. `mismatch` is set when `kind` is "mismatch", which means a wrong code, overload
    flag or framing flag.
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
    """The outcome of one scenario.

    `samples` counts the samples that equalled the model's. `ran` is false if the simulation hung
    or stopped before it got through this scenario.
    """

    name: str
    ran: bool
    samples: int = 0
    cycles: int = 0
    failure: Failure | None = None

    @property
    def passed(self) -> bool:
        return self.ran and self.failure is None and self.samples > 0


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The likely cause of a failure, inferred from the core's output, as lines of text.

    Attributes:
        model: The model's input, accumulator and residues at the first mismatch.
        suspects: Known design mistakes that would give the output seen.
        traits: Properties that the wrong vectors share. Left out if a suspect fits exactly.
        port_map: Lines of a port map under which this output would be correct.
    """

    model: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()
    port_map: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        """The diagnosis as it is printed below the failure's message."""
        lines = [f"  {line}" for line in self.model]
        lines += labelled({"suspect": self.suspects, "in common": self.traits})
        if self.port_map:
            lines += ["if the core is meant to work that way, put these lines in its port map:"]
            lines += [f"  {line}" for line in self.port_map]
        return lines


@dataclass(frozen=True, kw_only=True)
class Explanation(Diagnosis):
    """The diagnosis of a co-simulation's first failure, and the means to reproduce it.

    `smallest` is the number of samples in the shortest stimulus found that fails in the same way.
    `replay` is the file that holds this stimulus, and `waveform` is a recording of its run.
    """

    smallest: int | None = None
    replay: Path | None = None
    waveform: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Verdict(RtlCheckResult):
    """The result of `cosimulate`. `bool(verdict)` is `verdict.passed`.

    Attributes:
        top: The name of the top module.
        design: The design's fingerprint.
        sources: The SHA-256 of each file that was compiled.
        latency: The latency of the first beat, as measured, in clocks.
        unchecked: The behaviour that a pass does not cover.
        history: The longest stretches that were run, such as vectors without a reset.
        lint: Lint warnings. They fail the run only if it is `strict`.
    """

    FILES = results.FILES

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
        """Every scenario ran, compared something and found no error, and no bin is empty."""
        all_passed = bool(self.scenarios) and all(result.passed for result in self.scenarios)
        return all_passed and not self.coverage.empty and not (self.strict and self.lint)

    @property
    def samples(self) -> int:
        """The number of complex samples that were compared and found equal."""
        return sum(result.samples for result in self.scenarios)

    @property
    def failure(self) -> Failure | None:
        """The failure of the first scenario that has one."""
        return next((result.failure for result in self.scenarios if result.failure), None)

    @property
    def mismatch(self) -> Mismatch | None:
        """The first wrong sample, if the first failure is a wrong sample."""
        return self.failure.mismatch if self.failure else None

    def headline(self) -> str:
        run = f"{self.samples:,} samples, {self.simulator}, seed {self.seed}"
        if self.passed and [result.name for result in self.scenarios] == ["replay"]:
            return f"PASS: {self.top} equals the model on this replay alone ({run})"
        if self.passed:
            return f"PASS: {self.top} equals the model ({run})"
        return f"FAIL: {self.top} ({run})"

    def caveats(self) -> list[str]:
        return labelled({"lint": self.lint}) + super().caveats()

    def findings(self) -> list[str]:
        lint = labelled({"lint": self.lint})
        if not self.failure:
            reasons = [f"{s.name}: nothing was compared" for s in self.scenarios if not s.passed]
            reasons += [f"coverage: {item} was never hit" for item in self.coverage.empty]
            return reasons + lint
        explanation = self.explanation or Explanation()
        lines = [str(self.failure), *explanation.lines(), *lint]
        if explanation.smallest is not None:
            unit = "sample" if explanation.smallest == 1 else "samples"
            lines.append(f"smallest failing stimulus: {explanation.smallest:,} {unit}")
        if explanation.waveform:
            lines.append(f"waveform: {explanation.waveform}")
        return lines

    def as_dict(self) -> dict[str, Any]:
        """The result as plain data, as in `verdict.json`. Coverage is given as a summary."""
        coverage = self.coverage
        data = asdict(replace(self, coverage=Coverage()))
        for row, result in zip(data["scenarios"], self.scenarios, strict=True):
            row["passed"] = result.passed
        if explanation := data["explanation"]:
            explanation |= {k: str(v) for k, v in explanation.items() if isinstance(v, Path)}
        data["coverage"] = {
            "hit": coverage.hit,
            "bins": len(coverage.bins),
            "groups": {g: {"hit": hit, "bins": n} for g, (hit, n) in coverage.groups.items()},
            "empty": [str(item) for item in coverage.empty],
            "undecided": [str(item) for item in coverage.undecided],
        }
        failure = asdict(self.failure) if self.failure else None
        return {"passed": self.passed, "samples": self.samples, "failure": failure, **data}

    def _junit_suite(self) -> JUnitSuite:
        properties = {key: getattr(self, key) for key in ("design", "simulator", "seed", "samples")}
        return JUnitSuite(self.top, list(self._junit_cases()), properties, self.seconds)

    def _junit_cases(self) -> Iterator[JUnitCase]:
        """A case for each scenario, for coverage and lint, and for each thing not checked."""
        for result in self.scenarios:
            if result.passed:
                yield JUnitCase(result.name)
            elif result.failure is None:
                reason = "nothing was compared" if result.ran else "the run ended before it"
                yield JUnitCase(result.name, "error", reason)
            elif result.failure is self.failure:
                yield JUnitCase(result.name, "failure", "\n".join(self.findings()))
            else:
                yield JUnitCase(result.name, "failure", str(result.failure))
        if not self.failure:
            empty = "\n".join(f"never hit: {item}" for item in self.coverage.empty)
            yield JUnitCase("coverage", "failure" if empty else "passed", empty)
        if self.lint:
            yield JUnitCase("lint", "failure" if self.strict else "skipped", "\n".join(self.lint))
        for line in self.unchecked:
            yield JUnitCase(f"not checked: {line}", "skipped", line)
