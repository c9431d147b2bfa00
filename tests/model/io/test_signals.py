import numpy as np
import pytest
import scipy.io

from io_support import put
from sdchain import InputError, to_words
from sdchain.io.signals import reader as signals
from sdchain.io.signals import text as signal_text
from sdchain.io.signals.reader import Reading, open_signal, read_signal
from support import make_design, random_words

DESIGN = make_design(shape=(4,))
RAW = random_words(DESIGN, 7)
PARTS = RAW / 256
X = PARTS[..., 0] + 1j * PARTS[..., 1]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(signals, "_BLOCK_SAMPLES", 12)
    monkeypatch.setattr(signal_text, "_BATCH_VALUES", 10)


def saved(folder, array, kind="npy"):
    path = folder / f"signal.{kind}"
    if kind == "mat":
        scipy.io.savemat(path, {"x": array})
    elif kind == "txt":
        np.savetxt(path, array)
    else:
        np.save(path, array)
    return path


def words(path, design=DESIGN, **flags):
    return read_signal(path, design, Reading(**flags)).raw.tolist()


def each_format(folder, array):
    yield saved(folder, np.ascontiguousarray(array))
    yield saved(folder, np.asfortranarray(array))
    yield saved(folder, array, "mat")
    if array.ndim < 3:
        yield saved(folder, array, "txt")


@pytest.mark.parametrize(
    "array", [X, X.T, PARTS, RAW, PARTS.transpose(1, 0, 2), PARTS.transpose(2, 0, 1)]
)
def test_a_shape_that_fits_one_way_needs_no_flag(tmp_path, array):
    for path in each_format(tmp_path, array):
        assert words(path) == RAW.tolist()


def test_one_vector_and_a_real_signal(tmp_path):
    for path in each_format(tmp_path, X[0]):
        assert words(path) == RAW[:1].tolist()
    for path in each_format(tmp_path, X.real):
        assert words(path) == (RAW * [1, 0]).tolist()


@pytest.mark.parametrize(
    ("array", "flags", "expected"),
    [
        (X[:4], {"antenna_axis": "last"}, RAW[:4]),
        (X[:4].T, {"antenna_axis": "first"}, RAW[:4]),
        (X.ravel(), {"antenna_axis": "last"}, RAW),
        (X.T.ravel(), {"antenna_axis": "first"}, RAW),
        (PARTS.reshape(-1, 2), {"antenna_axis": "last"}, RAW),
        (PARTS.reshape(7, 8), {"iq": "pairs"}, RAW),
        (np.c_[X.real, X.imag], {"iq": "halves"}, RAW),
        (PARTS[0], {"iq": "pairs"}, RAW[:1]),
        (X[:2].real.T, {"iq": "none"}, RAW[:2] * [1, 0]),
        (PARTS.ravel(), {"antenna_axis": "last", "iq": "pairs"}, RAW),
        (RAW.astype(float), {"units": "raw"}, RAW),
        (RAW[..., 0], {"units": "raw"}, RAW * [1, 0]),
        (np.trunc(X.real), {"units": "real"}, np.trunc(PARTS) * [256, 0]),
    ],
)
def test_what_is_ambiguous_names_the_flags_that_settle_it(tmp_path, array, flags, expected):
    named = " ".join(f"--{flag.replace('_', '-')} {value}" for flag, value in flags.items())
    for path in each_format(tmp_path, array):
        with pytest.raises(InputError, match=named):
            words(path)
        assert words(path, **flags) == expected.tolist()


def test_the_array_of_the_python_contract_is_never_ambiguous(tmp_path):
    for antennas in (1, 2, 4):
        design = make_design(shape=(antennas,))
        raw = random_words(design, antennas)
        with open_signal(saved(tmp_path, raw.astype(">i4")), design) as signal:
            assert "raw s12.8 words" in signal.description
            assert np.concatenate([block.raw for block in signal.words()]).tolist() == raw.tolist()


