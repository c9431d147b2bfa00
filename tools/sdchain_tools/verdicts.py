"""Files that state a result, and must never outlive the run that should have replaced them."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sdchain.files import OutputFolder

from .terminal import _strict


def discard_verdicts(output: Path, *names: str, inputs: Iterable[Path], force: bool) -> None:
    """Remove earlier verdicts before the inputs are read, since reading them may fail."""
    if any((output / name).exists() for name in names):
        with OutputFolder(output, inputs=inputs, force=force) as folder:
            folder.discard(*names)


def json_text(kind: str, data: dict[str, Any]) -> str:
    """What `print_json` would print, for a file."""
    document = {"format": f"sdchain-{kind}", "version": 1, **data}
    return json.dumps(_strict(document), indent=1) + "\n"
