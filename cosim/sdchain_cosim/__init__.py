"""Checking RTL against the fixed-point model, bit for bit.

The names in `__all__` are the public interface; the submodules are not.
"""

from .bulk.ber import soak_ber
from .bulk.runs import SoakVerdict
from .bulk.soaking import soak
from .cosimulation import cosimulate
from .dut import Dut
from .portmap import PortMap
from .scoreboard import Scoreboard
from .vectors.check import DumpVerdict, check_dump
from .vectors.folder import write_vectors
from .verdict import Verdict

__all__ = [
    "DumpVerdict",
    "Dut",
    "PortMap",
    "Scoreboard",
    "SoakVerdict",
    "Verdict",
    "check_dump",
    "cosimulate",
    "soak",
    "soak_ber",
    "write_vectors",
]
