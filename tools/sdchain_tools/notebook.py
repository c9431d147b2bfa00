"""Draws the model's results as plots and HTML tables, for display in a notebook."""

from matplotlib.figure import Figure

from sdchain import InputError
from sdchain.envelope.result import SignOff
from sdchain.link.results import BerResult
from sdchain.wordlength.budget import NoiseBudget
from sdchain.wordlength.exploration.results import Exploration

from .reports import describe, signoff
from .reports.pages import render_page
from .reports.plots import ber_figure
from .wordlength import plots, tables

Result = BerResult | SignOff | Exploration | NoiseBudget


def figure_of(result: Result) -> Figure:
    match result:
        case BerResult():
            return ber_figure(result.curves)
        case SignOff():
            return signoff.direction_figure(result) or signoff.corner_figure(result)
        case NoiseBudget():
            return plots.budget_figure(result, None)
        case Exploration():
            if not result.simulated:
                raise InputError(f"there is no candidate to plot: {result.reason}")
            return plots.pareto_figure(result)


def html_of(result: Result) -> str:
    result_tables: list[describe.Table | None]
    facts: describe.Facts = []
    match result:
        case BerResult():
            result_tables = [describe.ber_table(result), describe.evm_table(result)]
            result_tables.append(describe.leakage_table(result))
            facts = [("Warning", warning) for warning in result.warnings]
        case SignOff():
            result_tables = [signoff.corner_table(result)]
            facts = [(result.verdict.upper(), result.reason), *result.advice]
        case NoiseBudget():
            result_tables = [tables.budget_table(result)]
        case Exploration():
            result_tables = [tables.front_table(result, None)]
            facts = [("Result", result.reason), *tables.exploration_facts(result)]
            facts += [("Warning", warning) for warning in result.warnings]
    return render_page("notebook.html", tables=list(filter(None, result_tables)), facts=facts)
