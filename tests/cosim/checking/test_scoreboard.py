"""Beat packing, and the scoreboard for the user's own bench."""

import numpy as np
import pytest
from cocotb.types import LogicArray

from cosim_support import SMALL
from sdchain import modulate_fixed
from sdchain_cosim import Scoreboard
from sdchain_cosim.dut.beats import Layout
from sdchain_hdl import Core
from support import random_words

WORDS = random_words(SMALL, 2)
RIGHT = modulate_fixed(SMALL, WORDS)


def loaded(core=SMALL):
    scoreboard = Scoreboard(core)
    scoreboard.expect(WORDS)
    return scoreboard


def test_beats_take_interleaved_vectors_in_turn_with_i_below_q():
    layout = Layout(antennas=2, interleave=2, input_bits=8, code_words=(0, 1))
    words = np.array([[[1, -1], [2, -2]], [[3, -3], [4, -128]]])
    assert layout.pack_input(words) == [0xFF01, 0xFD03, 0xFE02, 0x8004]
    assert layout.framing(4)[1].tolist() == [False, False, False, True]
    assert [layout.locate(beat) for beat in range(5)] == [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]
    wide = Layout(antennas=2, lanes=2, input_bits=8, code_words=(0, 1))
    assert wide.pack_input(words) == [0xFE02FF01, 0x8004FD03]


def test_the_models_own_output_passes():
    scoreboard = loaded()
    samples = zip(RIGHT.codes.reshape(-1, 2).tolist(), RIGHT.overload.flat, strict=True)
    for index, ((i, q), overload) in enumerate(samples):
        scoreboard.check_beat(LogicArray(q << 8 | i, 16), overload, index % 6 == 5)
    scoreboard.finish()
    assert scoreboard.samples == 12


def test_a_chain_beat_names_the_antenna_at_fault():
    codes = RIGHT.codes[0].astype(np.uint8)
    codes[4, 1] ^= 1
    with pytest.raises(AssertionError, match="vector 0, antenna 4: expected"):
        loaded(Core(SMALL, arch="chain")).check_beat(int.from_bytes(codes.tobytes(), "little"))


def test_each_kind_of_fault_is_an_assertion():
    i, q = RIGHT.codes[0, 0]
    faults = {
        "expected I": lambda: loaded().check_sample(i + 1, q),
        "overload=": lambda: loaded().check_sample(i, q, overload=not RIGHT.overload[0, 0]),
        "last=1": lambda: loaded().check_sample(i, q, last=1),
        "X or Z": lambda: loaded().check_beat(LogicArray("X" * 16)),
        "surplus": lambda: Scoreboard(SMALL).check_beat(0),
        "12 beats never came": loaded().finish,
        "nothing was compared": Scoreboard(SMALL).finish,
    }
    for message, fault in faults.items():
        with pytest.raises(AssertionError, match=message):
            fault()


def test_a_reset_forgets_what_was_pending():
    scoreboard = loaded()
    scoreboard.check_sample(*RIGHT.codes[0, 0])
    scoreboard.reset()
    assert scoreboard.pending == 0
    scoreboard.expect(WORDS[1:])
    scoreboard.check_sample(*RIGHT.codes[1, 0])
    assert scoreboard.pending == 5
