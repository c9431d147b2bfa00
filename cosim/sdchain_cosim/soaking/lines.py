"""The lines and branches of the user's core that never ran, from Verilator's counters."""

import re
from collections import Counter
from pathlib import Path

from sdchain_cosim.simulation.simulators import users_path

_POINT = re.compile(r"^C '(.*)' (\d+)$", re.MULTILINE)
_KINDS = {
    "if": "the if branch",
    "else": "the else branch",
    "elsif": "the if branch",
    "case": "the case",
}
_KINDS |= {"cond_then": "the first choice of ?:", "cond_else": "the second choice of ?:"}


class LineCoverage:
    """Sums the counts of several runs, and of a module's instances. `scratch` holds our files."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._counts: Counter[tuple[str, int, int, str]] = Counter()

    def add(self, text: str) -> None:
        for key, count in _POINT.findall(text):
            fields = dict(part.split("\x02", 1) for part in key.split("\x01") if "\x02" in part)
            if not (file := users_path(fields["f"], self._scratch)).is_relative_to(self._scratch):
                point = str(file), int(fields["l"]), int(fields.get("n", 0)), fields["o"]
                self._counts[point] += int(count)

    @property
    def never_ran(self) -> tuple[str, ...]:
        lines = (
            f"{file.removeprefix(f'{Path.cwd()}/')}:{line}: {_KINDS.get(kind, 'the block')}"
            for (file, line, _, kind), count in sorted(self._counts.items())
            if not count
        )
        return tuple(dict.fromkeys(lines))
