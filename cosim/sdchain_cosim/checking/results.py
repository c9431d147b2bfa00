"""The files that a co-simulation writes into its output folder."""

import shutil
from pathlib import Path

from sdchain.system.checks import VerdictFiles
from sdchain.system.files import OutputFolder

LOG, REPLAY, WAVEFORM = "simulator.log", "replay.json", "failure.vcd"
# A replay file may be the input of the next run, and then nothing is cleared. That cannot leave a
# stale pass behind, because only a failed run writes a replay file.
FILES = VerdictFiles("cosim", "verdict.json", "junit.xml", LOG, REPLAY, WAVEFORM, guards=(REPLAY,))


def copy_into(folder: OutputFolder, name: str, source: Path) -> Path | None:
    """Copy `source` into `folder` as `name` and return the copy, or None if there is no source."""
    if not source.is_file():
        return None
    with folder.staged(name) as temporary:
        shutil.copyfile(source, temporary)
    return folder.path / name
