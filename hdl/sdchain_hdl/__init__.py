"""Amaranth cores for sdchain designs: Verilog output, proofs and synthesis.

The names in `__all__` are the public interface; the submodules are not.
"""

from .core import Core
from .files import write_rtl
from .header import Header, read_header
from .registers import register_writes

__all__ = ["Core", "Header", "read_header", "register_writes", "write_rtl"]
