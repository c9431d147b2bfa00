import csv
import hashlib
import json
import shutil
import subprocess

import numpy as np
import pytest

from cosim_support import SMALL, small_verilog, wrapped
from sdchain import InputError, modulate_fixed, save_design
from sdchain.io.signals.reader import Reading, read_signal
from sdchain_cosim import check_dump, write_vectors
from sdchain_hdl import Core
from support import make_design, random_words

PLANAR = make_design({(0, 1): (-180, 70), (1, 0): (-130, -40)}, shape=(2, 3))
WIDE = make_design({1: (-5 << 18, 3 << 18)}, shape=(3,), fracs=(44, 20, 20))


def run_bench(folder, sources, *arguments, flags=("-g2005",)):
    (bench,) = folder.glob("*_tb.v")
    image = folder.parent / "bench.vvp"
    subprocess.run(["iverilog", *flags, "-o", image, bench, *sources], check=True)
    command = ["vvp", "-n", image, f"+vectors={folder}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture
def folder(tmp_path):
    write_vectors(SMALL, tmp_path / "my vectors", signal=random_words(SMALL, 12))
    return tmp_path / "my vectors"


@pytest.fixture
def rtl(tmp_path):
    (tmp_path / "right.v").write_text(small_verilog())
    return [tmp_path / "right.v"]


@pytest.mark.parametrize(
    "core",
    [
        Core(PLANAR, name="dac", interleave=3),
        Core(PLANAR, arch="chain"),
        Core(SMALL, programmable=True),
        Core(WIDE),
    ],
    ids=["interleaved planar", "chain", "programmable", "wide"],
)
def test_each_core_passes_its_bench_and_its_dump_passes_the_check(core, tmp_path):
    manifest = write_vectors(core, tmp_path / "v", signal=random_words(core.design, 20))
    (tmp_path / "core.v").write_text(core.verilog())
    run = run_bench(tmp_path / "v", [tmp_path / "core.v"], f"+dump={tmp_path / 'dump.hex'}")
    assert run.returncode == 0
    assert run.stdout.startswith(f"PASS: {manifest.samples} samples")
    for dump in (tmp_path / "dump.hex", tmp_path / "v/expected.csv"):
        verdict = check_dump(core.design, dump, vectors=tmp_path / "v")
        assert verdict.passed
        assert (verdict.samples, verdict.fields) == (
            manifest.samples,
            ("codes", "overload", "last"),
        )


def test_the_command_writes_the_same_steered_vectors_each_time(cli, tmp_path, rtl):
    save_design(SMALL, "design.json")
    manifest = cli("vectors", "design.json", "-o", "a", "--json").json
    assert manifest == json.loads((tmp_path / "a/manifest.json").read_text())
    assert {"corners", "overload"} < {section["name"] for section in manifest["sections"]}
    assert manifest["overloads"] > 0
    for name, digest in manifest["files"].items():
        assert hashlib.sha256((tmp_path / "a" / name).read_bytes()).hexdigest() == digest
    assert write_vectors(SMALL, "b").files == manifest["files"]
    assert run_bench(tmp_path / "a", rtl).returncode == 0


def test_the_files_hold_the_signal_and_the_models_output(tmp_path):
    words = random_words(PLANAR, 4)
    write_vectors(Core(PLANAR, interleave=2), tmp_path, signal=words)
    assert np.array_equal(read_signal(tmp_path / "stimulus.hex", PLANAR).raw, words)
    model = modulate_fixed(PLANAR, words)
    tables = [
        csv.DictReader((tmp_path / name).read_text().splitlines())
        for name in ("stimulus.csv", "expected.csv")
    ]
    lines = (tmp_path / "expected.hex").read_text().splitlines()[2:]
    for beat, (given, wanted, line) in enumerate(zip(*tables, lines, strict=True)):
        row = {key: int(value) for key, value in (given | wanted).items()}
        assert (row["vector"], row["antenna"]) == (beat // 12 * 2 + beat % 2, beat // 2 % 6)
        at = row["vector"], *divmod(row["antenna"], 3)
        assert [row["i"], row["q"]] == words[at].tolist()
        assert [row["code_i"], row["code_q"]] == model.codes[at].tolist()
        assert (row["overload"], row["last"]) == (model.overload[at], beat % 12 == 11)
        assert line == f"{2 * row['last'] + row['overload']}{row['code_q']:02x}{row['code_i']:02x}"
    assert len(lines) == 24


def test_the_stimulus_table_reads_back_as_a_signal(folder):
    signal = read_signal(folder / "stimulus.csv", SMALL, Reading(units="raw"))
    assert np.array_equal(signal.raw, random_words(SMALL, 12))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"data": "data ^ (clocks == 30) << 8"}, "pass 1, vector 4, antenna 0"),
        ({"data": "{1'bx, data[14:0]}"}, "Q=X"),
        ({"user": "1'bz"}, "overload=z"),
        ({"user": "0"}, "overload=1"),
        ({"last": "0"}, "vector 0, antenna 5"),
        ({"valid": "clocks == 20 ? 1'bx : valid"}, "X or Z"),
        ({"valid": "valid && clocks < 40"}, "missing output"),
        ({"valid": "0"}, "missing output"),
        ({"extra": "integer idle = 0; always @(posedge clk) idle <= valid ? 0 : idle + 1;",
          "valid": "valid || idle == 40"}, "surplus output"),
        ({"out_ready": "1'b1"}, "FAIL"),
        ({"in_valid": "s_axis_tvalid || (clocks > 90 && clocks < 150)"}, "FAIL"),
        ({"data": "m_axis_tready ? data : ~data"}, "pass 2"),
        ({"valid": "valid && (m_axis_tready || clocks[0])"}, "m_axis_tvalid fell"),
    ],
)  # fmt: skip
def test_the_bench_fails_a_faulty_core(folder, tmp_path, fault, message):
    sources = wrapped(tmp_path, **fault).paths
    run = run_bench(folder, sources, flags=["-g2005", "-DSDCHAIN_DUT=wrapped"])
    assert run.returncode != 0
    assert message in run.stdout
    assert "PASS" not in run.stdout


