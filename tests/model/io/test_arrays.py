import io
import os
import pickle
import re
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from io_support import EXPECTED, TAPS, put, save_v73, taps_in
from sdchain import InputError
from sdchain.io.signals.reader import Reading, read_signal
from support import make_design, random_words

DESIGN = make_design(shape=(4,))
RAW = random_words(DESIGN, 6)
X = (RAW[..., 0] + 1j * RAW[..., 1]) / 256

SAVERS = {
    "npz": lambda path, **v: np.savez(path, **v),
    "packed.npz": lambda path, **v: np.savez_compressed(path, **v),
    "v4.mat": lambda path, **v: scipy.io.savemat(path, v, format="4"),
    "v6.mat": lambda path, **v: scipy.io.savemat(path, v),
    "v7.mat": lambda path, **v: scipy.io.savemat(path, v, do_compression=True),
    "v73.mat": save_v73,
}


def save(folder, kind, **variables):
    SAVERS[kind](folder / f"file.{kind}", **variables)
    return folder / f"file.{kind}"


def npy_header(shape, descr="<c16"):
    file = io.BytesIO()
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


@pytest.mark.parametrize("kind", SAVERS)
def test_one_variable_needs_no_flag(tmp_path, kind):
    assert taps_in(save(tmp_path, kind, g=TAPS)) == EXPECTED
    for signal in (X, X.astype(np.complex64), RAW.astype(np.int16))[: 2 if "4" in kind else 3]:
        path = save(tmp_path, kind, signal=signal)
        np.testing.assert_array_equal(read_signal(path, DESIGN).raw, RAW)


@pytest.mark.parametrize("kind", SAVERS)
def test_several_variables_need_the_flag(tmp_path, kind):
    path = save(tmp_path, kind, fs=np.array([1e6]), g=TAPS)
    with pytest.raises(InputError, match=r"several variables \('fs', 'g'\).*--variable"):
        taps_in(path)
    with pytest.raises(InputError, match="no numeric variable 'G'; --variable takes 'fs', 'g'"):
        taps_in(path, variable="G")
    assert taps_in(path, variable="g") == EXPECTED


def test_variables_that_are_not_numbers_do_not_count(tmp_path):
    others = {"note": "text", "ok": np.array([True]), "s": {"a": "text"}}
    assert taps_in(save(tmp_path, "v7.mat", **others, g=TAPS)) == EXPECTED
    assert taps_in(save(tmp_path, "npz", note="text", g=TAPS)) == EXPECTED
    with pytest.raises(InputError, match="holds no array of numbers"):
        taps_in(save(tmp_path, "v7.mat", **others))


@pytest.mark.parametrize(
    ("kind", "g"), [("v4.mat", "0.5"), ("v7.mat", "0.5"), ("v7.mat", []), ("npz", ["0.5"])]
)
def test_another_variable_is_not_read_in_place_of_non_numeric_taps(tmp_path, kind, g):
    with pytest.raises(InputError, match="several variables"):
        taps_in(save(tmp_path, kind, spacing=0.25, g=g))


@pytest.mark.parametrize("kind", ["v6.mat", "v7.mat"])
def test_structs_and_cells_are_not_passed_over(tmp_path, kind):
    cell = np.array([["text", TAPS]], dtype=object)
    bank = np.array([(TAPS / 2,), (TAPS,)], dtype=[("g", object)])
    for name, box in {"s.in.g": {"in": {"g": TAPS}}, "s{2}": cell, "s(2).g": bank}.items():
        path = save(tmp_path, kind, spacing=0.25, s=box)
        with pytest.raises(InputError, match=f"'spacing', .*'{re.escape(name)}'.*--variable"):
            taps_in(path)
        assert taps_in(path, variable=name) == EXPECTED


