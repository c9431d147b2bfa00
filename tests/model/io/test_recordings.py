import hashlib
import json
import tarfile

import numpy as np
import pytest

from io_support import put, save_sigmf
from sdchain import InputError
from sdchain.io.signals.reader import Reading, read_signal
from sdchain.system.errors import InputWarning
from support import make_design, random_words

DESIGN = make_design(shape=(4,))
RAW = random_words(DESIGN, 6)
X = (RAW[..., 0] + 1j * RAW[..., 1]) / 256
DATA = X.astype("<c8").tobytes()


def recording(folder, data=DATA, name="take", captures=(), annotations=(), **fields):
    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    metadata = {
        "global": core({"datatype": "cf32_le", "version": "1.2.0", "num_channels": 4, **fields}),
        "captures": list(map(core, captures)),
        "annotations": list(map(core, annotations)),
    }
    put(folder, data, fields.get("dataset", f"{name}.sigmf-data"))
    return put(folder, json.dumps(metadata), f"{name}.sigmf-meta")


def headers(*starts):
    return [{"sample_start": start, "header_bytes": 32} for start in starts]


@pytest.mark.parametrize(
    "layout",
    [
        {"data": bytes(32) + DATA, "captures": headers(0)},
        {"data": bytes(32) + DATA[:64] + bytes(32) + DATA[64:], "captures": headers(0, 2)},
        {"data": DATA[:64] + bytes(32) + DATA[64:], "captures": headers(1002), "offset": 1000},
        {"data": DATA + bytes(32), "trailing_bytes": 32, "dataset": "capture.dat"},
        {"offset": 1000, "annotations": [{"sample_start": 1002, "sample_count": 4}]},
        {"sha512": hashlib.sha512(DATA).hexdigest().upper()},
    ],
    ids=["header", "headers", "offset and header", "trailer", "offset", "upper-case digest"],
)
def test_the_metadata_says_where_the_samples_are(tmp_path, layout):
    np.testing.assert_array_equal(read_signal(recording(tmp_path, **layout), DESIGN).raw, RAW)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_that_windows_saved(tmp_path, encoding):
    content = (path := recording(tmp_path)).read_text().encode(encoding)
    path.unlink()
    signal = read_signal(put(tmp_path, content, "take.SIGMF-META"), DESIGN)
    np.testing.assert_array_equal(signal.raw, RAW)


def test_an_annotation_beyond_the_data_shows_that_it_is_cut(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        read_signal(recording(tmp_path, annotations=[{"sample_start": 7}]), DESIGN)


def test_an_archive_of_two_recordings_needs_the_flag(tmp_path):
    recording(tmp_path, bytes(len(DATA)), "quiet")
    recording(tmp_path, DATA, "loud")
    with tarfile.open(path := tmp_path / "both.sigmf", "w") as archive:
        for member in sorted(tmp_path.glob("*.sigmf-*")):
            archive.add(member, f"{member.stem}/{member.name}")
    with pytest.raises(InputError, match=r"'loud', 'quiet'.*--variable"):
        read_signal(path, DESIGN)
    np.testing.assert_array_equal(read_signal(path, DESIGN, Reading(variable="loud")).raw, RAW)
    assert not read_signal(path, DESIGN, Reading(variable="quiet")).raw.any()


@pytest.mark.parametrize("channels", [1, 4])
def test_sigmf_keeps_double_precision(tmp_path, channels):
    design = make_design(shape=(4,), fracs=(40, 8, 8))
    raw = random_words(design, 4)
    path = save_sigmf(tmp_path, (raw * 2.0**-40).astype(">f8"), "cf64_be", channels)
    for name in (path, path.with_suffix(".sigmf-data")):
        np.testing.assert_array_equal(read_signal(name, design).raw, raw)


def test_sigmf_integers_are_never_scaled_unasked(tmp_path):
    from sigmf import sigmffile

    path = save_sigmf(tmp_path, RAW.astype("<i2"), "ci16_le", 4)
    sigmffile.fromfile(str(path)).archive(str(tmp_path / "packed.sigmf"))
    with pytest.raises(InputError, match="--units raw or --units real"):
        read_signal(path, DESIGN)
    for name in (path, tmp_path / "packed.sigmf"):
        for reading in (Reading(units="raw"), Reading(scale=1 / 256)):
            np.testing.assert_array_equal(read_signal(name, DESIGN, reading).raw, RAW)


def test_a_damaged_sigmf_recording_is_refused(tmp_path):
    path = save_sigmf(tmp_path, X.astype("<c8"), "cf32_le", 4)
    data = path.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[:-8])
    with pytest.raises(InputError, match="not a whole SigMF recording"):
        read_signal(path, DESIGN)
    data.write_bytes(X.astype("<c8").tobytes()[::-1])
    with pytest.raises(InputError, match="hash"):
        read_signal(path, DESIGN)
    data.unlink()
    with pytest.raises(InputError, match=r"no \.sigmf-data file"):
        read_signal(path, DESIGN)
    path.write_text(json.dumps({"global": []}))
    with pytest.raises(InputError, match="damaged or cut-short SigMF recording"):
        read_signal(path, DESIGN)


def test_a_required_extension_is_named(tmp_path):
    extensions = [{"name": "antenna", "optional": True}, {"name": "packed", "optional": False}]
    with pytest.warns(InputWarning, match="requires the extension 'packed'") as caught:
        read_signal(recording(tmp_path, extensions=extensions), DESIGN)
    assert len(caught) == 1