@pytest.mark.parametrize("name", ["stimulus.hex", "expected.hex"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (None, "cannot be read"),
        (lambda lines: [], "has 0 words"),
        (lambda lines: lines[:-1], "has 71 words"),
        (lambda lines: [*lines, lines[-1]], "has 73 words"),
        (lambda lines: [*lines[:-1], lines[-1][:2]], "is damaged"),
        (lambda lines: [*lines[:-1], "x" * len(lines[-1])], "is damaged"),
    ],
    ids=["missing", "empty", "short", "long", "cut in a word", "unknown"],
)
def test_the_bench_fails_on_a_damaged_file(folder, rtl, name, damage, message):
    lines = (folder / name).read_text().splitlines()
    (folder / name).unlink()
    if damage:
        (folder / name).write_text("\n".join(damage(lines)))
    run = run_bench(folder, rtl)
    assert run.returncode != 0
    assert f"{name} {message}" in run.stdout
    assert "PASS" not in run.stdout


def test_vectors_survive_windows_line_ends(folder, rtl):
    for path in folder.glob("*.hex"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert run_bench(folder, rtl).returncode == 0
    assert check_dump(SMALL, folder / "expected.hex", vectors=folder)


def test_without_fatal_the_bench_still_says_fail(folder, tmp_path):
    flags = ["-g2005", "-DSDCHAIN_DUT=wrapped", "-DSDCHAIN_NO_FATAL"]
    run = run_bench(folder, wrapped(tmp_path, last="0").paths, flags=flags)
    assert run.stdout.startswith("FAIL")
    assert "PASS" not in run.stdout


def test_a_users_file_is_not_replaced(folder):
    (folder / "expected.csv").write_text("mine")
    with pytest.raises(InputError, match=r"expected\.csv.*--force"):
        write_vectors(SMALL, folder, signal=random_words(SMALL, 1))
    assert (folder / "expected.csv").read_text() == "mine"


def test_the_check_refuses_vectors_that_it_cannot_trust(folder, tmp_path):
    dump = shutil.copy(folder / "expected.hex", tmp_path)
    with pytest.raises(InputError, match="are for design"):
        check_dump(make_design(shape=(6,), rounding="floor"), dump, vectors=folder)
    with pytest.raises(InputError, match="interleave: the vectors are for 1"):
        check_dump(Core(SMALL, interleave=2), dump, vectors=folder)
    (folder / "stimulus.hex").write_text("00000000\n" * 72)
    with pytest.raises(InputError, match="not the file in the manifest"):
        check_dump(SMALL, dump, vectors=folder)
    for text, message in [('{"version": 4}', "upgrade"), ("{", "not a manifest"), ("[]", "table")]:
        (folder / "manifest.json").write_text(text)
        with pytest.raises(InputError, match=message):
            check_dump(SMALL, dump, vectors=folder)
