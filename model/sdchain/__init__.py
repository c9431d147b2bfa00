"""Spatial sigma-delta modulators: design, bit-accurate models and BER.

The names in `__all__` are the public interface; the submodules are not.
"""

from .ber import simulate_ber
from .budget import noise_budget
from .cost import hardware_cost
from .design import Design, load_design, save_design
from .designer import design_modulator
from .errors import InputError, SdchainError, ToolError
from .explore import explore_word_lengths
from .fixing import fix_design
from .io.modulate import modulate_file
from .io.signals import Reading, open_signal, read_signal
from .io.taps import import_taps
from .loss.gate import check_loss
from .modulator import Modulated, modulate_fixed, modulate_float
from .noise import rnsr_db
from .reference import trace
from .spec import Spec, load_spec
from .words import to_words

__all__ = [
    "Design",
    "InputError",
    "Modulated",
    "Reading",
    "SdchainError",
    "Spec",
    "ToolError",
    "check_loss",
    "design_modulator",
    "explore_word_lengths",
    "fix_design",
    "hardware_cost",
    "import_taps",
    "load_design",
    "load_spec",
    "modulate_file",
    "modulate_fixed",
    "modulate_float",
    "noise_budget",
    "open_signal",
    "read_signal",
    "rnsr_db",
    "save_design",
    "simulate_ber",
    "to_words",
    "trace",
]
