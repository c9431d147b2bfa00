"""Renders the packaged templates as self-contained HTML pages."""

import base64
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from .plots import render


def _data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def render_page(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, and figures are embedded."""
    environment = Environment(
        loader=PackageLoader("sdchain_tools.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["embedded"] = _data_url
    return environment.get_template(template).render(release=version("sdchain"), **values)
