import tracemalloc

import numpy as np
import pytest
import scipy.io

from io_support import put
from sdchain import InputError, modulate_fixed, modulate_float
from sdchain.io.signals import reader as signals
from sdchain.io.signals import results
from sdchain.io.signals.modulate import modulate_file
from sdchain.io.signals.reader import Reading, read_signal
from support import make_design, random_words

LINEAR, PLANAR = make_design(shape=(5,)), make_design({(1, 1): (-200, 90)}, shape=(2, 3))


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "in.npy", random_words(LINEAR, 7))
    return tmp_path / "in.npy"


def load(path, shape):
    if path.suffix == ".npy":
        return np.load(path), np.load(path.with_name("flags.npy"), mmap_mode="r")
    if path.suffix == ".mat":
        variables = scipy.io.loadmat(path, mat_dtype=True)
        assert (variables["version"], variables["levels"]) == (1, 5)
        return variables["codes"], variables["overload"]
    rows = np.loadtxt(path, int, delimiter=",", skiprows=2)
    assert rows[:, :-3].tolist() == [list(index) for index in np.ndindex(shape)]
    return rows[:, -3:-1].astype(np.int16).reshape(*shape, 2), rows[:, -1].reshape(shape) == 1


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".csv"])
@pytest.mark.parametrize("design", [LINEAR, PLANAR])
@pytest.mark.parametrize("floating", [False, True])
def test_results_equal_the_model_across_blocks(tmp_path, monkeypatch, suffix, design, floating):
    monkeypatch.setattr(signals, "_BLOCK_SAMPLES", 18)
    raw = random_words(design, 11)
    raw[:4] = 0
    np.save(tmp_path / "in.npy", raw)
    x = (raw[..., 0] + 1j * raw[..., 1]) / 256
    expected = modulate_float(design, x) if floating else modulate_fixed(design, raw)
    output = tmp_path / f"out{suffix}"
    summary = modulate_file(
        design, tmp_path / "in.npy", output, floating=floating, overload=tmp_path / "flags.npy"
    )
    codes, overload = load(output, expected.overload.shape)
    np.testing.assert_array_equal(codes, expected.codes, strict=True)
    np.testing.assert_array_equal(overload, expected.overload, strict=True)
    assert (summary.vectors, summary.peak) == (11, np.abs(raw).max() / 256)
    assert summary.overloads == expected.overload.sum() > 0
    assert summary.first_overload == tuple(np.argwhere(expected.overload)[0])
    assert b"sdchain-codes version=1" in output.read_bytes()[:256]


def warnings_for(folder, x, **flags):
    np.save(folder / "x.npy", np.full((2, 5), x, complex))
    summary = modulate_file(LINEAR, folder / "x.npy", folder / "out.npy", reading=Reading(**flags))
    return "\n".join(summary.warnings)


def test_warnings_about_the_amplitude(tmp_path):
    safe = LINEAR.fixed.amplitude / 256
    assert warnings_for(tmp_path, -safe * 1j) == ""
    assert "above the safe amplitude" in warnings_for(tmp_path, -(safe + 1 / 256) * 1j)
    assert "10 input words saturated" in warnings_for(tmp_path, 8.5)
    assert "--units raw" in warnings_for(tmp_path, 300 - 20j)
    assert "only 0%" in warnings_for(tmp_path, 0)
    for quiet in (1.0, 0.0059):
        advice = warnings_for(tmp_path, quiet)
        assert "levels run from -4 to 4" in advice
        scale = float(advice.split("--scale ")[1].split()[0])
        assert warnings_for(tmp_path, quiet, scale=scale) == ""


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".csv"])
def test_only_an_unchanged_result_is_replaced(tmp_path, source, suffix):
    output = tmp_path / f"out{suffix}"
    for _ in range(2):
        modulate_file(LINEAR, source, output)
    result = output.read_bytes()
    with pytest.raises(InputError, match="output of `sdchain modulate`, not an input"):
        read_signal(output, LINEAR)
    for users in (b"mine", result[:-1] + b"7"):
        output.write_bytes(users)
        with pytest.raises(InputError, match="--force"):
            modulate_file(LINEAR, source, output)
        assert output.read_bytes() == users
    modulate_file(LINEAR, source, output, force=True)
    assert output.read_bytes() == result


def test_the_input_is_not_replaced(tmp_path, source):
    before = source.read_bytes()
    (tmp_path / "link.npy").symlink_to(source)
    with pytest.raises(InputError, match="is an input"):
        modulate_file(LINEAR, source, tmp_path / "link.npy")
    with pytest.raises(InputError, match="is an input"):
        modulate_file(LINEAR, source, tmp_path / "out.npy", overload=source)
    with pytest.raises(InputError, match="of its own"):
        modulate_file(LINEAR, source, tmp_path / "out.npy", overload=tmp_path / "out.npy")
    assert source.read_bytes() == before


def test_a_late_fault_leaves_the_earlier_result_whole(tmp_path, source, monkeypatch):
    monkeypatch.setattr(signals, "_BLOCK_SAMPLES", 5)
    output = tmp_path / "out.mat"
    modulate_file(LINEAR, source, output)
    np.save(tmp_path / "bad.npy", np.r_[np.full((6, 5), 0.5j), np.full((1, 5), np.nan)])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(InputError, match="vector 6"):
        modulate_file(LINEAR, tmp_path / "bad.npy", output)
    with pytest.raises(KeyboardInterrupt):
        modulate_file(LINEAR, source, output, floating=True, progress=interrupt)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda: open("/dev/full", "rb+", 0))  # noqa: PTH123, SIM115
    with pytest.raises(InputError, match=r"file\.txt: there is no room .* TMPDIR"):
        modulate_file(LINEAR, put(tmp_path, "0.5j\n" * 5), tmp_path / "out.npy")


def test_outputs_that_cannot_be_written(tmp_path, source, monkeypatch):
    with pytest.raises(InputError, match=r"must end in \.npy, \.mat or \.csv"):
        modulate_file(LINEAR, source, tmp_path / "out.txt")
    monkeypatch.setattr(results, "_MAX_MAT_BYTES", 100)
    with pytest.raises(InputError, match=r"5 vectors, not 7; write a \.npy"):
        modulate_file(LINEAR, source, tmp_path / "out.mat")


@pytest.mark.parametrize(
    ("name", "output"), [("in.npy", "out.mat"), ("in.npz", "out.npy"), ("in.mat", "out.npy")]
)
def test_memory_does_not_grow_with_the_signal(tmp_path, monkeypatch, name, output):
    monkeypatch.setattr(signals, "_BLOCK_SAMPLES", 1 << 13)
    design, path = make_design(shape=(16,)), tmp_path / name
    save = {
        "in.npy": np.save,
        "in.npz": np.savez_compressed,
        "in.mat": lambda path, x: scipy.io.savemat(path, {"x": x}, do_compression=True),
    }[name]
    save(path, np.full((2, 16, 2), 100))
    modulate_file(design, path, tmp_path / output)
    x = np.full((1 << 16, 16, 2), 100)
    save(path, x)
    tracemalloc.start()
    try:
        assert modulate_file(design, path, tmp_path / output).vectors == len(x)
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 4
    finally:
        tracemalloc.stop()
