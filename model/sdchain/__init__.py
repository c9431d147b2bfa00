"""Spatial sigma-delta modulators: design, bit-accurate models and BER.

The names in `__all__` are the public interface; the submodules are not.
"""

from .ber.simulate import check_aclr, check_evm, sign_off, simulate_ber
from .designing import design_modulator, fix_design
from .filters.noise import rnsr_db
from .io.signals.modulate import modulate_file
from .io.signals.reader import Reading, open_signal, read_signal
from .io.taps.importer import import_taps
from .modulator.front import front_end, front_end_float
from .modulator.models import Modulated, modulate_fixed, modulate_float
from .modulator.reference import trace
from .modulator.words import to_words
from .quantize.cost import hardware_cost
from .records.design import Design, load_design, save_design
from .records.spec import Spec, load_spec
from .system.errors import InputError, SdchainError, ToolError
from .wordlength.budget import noise_budget
from .wordlength.explore import explore_word_lengths
from .wordlength.loss.gate import check_loss

__all__ = [
    "Design",
    "InputError",
    "Modulated",
    "Reading",
    "SdchainError",
    "Spec",
    "ToolError",
    "check_aclr",
    "check_evm",
    "check_loss",
    "design_modulator",
    "explore_word_lengths",
    "fix_design",
    "front_end",
    "front_end_float",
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
    "sign_off",
    "simulate_ber",
    "to_words",
    "trace",
]
