"""Spatial sigma-delta modulators: design, bit-accurate models and BER.

The names in `__all__` are the public interface; the submodules are not.
"""

from .design import Design, load_design, save_design
from .errors import InputError, SdchainError, ToolError
from .modulator import Modulated, modulate_fixed, modulate_float
from .reference import trace
from .spec import Spec, load_spec
from .words import to_words

__all__ = [
    "Design",
    "InputError",
    "Modulated",
    "SdchainError",
    "Spec",
    "ToolError",
    "load_design",
    "load_spec",
    "modulate_fixed",
    "modulate_float",
    "save_design",
    "to_words",
    "trace",
]
