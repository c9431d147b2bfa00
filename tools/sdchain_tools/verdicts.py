"""Files that state a result, and must never outlive the run that should have replaced them."""

from collections.abc import Iterable
from pathlib import Path

from sdchain.files import OutputFolder


def discard_verdicts(output: Path, *names: str, inputs: Iterable[Path], force: bool) -> None:
    """Remove earlier verdicts before the inputs are read, since reading them may fail."""
    if any((output / name).exists() for name in names):
        with OutputFolder(output, inputs=inputs, force=force) as folder:
            folder.discard(*names)