def test_planar_signals(tmp_path):
    design = make_design({(0, 1): (-200, 30)}, shape=(2, 3))
    raw = random_words(design, 5)
    x = (raw[..., 0] + 1j * raw[..., 1]) / 256
    for array in (x, raw, np.moveaxis(x, 0, -1), x.reshape(5, 6)):
        for path in each_format(tmp_path, array):
            assert words(path, design) == raw.tolist()
    with pytest.raises(InputError, match=r"shape \(5, 3, 2\) does not fit .* \(T, 2, 3\)"):
        words(saved(tmp_path, x.swapaxes(1, 2)), design)


def table(folder, header, rows):
    return put(folder, "\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def test_a_header_settles_the_layout(tmp_path):
    square = PARTS[:4]
    wide = [[t, *row] for t, row in enumerate(square.reshape(4, 8))]
    backward = square[:, ::-1].swapaxes(1, 2).reshape(4, 8)
    long = [[t, n + 1, *square[t, n]] for t, n in np.ndindex(4, 4)]
    for header, rows in [
        ("time,I0,Q0,I1,Q1,I2,Q2,I3,Q3", wide),
        ("re_10,re_9,re_8,re_7,im_10,im_9,im_8,im_7", backward),
        ("Vector,Antenna,I,Q", long),
        ("antenna,t0,t1,t2,t3", [[n, *X[:4, n]] for n in range(4)]),
    ]:
        assert words(table(tmp_path, header, rows)) == RAW[:4].tolist()
    assert words(table(tmp_path, "Q,I", square[0, :, ::-1])) == RAW[:1].tolist()
    assert words(table(tmp_path, "I0,I1,I2,I3", X.real)) == (RAW * [1, 0]).tolist()
    for header, rows, message in [
        ("vector,antenna,I,Q", sorted(long, key=lambda row: row[1]), "line 3: is out of order"),
        ("vector,antenna,I,Q", long[:-1], "does not fit"),
        ("vector,antenna,abs,angle", long, "line 1: in the header, 'abs'"),
        ("I0,Q0,I1,Q2", square[..., 0], "line 1: .* pairs of I and Q"),
        ("1,2,3,4", X, "line 1: may number the columns"),
        ("I,Q", [[0.5, 0.5j]] * 4, "line 2: has a complex value"),
    ]:
        with pytest.raises(InputError, match=message):
            words(table(tmp_path, header, rows))


def test_real_values_are_rounded_scaled_and_their_saturation_counted(tmp_path):
    x = X * 1.3 + 2.0**-9
    found, expected = (
        read_signal(saved(tmp_path, x), DESIGN, Reading(scale=2)),
        to_words(DESIGN, 2 * x),
    )
    assert found.raw.tolist() == expected.raw.tolist()
    assert found.saturated == expected.saturated > 0


def test_raw_words_have_their_values_and_every_bit(tmp_path):
    with open_signal(saved(tmp_path, RAW), DESIGN) as signal:
        assert np.concatenate(list(signal.values())).tolist() == X.tolist()
    design = make_design(shape=(4,), fracs=(60, 8, 8))
    raw = random_words(design, 3)
    assert words(saved(tmp_path, raw), design) == raw.tolist()
    with pytest.raises(InputError, match="need an integer array"):
        words(saved(tmp_path, raw.astype(float)), design, units="raw")


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("array", "flags", "message"),
    [
        (changed(X, (5, 2), complex(0, np.nan)), {}, "Q of vector 5, antenna 2 .* is NaN"),
        (changed(PARTS, (6, 1, 0), np.inf), {}, "I of vector 6, antenna 1 .* is inf"),
        (changed(RAW, (4, 3, 1), 2048), {}, "Q of vector 4, antenna 3 .* -2048 to 2047"),
        (changed(abs(RAW).astype("u8"), 0, 2**64 - 1), {}, "-2048 to 2047"),
        (X * 1e300, {"scale": 1e30}, "overflows"),
        (PARTS, {"units": "raw"}, "whole numbers"),
        (X[:, :3], {}, r"shape \(7, 3\) does not fit the design's 4 antennas"),
        (X, {"antenna_axis": "first"}, "and the flags given"),
        (X, {"iq": "pairs"}, "leave out --iq"),
        (X.real > 0, {}, "holds bool"),
    ],
)
def test_bad_signals(tmp_path, array, flags, message):
    with pytest.raises(InputError, match=f"signal.npy: .*{message}"):
        words(saved(tmp_path, array), **flags)
