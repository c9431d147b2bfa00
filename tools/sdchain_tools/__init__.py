"""The sdchain command, its plots and its reports.

The names in `__all__` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .ber import run_ber
    from .flow import run_flow
    from .paper.runner import run_paper
    from .signoff import run_signoff
    from .wordlength.explore import run_explore

__all__ = ["run_ber", "run_explore", "run_flow", "run_paper", "run_signoff"]

_MODULES = {
    "run_ber": ".ber",
    "run_explore": ".wordlength.explore",
    "run_flow": ".flow",
    "run_paper": ".paper.runner",
    "run_signoff": ".signoff",
}


def __getattr__(name: str) -> Any:
    # Import on first use: this file runs before the entry point, which must be able to catch and
    # report a dependency that fails to import.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
