"""Checking RTL against the fixed-point model, bit for bit.

The names in `__all__` are the public interface; the submodules are not.
"""

from .checking.scoreboard import Scoreboard
from .checking.verdict import Verdict
from .cmodel.files import write_cmodel
from .cosimulation import cosimulate
from .dut.drafts import draft_port_map
from .dut.portmap import PortMap
from .dut.target import Dut
from .proving.proof import prove_dut
from .proving.result import DutProof
from .soaking.ber import soak_ber
from .soaking.runs import SoakVerdict
from .soaking.soak import soak
from .vectors.check import DumpVerdict, check_dump
from .vectors.folder import write_vectors

__all__ = [
    "DumpVerdict",
    "Dut",
    "DutProof",
    "PortMap",
    "Scoreboard",
    "SoakVerdict",
    "Verdict",
    "check_dump",
    "cosimulate",
    "draft_port_map",
    "prove_dut",
    "soak",
    "soak_ber",
    "write_cmodel",
    "write_vectors",
]
