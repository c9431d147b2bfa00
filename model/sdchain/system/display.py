"""Notebook display for results. The drawing code is in `sdchain_tools`, outside the model."""

from importlib import import_module
from typing import Any


class Displayable:
    """A result with a plot and an HTML table, both of which `sdchain_tools` makes on demand."""

    def plot(self) -> Any:
        """The result's main plot, as a Matplotlib `Figure` that a notebook shows by itself."""
        return import_module("sdchain_tools.notebook").figure_of(self)

    def _repr_html_(self) -> str:
        return str(import_module("sdchain_tools.notebook").html_of(self))
