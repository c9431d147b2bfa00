"""The sdchain command, its plots and its reports.

`run_flow` is the public interface; the submodules are not.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .flow import run_flow

__all__ = ["run_flow"]


def __getattr__(name: str) -> Any:
    # No dependency may be imported before the entry point can report that one is broken.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .flow import run_flow

    return run_flow
