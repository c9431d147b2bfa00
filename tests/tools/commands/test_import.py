from pathlib import Path

import pytest

from sdchain import load_design

COMMON = ("--levels", 5, "--antennas", 64, "-o", "design.json")


def test_import_shows_the_taps_that_it_read(cli):
    Path("mes coefficients é.csv").write_text("delay;re;im\n1;-1,5;0,25\n3;0,5;0\n")
    outcome = cli("import", "mes coefficients é.csv", *COMMON)
    assert (outcome.status, outcome.stderr) == (0, "")
    assert outcome.stdout.splitlines()[1].split() == ["1", "-1.5", "0.25"]
    design = load_design("design.json")
    assert (design.amplitude, design.array.shape) == (2.75, (64,))


def test_planar_flags_and_json(cli):
    Path("g.txt").write_text("16 0\n-8 4\n-8 0\n4 -2\n")
    flags = ("--order", "1x1", "--columns", "re,im", "--coef-frac", 4, "--ntf", "--json")
    array = ("--antennas", "40x30", "--spacing", "0.25x0.5")
    result = cli("import", "g.txt", "--levels", 5, *array, "-o", "d.json", *flags).json
    assert result["array"] == {"shape": [40, 30], "spacing": [0.25, 0.5]}
    assert result["taps"][2] == {"delay": [1, 1], "re": 0.25, "im": -0.125}


def test_raw_taps_and_word_lengths_give_a_fixed_design(cli):
    Path("g.txt").write_text("re,im\n-45,3\n0,0\n-16,21\n")
    lengths = ("--data-frac", 8, "--coef-frac", 6, "--error-frac", 7)
    assert cli("import", "g.txt", *COMMON, *lengths, "--rounding", "floor").status == 0
    fixed = load_design("design.json").fixed
    assert (fixed.data_frac, fixed.coef_frac, fixed.error_frac) == (8, 6, 7)
    assert fixed.rounding == "floor"
    assert [(*tap.delay, tap.re, tap.im) for tap in fixed.taps] == [(1, -45, 3), (3, -16, 21)]
    outcome = cli("import", "g.txt", *COMMON, *lengths[:4])
    assert (outcome.status, "give all of" in outcome.stderr) == (2, True)


def test_whole_numbers_read_as_real_values_give_a_warning(cli):
    Path("g.txt").write_text("-2\n1\n")
    assert "--coef-frac" in cli("import", "g.txt", *COMMON).stderr
    assert cli("import", "g.txt", *COMMON, "--coef-frac", 0).stderr == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--levels", 3), "at least 4 levels"),
        (("--antennas", "many"), "--antennas: must be written as 256 or 40x40"),
        (("--antennas", "2x2x2"), "1 or 2 entries"),
        (("--spacing", "nan"), "spacing"),
        (("-o", "g.txt"), "is an input"),
        (("-o", "mine.json"), "--force"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, flags, message):
    files = {"g.txt": "-2\n1\n", "mine.json": "{}"}
    for name, content in files.items():
        Path(name).write_text(content)
    outcome = cli("import", "g.txt", *COMMON, *flags)
    assert outcome.status == 2
    assert message in outcome.stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_taps_that_leave_no_safe_amplitude_need_an_rms(cli):
    Path("g.csv").write_text("delay,re,im\n1,-2.5,-1.5\n2,0.5,1.25\n")
    refused = cli("import", "g.csv", *COMMON)
    assert (refused.status, "--rms" in refused.stderr) == (2, True)
    assert cli("import", "g.csv", *COMMON, "--rms", 9).status == 2
    assert cli("import", "g.csv", *COMMON, "--rms", 1, "--subarray", 24).status == 2
    outcome = cli("import", "g.csv", *COMMON, "--rms", 1, "--subarray", 16)
    assert (outcome.status, outcome.stderr) == (0, "")
    assert all(word in outcome.stdout for word in ("rms 1:", "Overload", "power", "Error floor"))
    design = load_design("design.json")
    assert (design.rms, design.amplitude, design.subarray) == (1, None, (16,))


FILTER, RAW = [-0.75, 0.25, 0.125], "--coef-frac 6 --packing real"


@pytest.mark.parametrize(
    ("arguments", "expected", "said"),
    [
        ("struct.mat", None, "--variable"),
        ("ba.csv", None, "denominator"),
        ("ba.csv --ntf", FILTER, "rows value,skip"),
        ("wrapped.h", [*FILTER, 0.5, 0.0625, -0.25], "variable g"),
        ("array.h", [*FILTER, 0.0625, 0.5], "variable G"),
        ("keyed.csv", FILTER, "variable taps"),
        ("v4.mat", FILTER, "variable g"),
        ("real.coe", FILTER, "real numbers"),
        (f"decimal.mem {RAW} --word-bits 8", [0.75, 0.25], "base 10"),
        (f"signext.coe {RAW}", FILTER, "10-bit words in base 16"),
        (f"nosemi.coe {RAW} --word-bits 8", FILTER, "warning: "),
        (f"bare.mif {RAW} --word-bits 8", FILTER, "base 2"),
    ],
)
def test_the_files_of_other_tools(cli, shared, arguments, expected, said):
    name, *flags = arguments.split()
    run = cli("import", shared / "files" / name, "--levels=7", "--antennas=64", "-o", "d", *flags)
    assert run.status == (0 if expected else 2)
    assert said in run.stdout + run.stderr
    assert not expected or [tap.value for tap in load_design("d").taps] == expected
