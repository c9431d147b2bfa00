"""Spec and design files."""

import json

import pytest

from sdchain import InputError, design_modulator, load_design, load_spec, save_design
from support import make_design, make_spec

SPEC = """
[array]
shape = [64]
spacing = 0.25
[modulator]
levels = 5
order = 16
[design]
azimuth = [-30, 30]  # ±30°
[link]
users = 8
snr_db = [0, 3]
"""
BARE = {
    "format": "sdchain-design",
    "version": 1,
    "levels": 5,
    "array": {"shape": [64], "spacing": [0.25]},
    "amplitude": 3.25,
    "taps": [{"delay": [1], "re": -1.25, "im": 0.5}],
}
TUNED = {"version": 2, "amplitude": None, "rms": 1.5}
FIXED = {
    "data_frac": 8,
    "coef_frac": 2,
    "error_frac": 8,
    "amplitude": 832,
    "taps": [{"delay": [1], "re": -5, "im": 2}],
}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("levels", "levles", "modulator: unknown key 'levles'; did you mean 'levels'"),
        ("[link]", "[lnk]", "did you mean 'link'"),
        ("[-30, 30]", "[30, -30]", "design.azimuth: .* is reversed"),
        ("[-30, 30]", "[30, 30]", "design.azimuth: .* is empty"),
        ("[-30, 30]", "[-30, 91]", r"design.azimuth\[1\]: must be from -90 to 90"),
        ("[-30, 30]", "[0, 6]", "8 users do not fit 1° apart .* at most 7"),
        ("[64]", "[7]", "each of the 7 antennas, not 8"),
        ("[64]", "[70000]", "from 1 to 65,536"),
        ("[64]", "[300, 300]", "90,000 antennas"),
        ("[64]", "[8, 8]", "modulator.order: needs one entry for each"),
        ("= 5", "= 257", "levels: must be from 2 to 256"),
        ("= 5", "= true", "must be a number"),
        ("= 5", "= 5.5", "levels: must be a valid integer"),
        ("= 16", "= 257", "from 0 to 256"),
        ("order = 16", "", "modulator.order: is required"),
        ("0.25", "nan", "spacing.*finite"),
        ("[0, 3]", "[0, 0]", "lists 0.0 twice"),
        ("users = 8", "users = 8\nqam = 32", "link.qam: must be 4, 16, 64, 256 or 1024"),
        ("users = 8", "users = 8\nschemes = ['sectr']", "'sector'"),
        ("[design]", "[design]\nelevation = [0, 9]", "only a planar array"),
        ("[array]", "version = 2\nnew = 1\n[array]", "version: 2 is newer"),
        ("order = 16", "order = 16\nsubarray = 24", "modulator.subarray: .* does not divide"),
        ("[design]", "[design]\nrms = 1.5", 'rms needs drive = "tuned"'),
        ("[design]", "[design]\nat_ber = 1e-5", 'at_ber needs drive = "tuned"'),
        ("[design]", "[design]\ndrive = 'tuned'\nrms = 9", "design.rms: must be at most 8"),
        ("[design]", "[design]\ndrive = 'tuned'\nobjective = 'minmax'", "always has objective"),
        ("[design]", "[design]\ndrive = 'tuned'\nmethod = 'bandstop'", "'sector' or 'users'"),
        ("[0, 3]", "[0, 3", "not valid TOML"),
    ],
)
def test_a_bad_spec_names_the_file_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "my spec.toml"
    path.write_text(SPEC.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"my spec.toml: .*{message}"):
        load_spec(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4, "new": 1}, "version: 4 is newer"),
        ({"subarray": [16]}, 'subarray: needs "version": 2'),
        ({"version": 2, "subarray": [24]}, "does not divide the array's shape"),
        ({"version": 2, "subarray": [8, 8]}, "subarray: needs one entry for each"),
        ({"version": 2, "rms": 1.5}, "has rms in its place"),
        ({"amplitude": None}, "amplitude: is required, or rms"),
        ({"fixed": FIXED | {"amplitude": None}}, "fixed.amplitude: is required"),
        (TUNED | {"rms": 9}, "rms: must be at most 8"),
        (TUNED | {"rms": 0}, "rms: must be from"),
        (TUNED | {"fixed": FIXED}, "fixed.amplitude: a tuned design has none"),
        ({"format": "other"}, "not a design"),
        ({"amplitude": 3.26}, "safe amplitude of these taps, 3.25"),
        ({"amplitude": float("nan")}, "amplitude.*finite"),
        ({"taps": BARE["taps"] * 2, "amplitude": 1}, r"duplicate delay \[1\]"),
        ({"taps": [{"delay": [0], "re": 1}]}, "not a causal delay"),
        ({"taps": [{"delay": [-1], "re": 1}]}, "not a causal delay"),
        ({"taps": [{"delay": [1, 1], "re": 1}]}, "one entry for each"),
        ({"taps": [{"delay": [1], "re": 6}]}, "at least 7 levels"),
        ({"fixed": FIXED | {"amplitude": 833}}, "fixed.amplitude: .* 832, not 833"),
        ({"fixed": FIXED | {"taps": [{"delay": [1], "re": 20}]}}, "no input amplitude"),
        ({"fixed": FIXED | {"taps": [{"delay": [1], "re": 0.5}]}}, "valid integer"),
        ({"fixed": FIXED | {"roundng": "floor"}}, "did you mean 'rounding'"),
        ({"fixed": FIXED | {"data_frac": 61}}, "data_frac must be at most 60"),
    ],
)
def test_a_bad_design_names_the_file_and_the_cause(tmp_path, change, message):
    path = tmp_path / "d.json"
    path.write_text(json.dumps(BARE | change))
    with pytest.raises(InputError, match=f"d.json: .*{message}"):
        load_design(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [(json.dumps(BARE)[:-9], "cut short"), ('{"levels": 4, "levels": 5}', "appears twice")],
)
def test_damaged_json_is_refused(tmp_path, text, message):
    (tmp_path / "d.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_design(tmp_path / "d.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors_load(tmp_path, encoding):
    spec, design = tmp_path / "s.toml", tmp_path / "d.json"
    spec.write_text(SPEC, encoding=encoding, newline="\r\n")
    design.write_text(json.dumps(BARE | {"fixed": FIXED}, indent=1), encoding, newline="\r\n")
    assert load_spec(spec).design.azimuth == (-30, 30)
    assert load_design(design).quantized == load_design(design).replace(fixed=None)


def test_a_design_survives_saving_exactly(tmp_path):
    for design in (design_modulator(make_spec(azimuth=[10, 50])), make_design(fracs=(60, 99, 3))):
        save_design(design, tmp_path / "d.json")
        assert load_design(tmp_path / "d.json") == design


def test_the_fingerprint_follows_the_arithmetic_alone():
    design = make_design()
    assert design.replace(spec=make_spec()).fingerprint == design.fingerprint
    assert make_design(rounding="floor").fingerprint != design.fingerprint


def test_a_design_is_written_in_the_lowest_version_that_holds_it(tmp_path):
    safe = design_modulator(make_spec(order=2))
    written = json.loads(safe.to_json())
    assert written["version"] == 1
    assert not {"drive", "at_ber"} & written["spec"]["design"].keys()
    for later in (safe.replace(subarray=16), safe.replace(amplitude=None, rms=1.5)):
        save_design(later, tmp_path / "d.json")
        assert load_design(tmp_path / "d.json") == later
        assert later.version == 2
        assert later.fingerprint != safe.fingerprint
    assert safe.replace(subarray=16).replace(subarray=None).to_json() == safe.to_json()


def test_figures_are_dropped_when_the_arithmetic_changes():
    design = make_design({1: (-2000, 900)}, rms=1.5)
    assert (design.safe_word, design.fixed.amplitude) == (0, None)
    figures = {"fingerprint": design.fingerprint, "overload": 0.01, "power": 0.2}
    measured = design.replace(figures=figures)
    assert measured.replace(spec=make_spec()).figures.overload == 0.01
    assert measured.replace(rms=1.6).figures is None
    assert measured.quantized.figures is None
