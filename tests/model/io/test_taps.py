import numpy as np
import pytest
import scipy.io

from io_support import EXPECTED, TAPS, put, taps_in
from sdchain import InputError
from sdchain.io.taps.importer import import_taps

MATRIX = np.array([[0, -0.75 + 0.25j, 0.125], [-0.5j, 0.375, 0]])
PLANAR = {(0, 1): -0.75 + 0.25j, (0, 2): 0.125, (1, 0): -0.5j, (1, 1): 0.375}


def saved(folder, array):
    np.save(folder / "taps.npy", array)
    return folder / "taps.npy"


def test_the_design_has_the_largest_safe_amplitude(tmp_path):
    design = import_taps(saved(tmp_path, TAPS), levels=4, antennas=64, spacing=0.125)
    assert design.amplitude == 4 - np.abs(TAPS.real).sum() - np.abs(TAPS.imag).sum()
    assert (design.array.shape, design.array.spacing) == ((64,), (0.125,))
    assert design.versions.sdchain
    assert design.fixed is None


@pytest.mark.parametrize(
    "array",
    [TAPS, TAPS[None], TAPS[:, None], TAPS.astype(">c8"), np.c_[TAPS.real, TAPS.imag]],
)
def test_array_shapes(tmp_path, array):
    assert taps_in(saved(tmp_path, array)) == EXPECTED


def test_a_real_row_of_a_typed_file_is_real_taps(tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"g": [[-2.0, 1.0]]})
    assert taps_in(tmp_path / "g.mat") == {(1,): -2, (2,): 1}


def test_taps_that_need_more_levels_are_refused_with_the_number(tmp_path):
    path = put(tmp_path, "-3\n3\n-1\n")
    with pytest.raises(InputError, match=r"file\.txt: .*at least 8 levels, not 7.*--coef-frac"):
        taps_in(path, levels=7)
    assert taps_in(path, levels=8) == {(1,): -3, (2,): 3, (3,): -1}


def test_raw_words_are_scaled_by_their_fraction_length(tmp_path):
    assert taps_in(put(tmp_path, "re,im\n-48,8\n0,0\n20,-4\n0,-1\n"), coef_frac=5) == EXPECTED


def test_columns_that_are_not_used_are_not_parsed(tmp_path):
    expected = {(1,): 0.5, (2,): 0.25j}
    assert taps_in(put(tmp_path, "state,re,im\nkept,0.5,0\nnew one,0,0.25\n")) == expected
    path = put(tmp_path, "g1,0.5,0\ng2,0,0.25\n")
    assert taps_in(path, columns=["skip", "re", "im"]) == expected


def test_a_denominator_of_one_is_dropped_with_the_leading_one(tmp_path):
    assert taps_in(put(tmp_path, "1,-0.5,0,0\n1,0,0,0\n"), ntf=True) == {(1,): -0.5}


