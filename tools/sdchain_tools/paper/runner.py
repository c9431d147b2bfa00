"""Runs the paper's experiments, and writes each as a plot, a CSV file and a JSON file."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sdchain import InputError, Spec, design_modulator, rnsr_db
from sdchain.ber.schemes import measure
from sdchain.filters.closed_forms import notch_polynomial
from sdchain.link.engine import Engine
from sdchain.link.results import COLUMNS, BerPoint, csv_text
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain_tools.reports import plots

from .experiments import EXPERIMENTS, Experiment, Panel

NORM_DRAWS = 100_000

# Tuned curves get extra points this far below the first SNR, where their BER is already low.
_TUNED_LEAD_DB = (4, 2)
_LEGEND_ROW_INCHES = 0.22


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The size of each BER simulation. With `every` = n, only every nth SNR point is run."""

    trials: int
    block: int
    every: int = 1


QUICK = Effort(trials=20, block=96, every=2)
FULL = Effort(trials=1000, block=500)


@dataclass(frozen=True)
class ExperimentResult:
    figure: Figure
    columns: Sequence[str]
    rows: list[Sequence[Any]]


def select_panels(experiment: Experiment, letters: str) -> Experiment:
    """The experiment with only the panels whose letters are given."""
    available = "".join(panel.letter for panel in experiment.panels)
    if not letters or set(letters) - set(available):
        raise InputError(f"--panels must be letters from {available!r}, not {letters!r}")
    return replace(experiment, panels=tuple(p for p in experiment.panels if p.letter in letters))


def run_paper(
    output: StrPath,
    name: str | None = None,
    *,
    full: bool = False,
    panels: str | None = None,
    improved: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, str]:
    """Do what `sdchain paper` does: repeat one of the paper's experiments, or all of them.

    Each is written as a plot, a CSV and a JSON file. Returns their captions by file stem.
    """
    if name is not None and name not in EXPERIMENTS:
        raise InputError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    chosen = {name: EXPERIMENTS[name]} if name else EXPERIMENTS
    if panels is not None:
        if name is None:
            raise InputError("--panels needs the name of an experiment")
        chosen = {f"{name}-{panels}": select_panels(chosen[name], panels)}
    effort = FULL if full else QUICK
    with OutputFolder(output, force=force) as folder:
        folder.claim(*(f"{stem}.{kind}" for stem in chosen for kind in ("csv", "json", "png")))
        engine = Engine(
            workers=workers, scheduler=scheduler, checkpoint=folder.state, progress=progress
        )
        for stem, experiment in chosen.items():
            outcome = run_experiment(
                name or stem, experiment, effort=effort, engine=engine, improved=improved
            )
            write_experiment(folder, stem, experiment, effort, outcome)
    return {stem: experiment.caption for stem, experiment in chosen.items()}


def write_experiment(
    folder: OutputFolder,
    stem: str,
    experiment: Experiment,
    effort: Effort,
    outcome: ExperimentResult,
) -> None:
    """Write the plot, the CSV, and a JSON file with the settings and the format's version."""
    record = {
        "format": "sdchain-experiment",
        "version": 1,
        "caption": experiment.caption,
        "effort": asdict(effort) if experiment.kind == "ber" else None,
        "panels": {p.letter: p.spec.model_dump(exclude_none=True) for p in experiment.panels},
    }
    folder.write(f"{stem}.json", json.dumps(record, indent=1) + "\n")
    folder.write(f"{stem}.csv", csv_text(outcome.columns, outcome.rows))
    folder.write(f"{stem}.png", plots.render(outcome.figure))


def run_experiment(
    name: str, experiment: Experiment, *, effort: Effort, engine: Engine, improved: bool = False
) -> ExperimentResult:
    """Run one experiment.

    With `improved`, each BER panel also shows designs for the `mean` objective with the `finite`
    noise model, tuned designs, and the baselines for both.
    """
    caption = experiment.caption
    match experiment.kind:
        case "table":
            outcome = _tap_norms()
        case "response":
            outcome = _responses(experiment)
        case "map":
            outcome = _maps(experiment)
        case _:
            outcome = _ber_panels(name, experiment, effort, engine, improved)
            caption += f"\n{effort.trials} trials of {effort.block} symbols"
    outcome.figure.suptitle(caption)
    return outcome


def _lay_out(
    experiment: Experiment, size: tuple[float, float]
) -> tuple[Figure, list[tuple[Panel, Axes]]]:
    count = len(experiment.panels)
    columns = min(experiment.columns, count)
    size = size if count > 1 else (7.0, 5.2)
    figure, grid = plots.new_figure(math.ceil(count / columns), columns, size)
    for unused in grid[count:]:
        unused.remove()
    placed = list(zip(experiment.panels, grid, strict=False))
    for panel, axes in placed:
        axes.set_title(f"({panel.letter}) {panel.title}", fontsize=10)
    return figure, placed


