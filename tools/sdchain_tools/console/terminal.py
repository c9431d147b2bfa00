"""Prints results on standard output, and progress and warnings on standard error."""

import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdchain.system.checks import json_text
from sdchain.system.progress import Progress

_LOG_AFTER_SECONDS = 3
_LOG_INTERVAL_SECONDS = 20.0


def exit_on_closed_pipe() -> NoReturn:
    """Exit quietly with the status of SIGPIPE, after the reader of the output closed the pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(128 + signal.SIGPIPE)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True
        exit_on_closed_pipe()


# Markup is off so that brackets in file names and values are printed as they are.
stdout = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def warn(message: str) -> None:
    stderr.print(Text.assemble(("warning: ", "yellow"), message))


def print_json(kind: str, data: dict[str, Any]) -> None:
    """Print the result of `--json`."""
    print(json_text(kind, data), end="")


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Print aligned lines of a label and its value."""
    rows = list(facts)
    width = max((len(label) for label, _ in rows), default=0)
    for label, value in rows:
        text = value if isinstance(value, Text) else str(value)
        stdout.print(Text.assemble((label.ljust(width + 2), "bold"), text))


def labelled_list(label: str, values: Iterable[object]) -> list[tuple[str, object]]:
    """Lines for `print_facts`: one for each value, with the label on the first only."""
    return [(label if index == 0 else "", value) for index, value in enumerate(values)]


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table without truncating it. Every column but the first is right-aligned."""
    table = Table(box=None, pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    _Console(width=1000).print(table)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that draws a bar for each stage.

    Without a terminal, it logs each stage as it starts, and the latest one at intervals.
    """
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    tasks: dict[str, bars.TaskID] = {}
    draws_bars, latest, ended = stderr.is_terminal, "", threading.Event()
    display = bars.Progress(*columns, console=stderr, transient=True, disable=not draws_bars)

    def report(stage: str, done: int, total: int) -> None:
        nonlocal latest
        latest = f"{stage} ... {100 * done // total}%" if total > 1 else f"{stage} ..."
        if stage not in tasks:
            for finished in (task for task in display.tasks if task.finished):
                display.update(finished.id, visible=False)
            tasks[stage] = display.add_task(stage, total=None)
            if not draws_bars:
                stderr.print(f"{stage} ...")
        # A stage of one unit has no percentage until it ends, so its bar only pulses.
        if done or total > 1:
            display.update(tasks[stage], completed=done, total=total)

    def log_at_intervals() -> None:
        while not ended.wait(_LOG_INTERVAL_SECONDS):
            if latest:
                stderr.print(latest)

    if not draws_bars:
        threading.Thread(target=log_at_intervals, daemon=True).start()
    try:
        with display:
            yield report
    finally:
        ended.set()


@contextmanager
def spinner(stage: str) -> Iterator[None]:
    """Show a spinner for a step of unknown length. Without a terminal, log the step if slow."""
    if stderr.is_terminal:
        with stderr.status(Text(stage)):
            yield
        return
    timer = threading.Timer(_LOG_AFTER_SECONDS, stderr.print, [f"{stage} ..."])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
