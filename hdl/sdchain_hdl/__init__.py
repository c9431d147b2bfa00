"""Amaranth cores for sdchain designs: Verilog output, proofs and synthesis.

`synthesize` places and routes a core on the Lattice ECP5. `map_to_amd` and `map_to_asic` only map
it to cells, and `core_cost` estimates its size without running a tool.

The names in `__all__` are the public interface; the submodules are not.
"""

from .core import Core
from .delivery.files import write_rtl
from .emit.header import Header, read_header
from .formal.counterexamples import Counterexample
from .formal.proof import prove
from .formal.result import Proof
from .parameters.registers import register_writes
from .synthesis.ecp5 import Synthesis, synthesize
from .synthesis.estimate import core_cost
from .synthesis.mapping import map_to_amd, map_to_asic

__all__ = [
    "Core",
    "Counterexample",
    "Header",
    "Proof",
    "Synthesis",
    "core_cost",
    "map_to_amd",
    "map_to_asic",
    "prove",
    "read_header",
    "register_writes",
    "synthesize",
    "write_rtl",
]
