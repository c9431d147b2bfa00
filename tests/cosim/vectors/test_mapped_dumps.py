"""A dump of a user's core is read according to its port map."""

import numpy as np
import pytest

from cosim_support import SMALL
from sdchain import InputError, modulate_fixed
from sdchain_cosim import PortMap, check_dump
from support import random_words

WORDS = random_words(SMALL, 8)
CODES = modulate_fixed(SMALL, WORDS).codes.reshape(-1, 2).astype(int)
SPLIT = {"out_i": "dac_re", "out_q": "dac_im", "out_valid": "go", "clock_enable": "ce"}


def packed(fields, bits):
    return sum(int(field) % (1 << bits) << bits * n for n, field in enumerate(fields))


def thermometer_lanes(codes):
    beats = ((1 << codes) - 1).reshape(-1, 3, 2)
    rows = (f"{packed(b[:, 0], 4):x},{packed(b[:, 1], 4):x},1,1\nfff,0,1,0\n0,0,0,1" for b in beats)
    return "\n".join(["tb/u/dac_re[11:0],tb/u/dac_im[11:0],tb/go,CE", *rows])


def q_low(codes):
    return "\n".join(f"{packed(beat[:, ::-1].ravel(), 8):08x}" for beat in codes.reshape(-1, 2, 2))


def signed_levels(codes):
    return "\n".join(["dac_re,dac_im", *(f"{i},{q}" for i, q in 2 * codes - 4)])


def gray_nibbles(codes):
    return "\n".join(f"{packed(pair ^ pair >> 1, 4):02x}" for pair in codes)


CASES = {
    thermometer_lanes: PortMap(lanes=3, output="thermometer", output_bits=4, ports=SPLIT),
    q_low: PortMap(lanes=2, ports={"out_i": "y[15:8]", "out_q": "y[7:0]"}),
    signed_levels: PortMap(output="levels", ports=SPLIT),
    gray_nibbles: PortMap(output=[0, 1, 3, 2, 6], output_bits=4),
}


@pytest.mark.parametrize("write", CASES, ids=lambda write: write.__name__)
def test_the_right_dump_passes_and_one_wrong_code_fails(write, tmp_path):
    dump, wrong = tmp_path / "dump.txt", CODES.copy()
    dump.write_text(write(CODES) + "\n")
    assert check_dump(SMALL, dump, signal=WORDS, ports=CASES[write]).samples == 48
    wrong[29, 1] = np.abs(wrong[29, 1] - 1)
    dump.write_text(write(wrong) + "\n")
    mismatch = check_dump(SMALL, dump, signal=WORDS, ports=CASES[write]).failure.mismatch
    assert (mismatch.vector, mismatch.antenna) == (4, (5,))


def test_a_width_that_the_map_leaves_open_is_not_blamed_on_the_core(tmp_path):
    (tmp_path / "dump.csv").write_text(thermometer_lanes(CODES) + "\n")
    vague = CASES[thermometer_lanes].replace(output_bits=None)
    with pytest.raises(InputError, match="give output_bits"):
        check_dump(SMALL, tmp_path / "dump.csv", signal=WORDS, ports=vague)
