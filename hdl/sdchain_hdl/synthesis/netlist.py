"""Netlist steps that all synthesis targets share."""

import json
from typing import Any

from sdchain_hdl.core import Core
from sdchain_hdl.toolchain import Workspace


def flatten_tiles(core: Core) -> list[str]:
    """The Yosys commands that flatten the tile instances, once the tile has been mapped."""
    return [
        "setattr -mod -unset keep_hierarchy",
        "flatten -noscopeinfo",
        f"hierarchy -top {core.name}",
    ]


def read_cells(space: Workspace, core: Core) -> list[dict[str, Any]]:
    """The cells of the top module in `core.json`, without Yosys's own bookkeeping."""
    cells = json.loads(space.read("core.json"))["modules"][core.name]["cells"].values()
    return [cell for cell in cells if cell["type"] != "$scopeinfo"]