def _tap_norms() -> ExperimentResult:
    rng, users = np.random.default_rng(1), range(2, 9)
    columns = ("users", "min", "mean", "rms", "max")
    rows: list[Sequence[Any]] = []
    for count in users:
        taps = notch_polynomial(rng.uniform(-np.pi, np.pi, (NORM_DRAWS, count)))[:, 1:]
        norms = (np.abs(taps.real) + np.abs(taps.imag)).sum(axis=1)
        rows.append((count, norms.min(), norms.mean(), np.sqrt(np.mean(norms**2)), norms.max()))
    figure, (axes,) = plots.new_figure()
    for label, values, colour in zip(
        columns[1:], np.array(rows).T[1:], plots.PALETTE, strict=False
    ):
        axes.semilogy(users, values, "o-", color=colour, label=label)
    bound = np.sqrt(2) * (2.0 ** np.array(users) - 1)
    axes.semilogy(users, bound, ":", color=plots.BLACK, label="√2 (2ᴷ - 1)")
    axes.set(xlabel="Users K", ylabel="Σ(|Re g| + |Im g|)")
    axes.legend(frameon=False)
    return ExperimentResult(figure, columns, rows)


def _responses(experiment: Experiment) -> ExperimentResult:
    figure, placed = _lay_out(experiment, (4.2, 3.2))
    rows: list[Sequence[Any]] = []
    for panel, axes in placed:
        target, levels = panel.spec.design, panel.spec.modulator.levels
        azimuth = np.union1d(np.linspace(-90, 90, 721), [user.azimuth for user in target.users])
        baselines = []
        if target.azimuth:
            baselines = ["first_order", "second_order"] if levels >= 4 else ["first_order"]
        for method in (*baselines, target.method):
            noise = rnsr_db(design_modulator(panel.spec.with_design(method=method)), azimuth)
            colour = plots.SCHEME_COLOURS[method]
            axes.plot(azimuth, noise, color=colour, label=method.replace("_", " "))
            rows += [
                (panel.letter, levels, method, *sample)
                for sample in zip(azimuth, noise, strict=True)
            ]
        plots.mark_target(axes, target)
        plots.label_response(axes, floor=-60)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return ExperimentResult(figure, ("panel", "levels", "scheme", "azimuth", "rnsr_db"), rows)


def _maps(experiment: Experiment) -> ExperimentResult:
    figure, placed = _lay_out(experiment, (5.0, 4.6))
    azimuth, elevation = (grid.ravel() for grid in np.mgrid[-90:91:2, -90:91:2])
    rows: list[Sequence[Any]] = []
    for panel, axes in placed:
        design, method = design_modulator(panel.spec), panel.spec.design.method
        image = plots.draw_noise_map(axes, design, "asymptotic")
        plots.mark_target(axes, panel.spec.design, planar=True)
        samples = zip(azimuth, elevation, rnsr_db(design, azimuth, elevation), strict=True)
        rows += [(panel.letter, method, *sample) for sample in samples]
    figure.colorbar(image, ax=[axes for _, axes in placed], label="RNSR (dB)", shrink=0.85)
    return ExperimentResult(figure, ("panel", "scheme", "azimuth", "elevation", "rnsr_db"), rows)


def _ber_panels(
    name: str, experiment: Experiment, effort: Effort, engine: Engine, improved: bool
) -> ExperimentResult:
    figure, placed = _lay_out(experiment, (3.6, 3.2))
    rows: list[Sequence[Any]] = []
    legend: dict[object, Line2D] = {}
    for panel, axes in placed:
        curves = _ber_curves(panel.spec, effort, engine, f"{name} ({panel.letter})", improved)
        legend |= {handle.get_label(): handle for handle in plots.draw_ber(axes, curves)}
        rows += [
            (panel.letter, panel.title, scheme, *(getattr(point, key) for key in COLUMNS[1:]))
            for scheme, curve in curves.items()
            for point in curve
        ]
    columns = 7 if len(placed) > 2 else 3
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * (len(legend) // columns))
    figure.legend(handles=legend.values(), loc="outside lower center", ncols=columns)
    return ExperimentResult(figure, ("panel", "setting", *COLUMNS), rows)


def _ber_curves(
    spec: Spec, effort: Effort, engine: Engine, stage: str, improved: bool
) -> dict[str, list[BerPoint]]:
    link = spec.require_link()
    link = link.replace(
        trials=effort.trials, block=effort.block, snr_db=link.snr_db[:: effort.every]
    )
    curves = measure(spec.replace(link=link), engine, stage=stage).curves
    if improved:
        optimized = [scheme for scheme in ("sector", "users") if scheme in curves]
        better = spec.with_design(objective="mean", noise_model="finite")
        better = better.replace(link=link.replace(schemes=["direct_weighted", *optimized]))
        for scheme, curve in measure(better, engine, stage=f"{stage}, improved").curves.items():
            curves[f"{scheme}_mean_finite" if scheme in optimized else scheme] = curve
        lower_snrs = [link.snr_db[0] - lead for lead in _TUNED_LEAD_DB[:: effort.every]]
        tuned = link.replace(
            schemes=[f"{scheme}_tuned" for scheme in ("unquantized", *optimized)],
            snr_db=[*lower_snrs, *link.snr_db],
        )
        curves |= measure(spec.replace(link=tuned), engine, stage=f"{stage}, tuned").curves
    return curves
