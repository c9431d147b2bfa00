import subprocess

import numpy as np
import pytest

from io_support import put, taps_in
from sdchain import InputError
from sdchain.io.memories.writer import signal_hex_header, signal_hex_lines, tap_memories
from sdchain.io.signals.reader import open_signal, read_signal
from sdchain.io.taps.importer import import_taps
from sdchain.system.errors import InputWarning
from support import make_design, random_design, random_words

SUFFIXES = [".hex", ".coe", ".mif"]
DESIGNS = [
    *(random_design(seed, planar=seed % 2) for seed in range(12)),
    make_design({}),
    make_design({}, shape=(2, 3)),
    make_design({1: (256, 0), 2: (-128, 127)}),
    make_design({1: (-(2**69) - 1, 2**68 + 1), 3: (1, -1)}, fracs=(60, 70, 4)),
]


def stimulus(design, raw, interleave=1):
    header = signal_hex_header(design, len(raw), interleave=interleave)
    return header + signal_hex_lines(design, raw, interleave=interleave)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_our_taps_read_back_exactly(tmp_path, suffix):
    for design in DESIGNS:
        path = put(tmp_path, tap_memories(design)[suffix], "renamed.txt")
        back = import_taps(path, levels=design.levels, antennas=design.array.shape)
        taps = sorted((t for t in design.fixed.taps if t.re or t.im), key=lambda t: t.delay)
        assert back.fixed == design.fixed.replace(taps=taps)
        assert back.taps == back.quantized.taps


def test_a_simulator_loads_our_hex_files(tmp_path):
    design = make_design({1: (-310, -136), 3: (44, 0)}, shape=(2,))
    raw = random_words(design, 1)
    put(tmp_path, tap_memories(design)[".hex"], "taps.hex")
    put(tmp_path, stimulus(design, raw), "signal.hex")
    bench = """module bench; reg [31:0] m [0:4]; integer k;
        initial begin $readmemh("taps.hex", m, 0, 2); $readmemh("signal.hex", m, 3, 4);
        for (k = 0; k < 5; k = k + 1)
            $display("%0d %0d", $signed(m[k][15:0]), $signed(m[k][31:16]));
        end endmodule"""
    put(tmp_path, bench, "bench.v")
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["vvp", "bench"], cwd=tmp_path, text=True)
    assert list(map(int, printed.split())) == [-310, -136, 0, 0, 44, 0, *raw.ravel()]


def test_version_1_still_reads(tmp_path):
    fields = "order=2 width=16 coef_frac=4 data_frac=6 error_frac=5 rounding=floor"
    path = put(tmp_path, f"// sdchain-taps version=1 {fields}\n04e8\nff00\n")
    assert taps_in(path) == {(1,): -1.5 + 0.25j, (2,): -0.0625j}
    fields = "antennas=2 vectors=1 interleave=1 width=32 data_frac=8"
    path = put(tmp_path, f"// sdchain-signal version=1 {fields}\nffff0001\n07fff800\n")
    assert read_signal(path, make_design(shape=(2,))).raw.tolist() == [[[1, -1], [-2048, 2047]]]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.filterwarnings("ignore::sdchain.system.errors.InputWarning")
def test_a_truncated_tap_file_never_reads_as_other_taps(tmp_path, suffix):
    text = tap_memories(make_design())[suffix].rstrip()
    for length in range(len(text)):
        with pytest.raises(InputError):
            taps_in(put(tmp_path, text[:length], "taps" + suffix))


