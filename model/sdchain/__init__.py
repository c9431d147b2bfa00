"""Spatial sigma-delta modulators: design, bit-accurate models and BER.

The names in `__all__` are the public interface; the submodules are not.
"""

from .ber import simulate_ber
from .design import Design, load_design, save_design
from .designer import design_modulator
from .errors import InputError, SdchainError, ToolError
from .fixing import fix_design
from .modulator import Modulated, modulate_fixed, modulate_float
from .noise import rnsr_db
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
    "design_modulator",
    "fix_design",
    "load_design",
    "load_spec",
    "modulate_fixed",
    "modulate_float",
    "rnsr_db",
    "save_design",
    "simulate_ber",
    "to_words",
    "trace",
]