def test_a_leading_one_needs_the_flag(tmp_path):
    path = saved(tmp_path, np.r_[1, TAPS])
    with pytest.raises(InputError, match="--ntf or --no-ntf"):
        taps_in(path)
    assert taps_in(path, ntf=True) == EXPECTED
    assert taps_in(path, ntf=False) == {(1,): 1} | {(d + 1,): g for (d,), g in EXPECTED.items()}
    with pytest.raises(InputError, match="--ntf or --no-ntf"):
        taps_in(put(tmp_path, "16\n-32\n16\n"), coef_frac=4)
    assert taps_in(put(tmp_path, "delay,re\n0,1\n1,-0.5\n"), ntf=True) == {(1,): -0.5}


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("0.5,0.25\n", {"columns": ("re,im", [0.5 + 0.25j]), "rows": ("value", [0.5, 0.25])}),
        (
            "0.5,0.25\n0.125,-0.5\n",
            {
                "columns": ("re,im", [0.5 + 0.25j, 0.125 - 0.5j]),
                "rows": ("re,im", [0.5 + 0.125j, 0.25 - 0.5j]),
            },
        ),
        ("1,0.5\n2,0.25\n3,0.125\n", {"columns": ("delay,value", [0.5, 0.25, 0.125])}),
    ],
)
def test_an_ambiguous_shape_names_the_flags_that_settle_it(tmp_path, content, readings):
    path = put(tmp_path, content)
    for flag, (names, values) in readings.items():
        with pytest.raises(InputError, match=f"--{flag} {names}"):
            taps_in(path)
        assert list(taps_in(path, **{flag: names.split(",")}).values()) == values


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("delay,re\n1,0.5\n2,0\n2,0.25\n", {}, r"line 4: duplicate delay \[2\], given on line 3"),
        ("1,0.5,0\n1,0.25,0\n2,0,0\n", {}, "line 2: duplicate delay"),
        ("delay,re\n0,0.5\n1,0.25\n", {}, "line 2: a tap at delay 0 is not causal"),
        ("n,re\n0,0\n1,0.25\n", {}, "line 2: .*--columns skip"),
        ("delay,re\n0,1\n1,0.25\n", {}, "line 2: .*--ntf"),
        ("delay,re\n-1,0.5\n", {}, r"line 2: delay: \[-1\] is not a causal delay"),
        ("delay,re\n257,0.5\n", {}, "line 2: .* 0 to 256"),
        ("0.001\n" * 257, {}, "line 257: .* 0 to 256"),
        ("delay,re\n1.5,0.5\n", {}, "line 2: a delay must be a whole number"),
        ("re,im\n0.5i,0.5\n", {}, "line 2: .* must be real"),
        ("delay,im\n1,0.5\n", {}, "must name one value, or re and im"),
        ("a,b\n0.5,0.5\n", {}, "'a' in the header .* --columns"),
        ("1,-0.5,0.25\n1,0,0\n", {}, "numerator and a denominator.*--rows value,skip"),
        ("1,1\n-0.5,0.5\n0.25,0\n", {"ntf": True}, "numerator and a denominator"),
        ("1,-0.5,0.25,1,0,0\n", {"ntf": True}, "second-order section"),
        ("2\n0.5\n0.25\n", {}, "may count the others"),
        ("# real\n0.5\n# imag\n0.25\n", {}, "line 4: 'imag' may begin a second array"),
        ("name,value\nspacing,0.25\norder,2\n", {}, "'spacing' is not a number"),
        ("0.5\n0.25\n", {"ntf": True}, "line 1: an NTF starts with 1, not 0.5"),
        ("delay,re\n1,0.5\n", {"ntf": True}, "--ntf needs the 1 at delay 0"),
        ("0.5\n", {"coef_frac": 4}, "line 1: .* whole numbers"),
        ("0.5\n", {"columns": ["re", "im"]}, "--columns gives 2 names, but there are 1"),
        ("0.5\n", {"variable": "g"}, "has no variables"),
        ("0.5\n", {"packing": "real"}, "are for .hex, .coe and .mif"),
        ("0.5\n0.25\n", {"order": 4}, "--order asks for 4 taps"),
        ("0.5 0.5 0.5 0.5\n" * 4, {}, "4 by 4 numbers are not a list of taps"),
        ("0.5\n0.25\n", {"antennas": (4, 4)}, "--order"),
        ("0 1 0.5\n1 0 0.25\n", {"antennas": (4, 4)}, "--order 1x2 .* --columns delay1,delay2"),
        ("0.5 0.25\n0.5 0.5\n", {"antennas": (4, 4)}, "--order"),
    ],
)
def test_bad_taps(tmp_path, content, flags, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        taps_in(put(tmp_path, content), **flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"levels": 257}, "levels: must be from 2 to 256"),
        ({"antennas": 65_537}, "65,536"),
        ({"antennas": (300, 300)}, "65,536"),
        ({"coef_frac": -1}, "coef_frac: must be from 0"),
    ],
)
def test_limits_are_refused_before_the_file_is_opened(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        taps_in(tmp_path / "absent.csv", **flags)


def test_nan_in_an_array_is_located(tmp_path):
    with pytest.raises(InputError, match=r"taps\.npy: has NaN or infinity at index \[1\]"):
        taps_in(saved(tmp_path, [0.5, np.nan]))


def test_planar_taps(tmp_path):
    def planar(path, **flags):
        return taps_in(path, antennas=(4, 6), **flags)

    assert planar(saved(tmp_path, MATRIX)) == PLANAR
    assert planar(saved(tmp_path, np.asfortranarray(MATRIX))) == PLANAR
    assert planar(saved(tmp_path, np.stack([MATRIX.real, MATRIX.imag], -1))) == PLANAR
    assert planar(saved(tmp_path, MATRIX.ravel()[1:]), order=(1, 2)) == PLANAR
    scipy.io.savemat(tmp_path / "g.mat", {"g": MATRIX})
    assert planar(tmp_path / "g.mat") == PLANAR
    np.savetxt(tmp_path / "g.txt", MATRIX)
    assert planar(tmp_path / "g.txt") == PLANAR
    listed = "".join(f"{c},{r},{g.real},{g.imag}\n" for (r, c), g in PLANAR.items())
    assert planar(put(tmp_path, "Delay 2,Delay 1,re,im\n" + listed)) == PLANAR
    assert planar(put(tmp_path, "column,row,re,im\n" + listed)) == PLANAR
    assert planar(put(tmp_path, listed), columns=["delay2", "delay1", "re", "im"]) == PLANAR
    ntf = saved(tmp_path, MATRIX + np.eye(1, 6).reshape(2, 3))
    with pytest.raises(InputError, match="--ntf"):
        planar(ntf)
    assert planar(ntf, ntf=True) == PLANAR


def test_too_many_planar_taps(tmp_path):
    matrix = np.full((40, 40), 1e-4)
    matrix[0, 0] = 0
    with pytest.raises(InputError, match="1,599 taps that are not zero; at most 1,088"):
        taps_in(saved(tmp_path, matrix), antennas=(40, 40))


@pytest.mark.parametrize(
    ("taps", "flags", "expected"),
    [
        (TAPS, {}, EXPECTED),
        (TAPS.astype(">c8"), {}, EXPECTED),
        (TAPS[::-1], {}, {(5 - delay,): tap for (delay,), tap in EXPECTED.items()}),
        (np.c_[TAPS.real, TAPS.imag], {}, EXPECTED),
        (np.c_[TAPS.imag, TAPS.real], {"columns": ["im", "re"]}, EXPECTED),
        (np.r_[1, TAPS], {"ntf": True}, EXPECTED),
        (np.array([-2, 1]), {}, {(1,): -2, (2,): 1}),
        (np.array([-24, 4], np.int8), {"coef_frac": 4}, {(1,): -1.5, (2,): 0.25}),
        (MATRIX, {"antennas": (4, 6)}, PLANAR),
        (np.asfortranarray(MATRIX), {"antennas": (4, 6)}, PLANAR),
        (np.stack([MATRIX.real, MATRIX.imag], -1), {"antennas": (4, 6)}, PLANAR),
        (MATRIX.ravel()[1:], {"antennas": (4, 6), "order": (1, 2)}, PLANAR),
    ],
)
def test_an_array_or_list_is_read_as_its_npy_file_is(tmp_path, taps, flags, expected):
    for source in (taps, taps.tolist(), tuple(taps.tolist()), saved(tmp_path, taps)):
        assert taps_in(source, **flags) == expected


def test_an_array_gives_the_same_design_as_a_file(tmp_path):
    options = {"levels": 3, "antennas": 16, "rms": 0.5, "subarray": 8}
    descriptions = []
    design = import_taps(TAPS, **options, read_as=descriptions.append)
    assert design == import_taps(str(saved(tmp_path, TAPS)), **options)
    assert descriptions == ["the tap array, as columns value"]


@pytest.mark.parametrize(
    ("taps", "flags", "message"),
    [
        ([], {}, "is empty"),
        ([[0.5, 0.25], [0.5]], {}, "not all equally long"),
        (["0.5"], {}, "holds text"),
        ([True, False], {}, "holds booleans"),
        ([0.5, None], {}, "holds Python objects"),
        ([0.5, np.inf], {}, r"NaN or infinity at index \[1\]"),
        (np.ma.array([0.5, 0.25], mask=[False, True]), {}, "masked"),
        (np.zeros((2, 3, 4)), {}, "a list or a matrix"),
        (np.broadcast_to(0.5, (1 << 40,)), {}, "the limit is"),
        ([1, -0.5], {}, "--ntf or --no-ntf"),
        ([-6, 3], {}, "at least 10 levels"),
        ([0.5], {"variable": "g"}, "has no variables"),
        ([0.5], {"packing": "real"}, "are for .hex"),
        ([0.5, 0.25], {"antennas": (4, 4)}, "--order"),
    ],
)
def test_bad_arrays(taps, flags, message):
    with pytest.raises(InputError, match=f"the tap array: .*{message}"):
        taps_in(taps, **flags)


@pytest.mark.parametrize("taps", [None, 0.5, {1: 0.5}, b"taps.csv"])
def test_what_is_neither_a_path_nor_an_array_is_refused(taps):
    with pytest.raises(InputError, match=f"a NumPy array or a list, not {type(taps).__name__}"):
        taps_in(taps)
