"""Reports an unexpected exception in one line, and exits with status 3.

Python would exit with status 1, which here means that the user's core failed a check. This module
imports no third-party package, since the exception may come from importing a dependency.
"""

import os
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from .signals import exit_if_signalled

_TRACEBACK_VARIABLE = "SDCHAIN_TRACEBACK"


def exit_on_internal_error(error: Exception) -> NoReturn:
    exit_if_signalled()
    if os.environ.get(_TRACEBACK_VARIABLE):
        traceback.print_exception(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    summary = " ".join(f"{type(error).__name__}: {error}".split())[:500]
    print(
        f"error: internal error in sdchain or its installation, so there is no verdict: {summary} "
        f"({Path(frame.filename).name}, line {frame.lineno}); "
        f"set {_TRACEBACK_VARIABLE}=1 for the details",
        file=sys.stderr,
    )
    sys.exit(3)
