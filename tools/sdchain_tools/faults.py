"""The end of a run that met an error which nobody foresaw.

Python would exit with 1, which says that the user's core failed. This module imports only the
standard library, since the error may be that another one cannot be imported.
"""

import os
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from .signals import exit_if_signalled

_VARIABLE = "SDCHAIN_TRACEBACK"


def exit_on_fault(error: Exception) -> NoReturn:
    exit_if_signalled()
    if os.environ.get(_VARIABLE):
        traceback.print_exception(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    what = " ".join(f"{type(error).__name__}: {error}".split())[:500]
    print(
        f"error: sdchain or its installation is at fault, and nothing was judged: {what} "
        f"({Path(frame.filename).name}, line {frame.lineno}); set {_VARIABLE}=1 for the details",
        file=sys.stderr,
    )
    sys.exit(3)