def test_our_header_is_checked(tmp_path):
    design = make_design()
    text = tap_memories(design)[".hex"]
    with pytest.raises(InputError, match="version 2 is newer"):
        taps_in(put(tmp_path, text.replace("version=1", "version=2")))
    with pytest.raises(InputError, match=r"file\.txt: data_frac must be at most 60"):
        taps_in(put(tmp_path, text.replace("data_frac=8", "data_frac=88")))
    with pytest.raises(InputError, match="--coef-frac contradicts"):
        taps_in(put(tmp_path, text), coef_frac=7)
    with pytest.raises(InputError, match="order has 1 axes, but --antennas has 2"):
        taps_in(put(tmp_path, text), antennas=(4, 4))
    with pytest.raises(InputError, match="holds sdchain taps, not an input signal"):
        read_signal(put(tmp_path, text), design)
    with pytest.raises(InputError, match="signal file, not taps"):
        taps_in(put(tmp_path, stimulus(design, random_words(design, 1))))


REAL = {(1,): -1.5, (2,): 0.25}
COMPLEX = {(1,): -1.5 + 0.25j}
MTI = "// format=mti addressradix=h dataradix=d version=1.0 wordsperline=1\n"
MIF = "% a\nnote %\nDEPTH = 3; WIDTH = 8; -- b\nDATA_RADIX = DEC;\nCONTENT\nBEGIN\n{}\nEND;\n"


