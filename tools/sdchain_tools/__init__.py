"""The sdchain command, its plots and its reports.

`run_flow` is the public interface; the submodules are not.
"""

from .flow import run_flow

__all__ = ["run_flow"]
