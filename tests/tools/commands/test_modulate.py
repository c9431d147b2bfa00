import numpy as np
import pytest

from sdchain import modulate_fixed, modulate_float, save_design
from support import make_design, random_words

DESIGN = make_design(shape=(4,))
RAW = random_words(DESIGN, 4, safe=True)
X = (RAW[..., 0] + 1j * RAW[..., 1]) / 256


@pytest.fixture(autouse=True)
def files(cli):
    save_design(DESIGN, "fixed.json")
    save_design(DESIGN.replace(fixed=None), "float.json")
    np.save("raw.npy", RAW)
    np.save("x.npy", X[:3])


def test_the_summary_says_how_the_file_was_read(cli):
    outcome = cli("modulate", "fixed.json", "raw.npy", "-o", "new folder/codes é.npy")
    assert outcome.status == 0
    assert "read as raw s12.8 words" in outcome.stdout
    assert "level 2k - 4" in outcome.stdout
    assert "warning" not in outcome.stderr
    assert np.load("new folder/codes é.npy").tolist() == modulate_fixed(DESIGN, RAW).codes.tolist()


def test_the_float_model_needs_no_fixed_point_form(cli):
    refused = cli("modulate", "float.json", "x.npy", "-o", "out.npy")
    assert refused.status == 2
    assert "float.json" in refused.stderr
    assert "--float" in refused.stderr
    assert cli("modulate", "float.json", "x.npy", "-o", "out.npy", "--float").status == 0
    assert np.load("out.npy").tolist() == modulate_float(DESIGN, X[:3]).codes.tolist()
    raw = cli("modulate", "float.json", "raw.npy", "-o", "out.npy", "--float")
    assert raw.status == 2
    assert "raw words" in raw.stderr


def test_overload_is_reported_and_is_no_failure(cli):
    flags = ("--scale", 10, "--overload", "flags.npy", "--json")
    outcome = cli("modulate", "fixed.json", "x.npy", "-o", "out.npy", *flags)
    assert outcome.status == 0
    assert outcome.json["saturated"] > 0
    assert outcome.json["overloads"] == np.load("flags.npy").sum() > 0
    assert "above the safe amplitude" in outcome.stderr


def test_the_reading_flags_reach_the_reader(cli):
    np.savez("two.npz", other=X, mine=np.c_[RAW[..., 0], RAW[..., 1]].T)
    flags = ("--variable", "mine", "--antenna-axis", "first", "--iq", "halves", "--units", "raw")
    assert cli("modulate", "fixed.json", "two.npz", "-o", "out.npy", *flags).status == 0
    assert np.load("out.npy").tolist() == modulate_fixed(DESIGN, RAW).codes.tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("-o", "x.npy"), "is an input"),
        (("-o", "fixed.json"), "is an input"),
        (("-o", "raw.npy"), "--force"),
        (("-o", "out.npy", "--scale", 0), "scale: must be from"),
        (("-o", "out.npy", "--scale", 2, "--units", "raw"), "--scale applies to real values"),
    ],
)
def test_bad_input_exits_2(cli, flags, message):
    outcome = cli("modulate", "fixed.json", "x.npy", *flags)
    assert outcome.status == 2
    assert message in outcome.stderr


def test_a_tuned_design_warns_about_the_level_and_not_about_overload(cli):
    tuned = make_design(shape=(32,), rms=1.8)
    save_design(tuned, "tuned.json")
    x = np.random.default_rng(0).normal(size=(100, 64))
    x = (x * 1.8 / np.sqrt(np.mean(x**2))).view(complex)
    np.save("right.npy", x)
    np.save("low.npy", x / 4)
    right = cli("modulate", "tuned.json", "right.npy", "-o", "right-codes.npy", "--json")
    assert (right.json["warnings"], right.json["rms"]) == ([], pytest.approx(1.8))
    assert right.json["overloads"] > 20
    low = cli("modulate", "tuned.json", "low.npy", "-o", "codes.npy")
    assert "12.0 dB below the 1.8" in low.stderr
    scaled = cli("modulate", "tuned.json", "low.npy", "-o", "codes.npy", "--to-rms")
    assert "warning" not in scaled.stderr
    assert np.array_equal(np.load("codes.npy"), np.load("right-codes.npy"))


def test_scaling_to_the_rms_takes_raw_words_and_refuses_what_it_cannot_do(cli):
    tuned = DESIGN.replace(amplitude=None, rms=0.5, fixed=DESIGN.fixed.replace(amplitude=None))
    save_design(tuned, "tuned.json")
    np.save("zeros.npy", 0 * X[:3])
    scaled = cli("modulate", "tuned.json", "raw.npy", "-o", "out.npy", "--to-rms", "--json").json
    expected = np.abs(RAW).max() * 0.5 / np.sqrt(np.mean(RAW**2))
    assert scaled["peak"] == pytest.approx(expected, abs=2**-8)
    for words, *arguments in (
        ("needs a tuned design", "fixed.json", "x.npy"),
        ("all zeros", "tuned.json", "zeros.npy"),
        ("leave --scale out", "tuned.json", "x.npy", "--scale", 2),
    ):
        outcome = cli("modulate", *arguments, "-o", "out.npy", "--to-rms")
        assert (outcome.status, words in outcome.stderr) == (2, True)
