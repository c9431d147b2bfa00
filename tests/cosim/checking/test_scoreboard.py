"""Beat packing, and the scoreboard for the user's own bench."""

import numpy as np
import pytest
from cocotb.types import Logic, LogicArray

from cosim_support import SMALL
from sdchain import InputError, modulate_fixed
from sdchain_cosim import Scoreboard, cosimulate
from sdchain_cosim.dut.beats import Layout
from sdchain_hdl import Core
from support import make_design, random_words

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


@pytest.mark.parametrize(
    "spoil",
    [lambda n: n + 0.9, lambda n: np.float32(n + 0.5), str, lambda n: b"%d" % n, lambda n: [n]]
    + [lambda _, value=value: value for value in (float("nan"), float("inf"), 1j)],
)
def test_a_value_that_is_not_an_integer_fails_in_every_argument(spoil):
    i, q = RIGHT.codes[0, 0].tolist()
    flag = int(RIGHT.overload[0, 0])
    calls = {
        "check_sample": {"i": i, "q": q, "overload": flag, "last": 0},
        "check_beat": {"tdata": q << 8 | i, "tuser": flag, "tlast": 0},
    }
    for method, right in calls.items():
        scoreboard = loaded()
        for name, value in right.items():
            with pytest.raises(AssertionError, match=f"{name} must be an integer"):
                getattr(scoreboard, method)(**right | {name: spoil(value)})
        getattr(scoreboard, method)(**right)
        assert scoreboard.samples == 1


@pytest.mark.parametrize("flag", [2, 3, -1, 256, 1 << 70, LogicArray("10")])
def test_a_flag_of_more_than_one_bit_fails(flag):
    i, q = RIGHT.codes[0, 0].tolist()
    for name in ("overload", "last"):
        with pytest.raises(AssertionError, match=f"{name} .* does not fit 1 bit"):
            loaded().check_sample(i, q, **{name: flag})
    for name in ("tuser", "tlast"):
        with pytest.raises(AssertionError, match=f"{name} .* does not fit 1 bit"):
            loaded().check_beat(q << 8 | i, **{name: flag})


def test_a_chain_has_one_overload_bit_for_each_antenna():
    scoreboard = loaded(Core(SMALL, arch="chain"))
    data = int.from_bytes(RIGHT.codes[0].astype(np.uint8).tobytes(), "little")
    flags = sum(int(flag) << antenna for antenna, flag in enumerate(RIGHT.overload[0]))
    with pytest.raises(AssertionError, match="does not fit 6 bits"):
        scoreboard.check_beat(data, flags | 1 << 6)
    with pytest.raises(AssertionError, match="antenna 5"):
        scoreboard.check_beat(data, flags ^ 1 << 5)
    scoreboard.check_beat(data, flags)


@pytest.mark.parametrize(
    ("code", "flag"),
    [(np.uint8, np.bool_), (np.int64, np.int8), (float, bool), (lambda n: LogicArray(n, 8), Logic)],
)
def test_exact_values_of_any_numeric_or_logic_type_pass(code, flag):
    scoreboard = loaded()
    i, q = RIGHT.codes[0, 0].tolist()
    scoreboard.check_sample(
        code(i), code(q), overload=flag(int(RIGHT.overload[0, 0])), last=flag(0)
    )
    assert scoreboard.samples == 1


def test_other_taps_must_belong_to_a_design_with_the_same_ports():
    scoreboard = Scoreboard(SMALL)
    with pytest.raises(InputError, match="array shape, levels and input word"):
        scoreboard.expect(WORDS, design=make_design(shape=(6,), levels=SMALL.levels + 1))
    assert len(scoreboard.expect(WORDS, design=make_design({1: (-100, 20)}, shape=(6,)))) == 12


@pytest.mark.parametrize("empty", [WORDS[:0], np.zeros((0, 6, 2)), []])
def test_a_signal_without_vectors_is_refused(empty):
    with pytest.raises(InputError, match=r"must have from 1 to .* vectors, not 0"):
        cosimulate(SMALL, signal=empty)
    with pytest.raises(InputError, match="vectors, not 0"):
        Scoreboard(SMALL).expect(empty)


def test_a_reset_forgets_what_was_pending():
    scoreboard = loaded()
    scoreboard.check_sample(*RIGHT.codes[0, 0])
    scoreboard.reset()
    assert scoreboard.pending == 0
    scoreboard.expect(WORDS[1:])
    scoreboard.check_sample(*RIGHT.codes[1, 0])
    assert scoreboard.pending == 5
