"""An exploration and a noise budget in words, for the terminal and for the report."""

from typing import TYPE_CHECKING

from sdchain.filters.noise import decibels
from sdchain.system.text import counted
from sdchain.tuning import drive_rows
from sdchain.wordlength.budget import NoiseBudget
from sdchain.wordlength.exploration.results import Exploration
from sdchain.wordlength.exploration.space import Candidate
from sdchain_tools.reports.describe import Facts

if TYPE_CHECKING:
    from .hardware import FrontSynthesis

Table = tuple[list[str], list[list[str]]]


def label(name: str) -> str:
    return name.replace("_", " ").replace("dac ", "DAC ")


def budget_table(budget: NoiseBudget) -> Table:
    """Each source's mean over the served directions, and then the noise measured there."""
    total = budget.mean(budget.predicted)

    def row(name: str, power: float, note: str = "") -> list[str]:
        level = f"{decibels(abs(power)):.1f}" if abs(power) > 1e-20 else "none"
        return [name, level, f"{power / total:z.1%}", note]

    rows = [row(label(name), budget.mean(power)) for name, power in budget.terms.items()]
    rows.append(row("predicted in all", total))
    for name, power in budget.measured.items():
        note = "holds" if budget.holds(name) else "fails"
        rows.append(row(f"measured, {name} signal", budget.mean(power), note))
    return ["Noise", "Size (dB)", "Share", "White-noise model"], rows


def name_of(candidate: Candidate, exploration: Exploration) -> str:
    """The words, and the levels and order if those were explored."""
    space, order = exploration.space, "×".join(map(str, candidate.order or ()))
    parts = [
        (f"{candidate.design.levels} levels" if space.levels else ""),
        (f"order {order}" if space.order or candidate.design.tuned else ""),
    ]
    return ", ".join([str(candidate), *filter(None, parts)])


def exploration_facts(exploration: Exploration) -> Facts:
    """The recommendation, if any, and what it was judged against."""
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
            *([("EVM", f"{confirmed.evm}, on fresh trials")] if confirmed.evm is not None else []),
            *drive_rows(exploration.design or best.design),
        ]
    facts += [
        ("Dropped", f"{name_of(tried.candidate, exploration)}: on fresh trials it {tried}")
        for tried in exploration.confirmations
        if tried.candidate is not best
    ]
    if exploration.candidates and spec:
        reached = f"BER {exploration.goal.at_ber:g} at {exploration.snr_db:.2f} dB"
        target, reference = spec.design, exploration.reference
        aim = f"tuned for {target.at_ber:g}" if target.tuned else f"for snr_db = {target.snr_db:g}"
        designed = f"{target.method!r} {aim}"
        if target.tuned:
            taps = len(reference.taps)
            designed += f", {counted(taps, 'tap')} at rms {reference.rms:g}"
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
    columns += (["EVM (%)"] if exploration.reference_evm is not None else []) + ["Verdict"]
    rows = []
    for candidate in exploration.highlights:
        assert candidate.loss is not None
        loss, row = candidate.loss, [name_of(candidate, exploration), str(candidate.cost.digits)]
        row += [str(candidate.cost.total), f"{candidate.predicted_loss:z.2f}", f"{loss.db:z.2f}"]
        row += [f"{loss.low:z.2f} to {loss.high:z.2f}"]
        row += [f"{candidate.evm.worst.evm_percent:.2f}"] if candidate.evm is not None else []
        row.append(exploration.status(candidate))
        if synthesis:
            result = synthesis.results[candidate]
            row += [f"{getattr(result, name):.0f}" for name in synthesis.figures.shown]
        rows.append(row)
    return columns + (list(synthesis.figures.shown.values()) if synthesis else []), rows