def test_structs_and_cells_of_version_73(tmp_path):
    with h5py.File(
        path := save_v73(tmp_path / "a.mat", a=TAPS, b=TAPS, spacing=0.25), "r+"
    ) as file:
        file.create_group("s").attrs["MATLAB_class"] = np.bytes_("struct")
        file.move("a", "s/g")
        file.move("b", "#refs#/b")
        cell = file.create_dataset("c", data=[[file["#refs#/b"].ref]], dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
    with pytest.raises(InputError, match=re.escape("('c{1}', 's.g', 'spacing')")):
        taps_in(path)
    assert taps_in(path, variable="s.g") == taps_in(path, variable="c{1}") == EXPECTED


@pytest.mark.parametrize("kind", ["v4.mat", "v7.mat"])
def test_an_array_that_cannot_be_read_still_counts(tmp_path, kind):
    path = save(tmp_path, kind, spacing=0.25, g=scipy.sparse.csc_matrix(TAPS))
    with pytest.raises(InputError, match="several variables"):
        taps_in(path)
    with pytest.raises(InputError, match="g is sparse"):
        taps_in(path, variable="g")


def test_a_file_that_matlab_wrote_reads_as_scipy_reads_it(shared):
    path = shared / "vectors/test_simulateDSM.mat"
    design = make_design(shape=(8192,), levels=10)
    for name in ("u", "v"):
        expected = np.rint(scipy.io.loadmat(path, variable_names=[name])[name].ravel() * 256.0)
        words = read_signal(path, design, Reading(variable=name, units="real"))
        np.testing.assert_array_equal(words.raw[0, :, 0], expected)


def test_big_endian_doubles_stored_as_small_integers(tmp_path):
    matrix = struct.pack(">4I4iHH4sHH2h", 6, 8, 6, 0, 5, 8, 1, 2, 1, 1, b"g", 4, 3, -2, 1)
    content = b"MATLAB".ljust(124) + b"\x01\x00MI" + struct.pack(">II", 14, len(matrix)) + matrix
    assert taps_in(put(tmp_path, content, "g.mat")) == {(1,): -2, (2,): 1}


@pytest.mark.parametrize("kind", [*SAVERS, "npy"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    np.save(tmp_path / "file.npy", X)
    whole = (tmp_path / "file.npy" if kind == "npy" else save(tmp_path, kind, x=X)).read_bytes()
    for length in range(1, len(whole), len(whole) // 40):
        with pytest.raises(InputError, match=f"cut.{kind}"):
            read_signal(put(tmp_path, whole[:length], f"cut.{kind}"), DESIGN)


@pytest.mark.parametrize("kind", ["npz", "packed.npz", "v7.mat"])
def test_a_flipped_bit_fails_the_checksum(tmp_path, kind):
    content = bytearray(save(tmp_path, kind, x=X).read_bytes())
    content[len(content) * 5 // 8] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read_signal(put(tmp_path, content), DESIGN)


def test_an_unknown_data_type_is_refused(tmp_path):
    content = bytearray(save(tmp_path, "v6.mat", g=TAPS).read_bytes())
    content[177] = 200  # this ends the interpreter in scipy.io.loadmat
    with pytest.raises(InputError, match="unknown type"):
        taps_in(put(tmp_path, content))


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    boxed = np.array([Touch(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", boxed)
    for path in (tmp_path / "a.npy", save(tmp_path, "npz", g=boxed)):
        with pytest.raises(InputError, match="pickled objects, which are never loaded"):
            taps_in(path)
    with pytest.raises(InputError, match="format that is not read"):
        taps_in(put(tmp_path, pickle.dumps(boxed), "b.npy"))
    assert not (tmp_path / "unpickled").exists()


def test_sizes_are_refused_before_anything_is_allocated(tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("g.npy", npy_header((1 << 21,)) + bytes(1 << 25))
    with zipfile.ZipFile(tmp_path / "bzip.npz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("g.npy", npy_header((1,)) + bytes(16))
    head = struct.pack("<6I4iHH4sII", 14, 0, 6, 8, 6, 0, 5, 8, 1 << 14, 1 << 14, 1, 1, b"g", 9, 0)
    packed = zlib.compress(head + bytes(1 << 25))
    mat = b"MATLAB".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed
    with h5py.File(save_v73(tmp_path / "hollow.mat"), "r+") as file:
        file.create_dataset("x", (4, 1 << 30), float, chunks=True)

    def signal(path):
        return read_signal(path, DESIGN)

    cases = [
        (signal, put(tmp_path, npy_header((1 << 30, 4)), "a.npy"), "is cut short"),
        (signal, put(tmp_path, npy_header((1 << 60, 4)), "b.npy"), "the limit is"),
        (signal, put(tmp_path, b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "c.npy"), "too long"),
        (signal, put(tmp_path, npy_header((0, 4)), "d.npy"), "is empty"),
        (signal, put(tmp_path, npy_header((4,)) + bytes(128), "e.npy"), "64 bytes after"),
        (signal, tmp_path / "hollow.mat", "holds no data"),
        (taps_in, tmp_path / "bomb.npz", "the limit is"),
        (taps_in, tmp_path / "bzip.npz", "numpy.savez never uses"),
        (taps_in, put(tmp_path, mat, "bomb.mat"), "the limit is"),
    ]
    tracemalloc.start()
    try:
        for read, path, message in cases:
            with pytest.raises(InputError, match=message):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def test_other_files_get_advice(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    os.mkfifo(tmp_path / "pipe")
    for name, message in [
        ("a.xlsx", "save it as CSV"),
        ("absent.csv", "cannot read: No such file"),
        ("pipe", "not a regular file"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            taps_in(tmp_path / name)
