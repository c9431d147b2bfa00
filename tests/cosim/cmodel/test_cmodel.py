"""The C model against the Python model, and its scoreboard against right and faulty cores."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from front_support import front_design
from sdchain import InputError, front_end, modulate_fixed
from sdchain_cosim import write_cmodel
from sdchain_hdl import Core
from support import make_design, random_design, random_words

HERE = Path(__file__).parent
STRICT = "-std=c99 -Wall -Wextra -pedantic -Werror -fsanitize=undefined -fno-sanitize-recover=all"
PLANAR = front_design(
    {(0, 1): (-3, 1), (1, 0): (-4, -2), (1, 1): (1, 1)},
    shape=(4, 6),
    subarray=(2, 3),
    fracs=(3, 3, 3),
    front={"dither": 0.75, "dither_bits": 2, "seed": 9},
)
WITH_FRONT_END = {
    "linear": front_design(),
    "planar subarrays": PLANAR,
    "one tile": Core(PLANAR).tile(3).design,
    "no dither": front_design(front={"dither": 0, "input_bits": 32}),
}


def run_c(design, words, folder, *defines):
    write_cmodel(design, folder, name="dac")
    sources = [HERE / "main.c", folder / "dac.c", "-I", folder, "-o", folder / "model"]
    subprocess.run(
        ["cc", *STRICT.split(), f"-DVECTORS={len(words)}", *defines, *sources], check=True
    )
    given = np.asarray(words, np.int64).tobytes()
    return subprocess.run([folder / "model"], input=given, capture_output=True)


def assert_equal(outcome, expected):
    assert outcome.returncode == 0, outcome.stderr
    parts = (np.asarray(part, np.uint8).tobytes() for part in (expected.codes, expected.overload))
    assert outcome.stdout == b"".join(parts)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_designs_equal_the_model(seed, planar, tmp_path):
    design = random_design(seed, planar=planar)
    words = np.concatenate([random_words(design, 50, seed=seed, safe=it) for it in (False, True)])
    assert_equal(run_c(design, words, tmp_path), modulate_fixed(design, words))


@pytest.mark.parametrize(("start", "enable"), [(0, True), (2**50 + 3, True), (5, False)])
@pytest.mark.parametrize("name", WITH_FRONT_END)
def test_the_front_end_equals_the_model(name, start, enable, tmp_path):
    design, rng = WITH_FRONT_END[name], np.random.default_rng(1)
    word, shape = design.front_formats.input, (60, *design.array.shape, 2)
    raw = rng.integers(word.min, word.max + 1, shape) >> rng.integers(0, 5, shape)
    expected = modulate_fixed(design, front_end(design, raw, start, dither_enable=enable).raw)
    defines = f"-DSTART={start}u", f"-DDITHER_ENABLE={int(enable)}"
    assert_equal(run_c(design, raw, tmp_path, *defines), expected)


def test_the_widest_design_is_exact_and_one_bit_more_is_refused(tmp_path):
    widest, wider = (make_design({1: (-3, 2)}, fracs=(8, 2, frac)) for frac in (55, 56))
    assert widest.formats.accumulator.bits == 62
    words = random_words(widest, 100)
    assert_equal(run_c(widest, words, tmp_path), modulate_fixed(widest, words))
    with pytest.raises(InputError, match="up to 62 bits"):
        write_cmodel(wider, tmp_path)


def test_a_word_beyond_its_format_fails_an_assertion(tmp_path):
    design = random_design(0)
    words = random_words(design, 1) * 0 + design.formats.input.max + 1
    assert b"Assertion" in run_c(design, words, tmp_path).stderr


def test_the_command_refuses_a_name_that_is_no_identifier(cli):
    Path("design.json").write_text(PLANAR.to_json())
    assert cli("cmodel", "design.json", "-o", "out", "--name", "a*/b").status == 2
    assert len(cli("cmodel", "design.json", "-o", "out", "--json").json["files"]) == 4


@pytest.mark.slow
def test_the_scoreboard_passes_a_right_core_and_fails_faulty_ones(tmp_path):
    right, wrong = (front_design({1: (re, -5)}, shape=(6,), fracs=(3, 3, 3)) for re in (-5, -4))
    c_file, _, package, scoreboard = write_cmodel(right, tmp_path, name="dac")
    for name, design in {"right_core": right, "wrong_core": wrong}.items():
        (tmp_path / f"{name}.v").write_text(Core(design, name=name).verilog())
    sources = [package, scoreboard, HERE / "bench.sv", "right_core.v", "wrong_core.v", c_file]
    flags = ["--binary", "--assert", "--timescale", "1ns/1ns", "--top-module", "bench", "-j", "2"]
    subprocess.run(["verilator", *flags, *sources], cwd=tmp_path, check=True)

    def simulate(fault):
        command = [tmp_path / "obj_dir/Vbench", f"+fault={fault}"]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    passed = simulate("none")
    assert passed.returncode == 0, passed.stdout
    assert int(re.search(r"compared (\d+)", passed.stdout)[1]) > 2000
    messages = {"tap": "expected", "hold": "changed before it was taken", "silent": "no beat"}
    for fault, message in messages.items():
        failed = simulate(fault)
        assert failed.returncode != 0
        assert message in failed.stdout
