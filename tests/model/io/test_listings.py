"""Arrays in source code, JSON and keyed rows, where a line's end need not end a row."""

import pytest

from io_support import put, taps_in
from sdchain import InputError

SIX = [-0.5, 0.375, 0.125, 0.25, 0.0625, -0.25]
PAIRS = [-0.5 + 0.375j, 0.125 + 0.25j, 0.0625 - 0.25j]
BODY = "\n  -0.5, 0.375,\n  0.125, 0.25,\n  0.0625, -0.25"
NESTED = "{-0.5, 0.375},\n{0.125, 0.25},\n{0.0625, -0.25},\n"


def values(folder, text, **flags):
    return list(taps_in(put(folder, text), **flags).values())


@pytest.mark.parametrize(
    "form",
    [
        "const double g[6] = {@\n};",
        "/* 6 taps */\n#include <x.h>\n#define N 6\nconst int L = 6;\nfloat g[N] =\n{@,\n};\n",
        "std::vector<double> g{@};",
        "const double g[6] __attribute__((aligned(16))) = {@};",
        "double[] g = new double[] {@};",
        "constexpr std::array<double, 6> g = {{@}};",
        "#define TAPS {@}",
        "const G: [f64; 6] = [@,\n];",
        "import numpy as np\ng = np.array([@,\n], dtype=np.float64)",
        "g = (@,\n)",
        "g = [@]';",
        "localparam real G [0:5] = '{@};",
        "-- taps\nconstant G : reals(0 to 5) := (@);",
        '{"spacing": 0.25, "scale": 1.0, "filter": {"taps": [@]}}',
        "[@]",
    ],
)
def test_a_list_may_wrap(tmp_path, form):
    assert values(tmp_path, form.replace("@", BODY)) == SIX


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("g = [-0.5 0.375 ...\n 0.125 0.25 0.0625 -0.25];", {}, SIX),
        ("[-0.5  0.375  0.125  0.25\n 0.0625 -0.25 ]", {}, SIX),
        ("double g[3][2] = {" + NESTED + "};", {}, PAIRS),
        ("float complex g[] = {0.5f - 0.25f*I};", {}, [0.5 - 0.25j]),
        ("g = [0.5i, 0.25]';", {}, [-0.5j, 0.25]),
        ("g = [0.5i, 0.25].';", {}, [0.5j, 0.25]),
        ("const int8_t g[] = {0xF8, 6};", {"coef_frac": 4}, [-0.5, 0.375]),
        ("const short g[] = {0xC000, 12288};", {"coef_frac": 15}, [-0.5, 0.375]),
        ("const q15_t g[] = {0xC000, 0x3000};", {"coef_frac": 15}, [-0.5, 0.375]),
        ("localparam T G [3] = '{-8'sd8, 8'shf_8, 8'b110};", {"coef_frac": 4}, [-0.5, -0.5, 0.375]),
        ("[np.float64(-0.5), np.complex128(0.25+1j)]", {}, [-0.5, 0.25 + 1j]),
        ("restype,fir\nntaps,2\ntaps,np.float64(0.5),np.float64(0.25)\n", {}, [0.5, 0.25]),
        ("restype,fir\ngain,2.0\nntaps,2\ntaps,(0.5+1j),0.25\n", {}, [0.5 + 1j, 0.25]),
    ],
)
def test_other_listings(tmp_path, text, flags, expected):
    assert values(tmp_path, text, **flags) == expected


@pytest.mark.parametrize(
    "text",
    [
        "double DEN[1] = {1};\ndouble g[6] = {@};",
        '{"scale": 0.5, "g": [@]}',
        "g = [@];\na = 2;",
        "#define G_SCALE 4\ndouble g[] = {@};",
        "#if FAST\ndouble g[] = {@};\n#else\ndouble g[] = {0.5};\n#endif",
    ],
)
def test_nothing_beside_the_array_is_passed_over(tmp_path, text):
    with pytest.raises(InputError, match=r"several variables.*--variable"):
        values(tmp_path, text.replace("@", BODY))
    assert values(tmp_path, text.replace("@", BODY), variable="g") == SIX


def test_a_list_that_mentions_iq_pairs_needs_the_flag(tmp_path):
    text = "/* interleaved */ double g[6] = {" + BODY + "};"
    with pytest.raises(InputError, match=r"--columns re,im .* --columns value"):
        values(tmp_path, text)
    assert values(tmp_path, text, columns=["re", "im"]) == PAIRS
    assert values(tmp_path, text, columns=["value"]) == SIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("double g[7] = {@};", "declares 7 values, and lists 6"),
        ("double g[6] = {@", "cut short"),
        ("g = [@] / 4;", "computation"),
        ("g = -[@];", "computation"),
        ("g = [@];\ng = g / 2;", "computation"),
        ("g = [@]\ng[0] *= 2", "computation"),
        ("double g[] = {0.5,\n#ifdef MORE\n0.25,\n#endif\n};", "rows|not a number"),
        ("localparam real G [N-1:0] = '{@};", "indices descend"),
        ("type t is array (5 downto 0) of real;\nconstant G : t := (@);", "indices descend"),
        ("const uint8_t g[] = {248, 6};", "unsigned"),
        ("const unsigned short g[] = {0xC000, 6};", "unsigned"),
        ("localparam T G [2] = '{8'hf8, 8'h06};", "not a number"),
        ("[-0.5  0.375  0.125\n 0.25  0.0625 -0.25]", "a matrix or a list that wraps"),
        ("gain = [0.3, 1.5];\ng = -0.5;", "several variables"),
        ("gain: [0.3, 1.5]\ntaps:\n  - -0.5\n  - 0.25\n", "several variables"),
        ("double g[] = {A, B};\ndouble gain[] = {0.3, 1.5};", "several variables"),
        ("int g[] = {010, 6};", "'010' is not a number"),
        ("restype,fir\nntaps,3\ntaps,0.5,0.25\n", "ntaps is 3"),
    ],
)
def test_computed_or_ambiguous_arrays_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(tmp_path, text.replace("@", BODY))
