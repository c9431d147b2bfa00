import codecs

import numpy as np
import pytest

from io_support import EXPECTED, TAPS, put, taps_in
from sdchain import InputError, load_design, load_spec
from sdchain.io.tables.cells import parse_number
from sdchain.system import text
from support import make_design

PLAIN = "delay,re,im\n1,-1.5,0.25\n2,0,0\n3,0.625,-0.125\n4,0,-0.03125\n"
COLUMN = "-1.5+0.25i\n0\n0.625-0.125i\n-0.03125i\n"
PAIRS = "-1.5 0.25\n0 0\n0.625 -0.125\n0 -0.03125\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")

SPELLINGS = {
    "plain": PLAIN,
    "upper-case header": PLAIN.replace("delay,re,im", "DELAY, Real Part, Imag. part"),
    "no header": PLAIN.partition("\n")[2],
    "columns in another order": "Q,I,Lag\n-0.125,0.625,3\n0.25,-1.5,1\n-0.03125,0,4\n",
    "title": "Export of 2 May, run 7\n\nLevels,5\n" + PLAIN,
    "title over spaces": "Filter taps\n" + PAIRS,
    "title of known words": "Tap coefficients\n=====\n" + COLUMN,
    "comment of known words": "% tap values\n" + COLUMN,
    "comments": "# a\n% b\n// c\n" + COLUMN.replace("0\n", "0  # unused\n\n"),
    "header in a comment": "# columns: im re\n0.25 -1.5\n0 0\n-0.125 0.625\n-0.03125 0\n",
    "names with spaces": "Imag part   Real part\n0.25 -1.5\n0 0\n-0.125 0.625\n-0.03125 0\n",
    "notes": PLAIN.replace("im\n", "im,Notes\n").replace("0.25\n", '0.25,"main, 1st"\n'),
    "semicolons and decimal commas": "sep=;\n" + GERMAN + ";;\n",
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 're,im\n"-1,5","0,25"\n0,0\n"0,625","-0,125"\n0,"-0,03125"\n',
    "complex with decimal commas": COLUMN.replace(".", ","),
    "starts in column B": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "data frame": ",re,im\n0,-1.5,0.25\n1,0,0\n2,0.625,-0.125\n3,0,-0.03125\n",
    "pairs": PAIRS,
    "row": COLUMN.replace("\n", ","),
    "row with spaces": COLUMN.replace("\n", "  "),
    "I row and Q row": "-1.5,0,0.625,0\n0.25,0,-0.125,-0.03125\n",
    "labelled rows": "imag;0,25;0;-0,125;-0,03125\nreal;-1,5;0;0,625;0\n",
    "numbered names": "g4,g1,g3\n-0.03125j,-1.5+0.25j,0.625-0.125j\n",
    "delays and values": "1 -1.5 + 0.25i\n3 0.625 - 0.125i\n4 0 - 0.03125i\n",
    "MATLAB source": "g = [-1.5+0.25i; 0; 0.625-0.125*1i; -0.03125i];\n",
    "MATLAB display": "g =\n\n  -1.5000 + 0.2500i  0 + 0i  0.6250 − 0.1250i  0 − 0.03125i\n",
    "NumPy print": str(TAPS),
    "NumPy repr": np.array_repr(TAPS, max_line_width=200),
    "Python list": str(TAPS.tolist()),
    "nested list": "[[-1.5, 0.25],\n [0, 0],\n [0.625, -0.125],\n [0, -0.03125]]",
    "Octave": "# name: g\n# type: complex matrix\n (-1.5,0.25) (0,0) (0.625,-0.125) (0,-0.03125)",
    "j first": "-1.5 + j0.25\n0\n0.625 - j*0.125\n-j0.03125\n",
    "Fortran exponent": PAIRS.replace("-0.03125", "-3.125D-02"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_taps(tmp_path, spelling):
    assert taps_in(put(tmp_path, SPELLINGS[spelling])) == EXPECTED


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


@pytest.mark.parametrize("encoding", [*ENCODINGS, "mac_roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    content = ("Rückkopplung à 30°\n" + GERMAN).replace("\n", line_end).encode(encoding)
    assert taps_in(put(tmp_path, content)) == EXPECTED


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_specs_and_designs_from_windows_editors(tmp_path, encoding):
    spec = "# 30°\n[array]\nshape = [8]\nspacing = 0.25\n[modulator]\nlevels = 3\n"
    spec += '[design]\nmethod = "first_order"\n'
    design = make_design()
    for content, load, expected in [
        (spec, load_spec, load_spec(put(tmp_path, spec))),
        (design.to_json(), load_design, design),
    ]:
        assert load(put(tmp_path, content.replace("\n", "\r\n").encode(encoding))) == expected


def test_a_legacy_byte_far_into_a_file_changes_no_value(tmp_path):
    content = b"# padding\n" * 10_000 + b"# 30\xb0\n" + PLAIN.encode()
    assert taps_in(put(tmp_path, codecs.BOM_UTF8 + content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.625", "NaN"), "line 4: value 2 is NaN"),
        (PLAIN.replace("0.625", "1e999"), "line 4: value 2 is NaN or infinite"),
        (COLUMN.replace("-0.125i", "+nanj"), "line 3: value 1 is NaN"),
        (PLAIN.replace("0.625", "0.6_25"), "line 4: '0.6_25' is not a number"),
        (PLAIN.replace("0.625", ""), "line 4: has 2 values, or an empty cell"),
        (PLAIN.replace("-1.5", ""), "line 2: has 2 values, or an empty cell"),
        (PLAIN[:-10], "line 5: .* cut short"),
        (PLAIN + "Total,-0.875,0.09\n", "line 6: 'Total'"),
        (PLAIN + PLAIN, "line 6: 'delay'"),
        ("1\t\t0.5\n2\t0.25\t\n3\t0.5\t\n", "line 1: .* empty cell"),
        ("delay,re,im\n1,0.5,\n2,0.25,\n", "line 2: .* header names 3"),
        ("delay,re,im\n", "holds no numbers"),
        ("0.5x\n0.25\n", "line 1: '0.5x'"),
        ("x,0.5\n0.25,0.5\n0.5,0.25\n", "line 1: 'x'"),
        ("#DIV/0!\n0.25\n", "line 1: '#DIV/0!'"),
        ("0.5\n#N/A\n0.25\n", "line 2: '#N/A'"),
        ("#####\n0.5\n####;1\n", "line 1"),
        ("0.5\n(0.25)\n", r"line 2: '\(0.25\)'"),
        ("1.0e-03 *\n0.5\n0.25\n", "line 1: '\\*'"),
        ("[0.5 0.25 0.1 0\n 0.5 0.25 0.1 0]", "may be a matrix or a list that wraps"),
        ("0.5 0 -0.25i\n", "line 1: .* not a number"),
        ("1;0,5\n2;0,25\n3;0.125\n", "line 3: '0.125' .* one decimal mark"),
        ("magnitude,phase\n0.5,0.25\n", "'magnitude' .* --columns"),
        ("Gain Phase(deg)\n0.5 0.25\n0.5 0.2\n0.1 0.3\n", "'Gain' .* --columns"),
        ("# name: a\n0.5\n# name: b\n0.25\n", "line 3: is in Octave's text format"),
        ("O.5\n0.25\n", "line 1: 'O.5'"),
        ("about 0.5\n0.25\n", "line 1: 'about'"),
        ("ff78\n0069\n", r"suffix \.hex"),
        ("0\n(-1.5+0.25j)\n0j\n", "line 1: may number the columns"),
        ("0,1\n-1.5,0.25\n0.0,0.5\n", "line 1: may number the columns"),
        ("", "is empty"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        taps_in(put(tmp_path, content))


def test_a_comma_that_may_be_either_needs_the_flag(tmp_path):
    path = put(tmp_path, "-1,5\n0,25\n0,5\n")
    with pytest.raises(InputError, match=r"line 1: .*--decimal point or --decimal comma"):
        taps_in(path)
    assert taps_in(path, decimal="comma") == {(1,): -1.5, (2,): 0.25, (3,): 0.5}
    assert taps_in(path, decimal="point", levels=64) == {(1,): -1 + 5j, (2,): 25j, (3,): 5j}
    assert taps_in(put(tmp_path, "re,im\n-1,2\n0,1\n")) == {(1,): -1 + 2j, (2,): 1j}
    assert taps_in(put(tmp_path, "re\n-1,2\n0,1\n")) == {(1,): -1.2, (2,): 0.1}


@pytest.mark.parametrize(("mark", "name"), [(",", "comma"), (".", "point")])
def test_a_mark_that_may_separate_thousands_needs_the_flag(tmp_path, mark, name):
    path = put(tmp_path, f"re;im\n-1{mark}250;1\n")
    with pytest.raises(InputError, match=f"line 2: .*thousands; pass --decimal {name}"):
        taps_in(path)
    assert taps_in(path, decimal=name) == {(1,): -1.25 + 1j}


@pytest.mark.parametrize("cell", ["i", "I0", "j12", "1+2", "1i+2", "--1", "1e", "0x10", "1 2i"])
def test_what_is_not_a_number(cell):
    with pytest.raises(ValueError, match=r"."):
        parse_number(cell)


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_MAX_LINE", 100)
    with pytest.raises(InputError, match="line 2: is longer than the limit"):
        taps_in(put(tmp_path, "0.5\n" + "0," * 100))


def test_the_files_of_other_programs_are_one_filter(shared):
    expected = {(1,): -1.25 + 0.5j, (3,): 0.375 - 0.125j, (4,): -0.0625j}
    paths = list((shared / "inputs").iterdir())
    assert paths
    assert {path.name: taps_in(path) for path in paths} == {path.name: expected for path in paths}
