"""An exploration with its hardware checks, as text for the files that record it."""

from dataclasses import dataclass
from typing import Any

from sdchain import Design, ToolError
from sdchain.link.results import csv_text
from sdchain.system.progress import Progress
from sdchain.wordlength.budget import NoiseBudget, noise_budget
from sdchain.wordlength.exploration.results import Exploration, pruning_limit
from sdchain_cosim import Verdict, cosimulate
from sdchain_tools.reports.describe import design_facts, fixed_facts
from sdchain_tools.reports.pages import render_page

from . import plots, tables
from .hardware import FrontSynthesis, synthesize_front


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """`budget` and `verdict` are the recommendation's. What was not run is None."""

    exploration: Exploration
    budget: NoiseBudget | None
    verdict: Verdict | None
    synthesis: FrontSynthesis | None

    @property
    def design(self) -> Design | None:
        """The recommendation, unless its core failed co-simulation."""
        return self.exploration.design if self.verdict is None or self.verdict.passed else None

    @property
    def reason(self) -> str:
        if self.exploration.design and not self.design:
            return f"the core of {self.exploration.recommended} failed co-simulation"
        return self.exploration.reason

    @property
    def warnings(self) -> list[str]:
        spur = self.budget.spur_warning if self.budget else None
        return self.exploration.warnings + ([spur] if spur else [])

    @property
    def facts(self) -> list[tuple[str, str]]:
        facts = tables.exploration_facts(self.exploration)
        if self.exploration.design:
            facts.append(
                ("Co-simulation", "not run" if self.verdict is None else str(self.verdict))
            )
        return facts + ([("Synthesis", str(self.synthesis))] if self.synthesis else [])

    def to_dict(self) -> dict[str, Any]:
        synthesis = self.synthesis and {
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
            for row, candidate in zip(rows, self.exploration.candidates, strict=True):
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
        )


def check_hardware(
    exploration: Exploration, cosim: bool, synth: bool, progress: Progress
) -> Outcome:
    """Budget and co-simulate the recommendation, and synthesize the front."""
    design, verdict = exploration.design, None
    if design and cosim:
        try:
            verdict = cosimulate(design, progress=progress)
        except ToolError as error:
            raise ToolError(
                f"{error}\nThe trials are saved: run the same command again, or add --no-cosim"
            ) from None
    wanted = synth and exploration.highlights
    return Outcome(
        exploration=exploration,
        budget=noise_budget(design) if design else None,
        verdict=verdict,
        synthesis=synthesize_front(exploration, progress) if wanted else None,
    )
