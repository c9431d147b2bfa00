"""Describes an exploration and a noise budget in tables, for the terminal and the report."""

from typing import TYPE_CHECKING

from sdchain.filters.noise import decibels
from sdchain.system.text import counted
from sdchain.tuning import drive_rows
from sdchain.wordlength.budget import NoiseBudget
from sdchain.wordlength.exploration.results import Exploration
from sdchain.wordlength.exploration.space import Candidate
from sdchain_tools.reports.describe import Facts, Table

if TYPE_CHECKING:
    from .hardware import FrontSynthesis


def label(name: str) -> str:
    return name.replace("_", " ").replace("dac ", "DAC ")


def budget_table(budget: NoiseBudget) -> Table:
    """Each source's mean noise over the served directions, then the noise measured there."""
    total = budget.mean(budget.predicted)

    def row(name: str, power: float, note: str = "") -> list[str]:
        level = f"{decibels(abs(power)):.1f}" if abs(power) > 1e-20 else "none"
        return [name, level, f"{power / total:z.1%}", note]

    rows = [row(label(name), budget.mean(power)) for name, power in budget.terms.items()]
    rows.append(row("predicted total", total))
    for name, power in budget.measured.items():
        note = "holds" if budget.holds(name) else "fails"
        rows.append(row(f"measured, {name} signal", budget.mean(power), note))
    return ["Noise", "Size (dB)", "Share", "White-noise model"], rows


def name_of(candidate: Candidate, exploration: Exploration) -> str:
    """A candidate's name: its word lengths, and its levels and order if those were explored."""
    parts = [str(candidate)]
    if exploration.space.levels:
        parts.append(f"{candidate.design.levels} levels")
    if exploration.space.order or candidate.design.tuned:
        parts.append(f"order {'×'.join(map(str, candidate.order or ()))}")
    return ", ".join(parts)


def exploration_facts(exploration: Exploration) -> Facts:
    """The recommendation if any, the dropped candidates, and the float design as the reference."""
    best, spec, facts = exploration.recommended, exploration.reference.spec, []
    if best:
        words, cost, confirmed = best.words, best.cost, exploration.confirmations[-1]
        lengths = f"data_frac {words.data_frac}, coef_frac {words.coef_frac}"
        order = f", order {'×'.join(map(str, best.order))}" if best.order else ""
        facts = [
            ("Recommended", f"{lengths}, error_frac {words.error_frac}, {words.rounding}"),
            ("Modulator", f"{best.design.levels} levels{order}, method {words.method}"),
            ("Cost", f"{cost.register_bits} register bits + {cost.adder_bits} adder bits"),
            ("Loss", f"{confirmed.loss}, on {confirmed.loss.trials:,} fresh trials"),
            ("When chosen", f"{best.loss}, on {exploration.trials:,} trials"),
        ]
        if confirmed.evm is not None:
            facts.append(("EVM", f"{confirmed.evm}, on fresh trials"))
        facts += drive_rows(exploration.design or best.design)
    for confirmation in exploration.confirmations:
        if confirmation.candidate is not best:
            name = name_of(confirmation.candidate, exploration)
            facts.append(("Dropped", f"{name}: on fresh trials it {confirmation}"))
    if exploration.candidates and spec:
        reached = f"BER {exploration.goal.at_ber:g} at {exploration.snr_db:.2f} dB"
        target, reference = spec.design, exploration.reference
        if target.tuned:
            taps = counted(len(reference.taps), "tap")
            aim = f"tuned for {target.at_ber:g}, {taps} at rms {reference.rms:g}"
        else:
            aim = f"for snr_db = {target.snr_db:g}"
        designed = f"{target.method!r} {aim}"
        counts = (
            f"{len(exploration.candidates):,}, of which {len(exploration.simulated):,} simulated"
        )
        if exploration.reference_evm is not None:
            reached += f"; EVM {exploration.reference_evm}"
        facts += [("Float design", f"{designed}; {reached}"), ("Candidates", counts)]
    return facts


def front_table(exploration: Exploration, synthesis: "FrontSynthesis | None") -> Table:
    """The Pareto points and the recommendation."""
    columns = ["data/coef/error", "Digits", "Cost", "Predicted (dB)", "Loss (dB)", "95% interval"]
    if exploration.reference_evm is not None:
        columns.append("EVM (%)")
    columns.append("Verdict")
    if synthesis:
        columns += synthesis.fields.headings.values()
    rows = []
    for candidate in exploration.highlights:
        assert candidate.loss is not None
        loss, row = candidate.loss, [name_of(candidate, exploration), str(candidate.cost.digits)]
        row += [str(candidate.cost.total), f"{candidate.predicted_loss:z.2f}", f"{loss.db:z.2f}"]
        row += [f"{loss.low:z.2f} to {loss.high:z.2f}"]
        if candidate.evm is not None:
            row.append(f"{candidate.evm.worst.evm_percent:.2f}")
        row.append(exploration.status(candidate))
        if synthesis:
            result = synthesis.results[candidate]
            row += [f"{getattr(result, name):.0f}" for name in synthesis.fields.headings]
        rows.append(row)
    return columns, rows
