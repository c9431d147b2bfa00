"""Checking RTL against the fixed-point model, bit for bit.

The names in `__all__` are the public interface; the submodules are not.
"""

from .cosimulation import cosimulate
from .dut import Dut
from .portmap import PortMap
from .scoreboard import Scoreboard
from .verdict import Verdict

__all__ = ["Dut", "PortMap", "Scoreboard", "Verdict", "cosimulate"]