@pytest.mark.parametrize(
    ("name", "content", "flags", "expected"),
    [
        ("a.hex", "@0 E8 /* x\n11 */ 0_4 // 22 /*\n", {"word_bits": 8, "packing": "real"}, REAL),
        ("a.hex", "28\n04\n", {"word_bits": 6, "packing": "real"}, REAL),
        ("a.hex", "0xE8\n0x4\n", {"word_bits": 8, "packing": "real"}, REAL),
        ("a.mem", "8'd232 8'b100", {"word_bits": 8, "packing": "real"}, REAL),
        ("a.mem", "e8 04", {"word_bits": 8, "packing": "alternate"}, COMPLEX),
        ("a.hex", "e804", {"word_bits": 16, "packing": "iq"}, COMPLEX),
        ("a.hex", "4e8", {"word_bits": 16, "packing": "qi"}, COMPLEX),
        ("a.coe", "; FIR\nRadix = 10; ten\nCoefData = -24,\n4;\n", {"packing": "real"}, REAL),
        ("a.coe", "radix=16;\ncoefficient_width=6;\ncoefdata=28 04;", {"packing": "real"}, REAL),
        ("a.mif", MIF.format("[0..2] : 0;\n0 : -24 4;"), {"packing": "real"}, REAL),
        ("a.coe", "radix=16; coefficient_width=6; coefdata=e8,04;", {"packing": "real"}, REAL),
        ("a.mif", "101000\n000100\n", {"packing": "real"}, REAL),
        ("a.mem", MTI + "0: -24\n1: 4\n", {"packing": "real"}, REAL),
        ("a.txt", "/* radix: unsigned */ 232 4", {"word_bits": 8, "packing": "real"}, REAL),
        ("a.mem", "#Format=Bin\n#Width=6\n#Data\n101000\n000100", {"packing": "real"}, REAL),
        (
            "a.mem",
            "// in decimal\n40\n4",
            {"radix": "dec", "word_bits": 6, "packing": "real"},
            REAL,
        ),
    ],
)
def test_other_tools_memories(tmp_path, name, content, flags, expected):
    path = put(tmp_path, content, name)
    assert taps_in(path, coef_frac=4, **flags) == expected
    with pytest.raises(InputError, match="--coef-frac"):
        taps_in(path, **flags)
    for flag in flags:
        with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}"):
            taps_in(path, coef_frac=4, **{**flags, flag: None})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.hex", "04\n-18\n", "pass --radix dec"),
        ("a.hex", "0x18\n04\n", "line 1: '0x18'"),
        ("a.mem", "// integers\n24\n4\n", "pass --radix dec"),
        ("a.coe", "radix=10;\ncoefdata=-24;4;", "line 2: '4' is not of the form"),
        ("a.hex", "#NUM!\n04\n", "line 1: '#NUM!'"),
        ("a.hex", "04,05\n", "line 1: '04,05'"),
        ("a.hex", "04\nxx\n", "line 2: 'xx'"),
        ("a.hex", "04\n@4\n05\n", "line 2: @4 jumps"),
        ("a.hex", "104\n", "line 1: the word does not fit 8 bits"),
        ("a.hex", ":0100000004FB\n", "Intel HEX"),
        ("a.coe", "radix=16;\ncoefdata=04,\n05,", "line 3: lacks its ';'"),
        ("a.coe", "coefdata=04;", "after a radix"),
        ("a.mif", MIF.format("0 : 1;\n2 : 1;"), "DEPTH is 3"),
        ("a.mif", MIF.format("[0..FFFFFFFF] : 0;"), "line 7: .* below address"),
    ],
)
def test_faulty_memories(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        taps_in(put(tmp_path, content, name), coef_frac=4, word_bits=8, packing="real")


@pytest.mark.parametrize(
    ("content", "flags", "warning"),
    [
        ("radix=10;\ncoefdata=-24,4", {"packing": "real"}, "lacks its ';'"),
        ("radix=10;\nsets=2;\ncoefdata=-24,4;", {"packing": "real"}, "'sets' is not known"),
        ("radix=10;\ncoefdata=-1.5,2.5e-001;", {}, "--coef-frac is not applied"),
    ],
)
def test_irregularities_in_a_coe_file_give_warnings(tmp_path, content, flags, warning):
    with pytest.warns(InputWarning, match=warning):
        assert taps_in(put(tmp_path, content, "a.coe"), coef_frac=4, **flags) == REAL


@pytest.mark.parametrize("interleave", [1, 3])
def test_stimulus_reads_back(tmp_path, interleave):
    for design in DESIGNS:
        raw = random_words(design, 6)
        raw[0].flat[:2] = design.formats.input.min, design.formats.input.max
        path = put(tmp_path, stimulus(design, raw, interleave), "stimulus.hex")
        np.testing.assert_array_equal(read_signal(path, design).raw, raw)


@pytest.mark.parametrize(
    ("name", "head", "form", "base"),
    [("a.hex", "", "0x{0:x}", 16), ("a.mif", "", "{0:032b}", 2), ("a.mem", MTI, "{1}", 10)],
)
def test_a_signal_in_another_radix(tmp_path, name, head, form, base):
    design = make_design(shape=(4,))
    raw = random_words(design, 3)
    words = raw.astype("<i2").view("<i4").ravel().tolist()
    text = head + "\n".join(form.format(word % 2**32, word) for word in words)
    with open_signal(put(tmp_path, text, name), design) as signal:
        assert f"in base {base}" in signal.description
        np.testing.assert_array_equal(next(signal.words()).raw, raw)


def test_interleaved_stimulus_takes_the_vectors_in_turn():
    raw = np.array([[[0, 0], [1, 0]], [[2, 0], [3, 0]]])
    lines = signal_hex_lines(make_design(shape=(2,)), raw, interleave=2)
    assert [int(line, 16) for line in lines.split()] == [0, 2, 1, 3]


def test_stimulus_for_another_design_or_cut_short_is_refused(tmp_path):
    design = make_design(shape=(4,))
    raw = random_words(design, 4)
    whole, bare = stimulus(design, raw), signal_hex_lines(design, raw)
    np.testing.assert_array_equal(read_signal(put(tmp_path, bare, "a.hex"), design).raw, raw)
    for content, other, message in [
        (whole, make_design(shape=(8,)), "written for antennas=4"),
        (whole, make_design(shape=(4,), fracs=(9, 8, 8)), "written for data_frac=8"),
        (whole[: -4 * 9], design, "has 12 samples, not 16"),
        (bare[:-9], design, "not a multiple of 4"),
        (bare[:-3], design, "line 16: a word must have 8 hex digits"),
        (b"00000800\n" * 4, design, r"line 1: \(2048, 0\) does not fit s12\.8"),
    ]:
        with pytest.raises(InputError, match=message):
            read_signal(put(tmp_path, content, "a.hex"), other)
