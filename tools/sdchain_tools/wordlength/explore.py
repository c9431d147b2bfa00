"""Runs a word-length exploration, checks its result in hardware, and writes its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from sdchain import Design, InputError, Spec, ToolError, explore_word_lengths
from sdchain.link.results import csv_text
from sdchain.system.checks import json_text
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain.wordlength.budget import NoiseBudget, noise_budget
from sdchain.wordlength.exploration.results import Exploration, pruning_limit
from sdchain_cosim import Verdict, cosimulate
from sdchain_hdl import Core
from sdchain_hdl.delivery.datasheet import describe_core
from sdchain_hdl.synthesis.estimate import core_cost
from sdchain_hdl.synthesis.targets import TargetName, Technology
from sdchain_tools.reports.describe import design_facts, fixed_facts
from sdchain_tools.reports.pages import render_page
from sdchain_tools.reports.signoff import corner_section

from . import plots, tables
from .hardware import CoreMaker, FrontSynthesis, synthesize_front

DESIGN, SUMMARY, REPORT, TABLE = "design.json", "explore.json", "report.html", "candidates.csv"
FILES = DESIGN, SUMMARY, REPORT, TABLE


@dataclass(frozen=True, kw_only=True)
class ExploreRun:
    """The result of `run_explore`. Its `bool` says whether a design is recommended.

    `budget` is the recommended design's noise budget, and `verdict` its co-simulation. A step that
    was not run is None. `costed_core` describes the core whose cost was estimated.
    """

    exploration: Exploration
    budget: NoiseBudget | None
    verdict: Verdict | None
    synthesis: FrontSynthesis | None
    costed_core: str = ""

    @property
    def design(self) -> Design | None:
        """The recommendation, unless its core failed co-simulation."""
        return self.exploration.design if self.verdict is None or self.verdict.passed else None

    def __bool__(self) -> bool:
        return self.design is not None

    @property
    def reason(self) -> str:
        if self.exploration.design and not self.design:
            return f"the core of {self.exploration.recommended} failed co-simulation"
        return self.exploration.reason

    @property
    def warnings(self) -> list[str]:
        spur = self.budget.spur_warning if self.budget else None
        return [*self.exploration.warnings, spur] if spur else self.exploration.warnings

    @property
    def facts(self) -> list[tuple[str, str]]:
        facts = tables.exploration_facts(self.exploration)
        if self.costed_core:
            facts.append(("Cost is for", f"a {self.costed_core}"))
        if undecided := self.exploration.cheaper_undecided:
            candidate, trials = undecided
            text = f"{candidate} costs only {candidate.cost.total} bits, and loses {candidate.loss}"
            facts.append(("Undecided", f"{text}; about --trials {trials} would decide it"))
        facts += [("Left out", line) for line in self.exploration.left_out]
        if (signoff := self.exploration.signoff) is not None:
            facts.append(("Worst corner", f"an EVM of {signoff.worst}"))
        if (aclr := self.exploration.aclr) is not None:
            facts.append(("Radiated ACLR", str(aclr)))
        if self.exploration.design:
            outcome = "not run" if self.verdict is None else str(self.verdict)
            facts.append(("Co-simulation", outcome))
        if self.synthesis:
            facts.append(("Synthesis", str(self.synthesis)))
        return facts

    def to_dict(self) -> dict[str, Any]:
        synthesis = self.synthesis and {
            "target": self.synthesis.target,
            "rank_correlation": self.synthesis.rank_correlation,
            "points": [
                {**point.choices, "cost": point.cost.total, **self.synthesis.columns(point)}
                for point in self.synthesis.results
            ],
        }
        return {
            "passed": self.design is not None,
            **self.exploration.to_dict(),
            "reason": self.reason,
            "fingerprint": self.design and self.design.fingerprint,
            "cosimulated": None if self.verdict is None else self.verdict.passed,
            "synthesis": synthesis,
            "warnings": self.warnings,
        }

    def to_csv(self) -> str:
        rows = self.exploration.rows()
        if self.synthesis:
            for row, candidate in zip_longest(rows, self.exploration.candidates):
                row |= self.synthesis.columns(candidate)
        return csv_text(list(rows[0]), (row.values() for row in rows))

    def to_html(self, spec_name: str) -> str:
        exploration, design = self.exploration, self.exploration.design
        return render_page(
            "explore.html",
            spec_name=spec_name,
            outcome=self,
            exploration=exploration,
            design=design,
            design_facts=design and [*design_facts(design, None)[:2], *fixed_facts(design, None)],
            pruning_limit=pruning_limit(exploration.candidates, exploration.goal.max_loss),
            plots=plots,
            tables=tables,
            **corner_section(exploration.signoff),
        )


def _check_hardware(
    exploration: Exploration,
    core: CoreMaker,
    cosim: bool,
    technology: Technology | None,
    progress: Progress,
) -> ExploreRun:
    """Co-simulate the recommendation, compute its noise budget, and synthesize the Pareto front."""
    design, verdict = exploration.design, None
    if design and cosim:
        try:
            verdict = cosimulate(core(design), progress=progress)
        except ToolError as error:
            raise ToolError(
                f"{error}\nThe trials are saved: run the same command again, or add --no-cosim"
            ) from None
    synthesis = None
    if technology and exploration.highlights:
        synthesis = synthesize_front(exploration, core, technology, progress)
    first = next((candidate.design for candidate in exploration.candidates), None)
    return ExploreRun(
        exploration=exploration,
        budget=noise_budget(design) if design else None,
        verdict=verdict,
        synthesis=synthesis,
        costed_core=describe_core(core(design or first)) if first else "",
    )


def run_explore(
    spec: Spec,
    output: StrPath,
    *,
    cosim: bool = True,
    core: CoreMaker = Core,
    synth: bool = False,
    target: TargetName = "ecp5",
    liberty: StrPath | None = None,
    title: str = "the spec",
    inputs: Sequence[StrPath] = (),
    force: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> ExploreRun:
    """Do what `sdchain explore` does: explore, co-simulate the recommendation, and write the files.

    `options` are those of `explore_word_lengths`. `core` builds a design's `Core`, for the cost
    estimate and the co-simulation. With `synth`, the Pareto points are synthesized for `target`
    too. Finished trials are saved in `output`, so an interrupted run resumes.
    """
    technology = Technology(target, liberty)
    if synth:
        technology.check("--synth")
    elif technology != Technology():
        raise InputError("--target needs --synth; the cost estimate is the same for every target")
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.discard(*FILES)
        options.setdefault("checkpoint", folder.state)
        options.setdefault("cost", lambda design: core_cost(core(design)))
        exploration = explore_word_lengths(spec, progress=progress, **options)
        run = _check_hardware(exploration, core, cosim, technology if synth else None, progress)
        if exploration.candidates:
            folder.write(TABLE, run.to_csv())
        folder.write(REPORT, run.to_html(title))
        if run.design:
            folder.write(DESIGN, run.design.to_json(folder.path))
        folder.write(SUMMARY, json_text("explore", run.to_dict()))
    return run
